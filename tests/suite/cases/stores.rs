use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Origin};

use crate::javascript;
use crate::support::models::*;
use crate::support::*;

#[derive(Model, Default, Debug, PartialEq)]
struct Numbers {
    width: u64,
    large: i64,
    limits: (i64, i64, u64),
    count: u8,
    ratio: f64,
}

on_both_engines! {
    fn equal_write(world) {
        let (a, _) = world.pair_with(TodoList { number: 7, notes: "hi".into(), votes: Counter(1), ..list_of(&["x"]) });
        let undo = a.undo_manager().start()?;
        let runs = Log::new();
        let (patches, _on_patches) = log_patches(&a);
        let (updates, _on_update) = log_updates(&a);
        let run = runs.writer();
        let _reads_everything = a.autorun(move |list| run(list.to_json()));
        let before = a.doc.fingerprint();
        let _ = runs.take();

        a.edit(|list| {
            list.set_number(7)?;
            list.set_selected(None)?;
            list.set_notes("hi")?;
            list.set_archive(vec![])?;
            list.votes().set(1)?;
            list.todos().set(0, todo("x"))?;
            list.todos().move_item(0, 0)
        })?;
        a.apply(&a.snapshot())?;
        a.apply(a.get())?;
        a.apply_json(&a.to_json())?;
        assert_eq!((patches.take().len(), updates.take().len(), runs.take().len()), (0, 0, 0));
        assert_eq!((a.doc.fingerprint(), undo.can_undo()), (before, false));
    }

    fn no_echo(world) {
        let (a, b) = world.pair::<TodoList>();
        let undo = b.undo_manager().start()?;
        let (updates, _listener) = log_updates(&b);
        let transactions = Log::new();
        a.apply(list_of(&["x"]))?;
        let count = transactions.writer();
        let _subscription = match &b.doc {
            Doc::Yjs(doc) => doc.observe_after_transaction("count", move |_| count(())).map(|()| None).unwrap(),
            Doc::Loro(doc) => Some(doc.subscribe_root(std::sync::Arc::new(move |_| count(())))),
        };
        transactions.take();
        b.replica().import(&a.replica().export()?)?;
        assert_eq!((b.get(), transactions.take().len(), undo.can_undo()), (a.get(), 1, false));
        assert_eq!(updates.take().iter().map(pleach::Update::origin).collect::<Vec<_>>(), [Origin::Remote]);
    }

    fn emoji_offsets(world) {
        const START: &str = "é😀ж";
        let (a, b) = world.pair::<TodoList>();
        let reset = || a.edit(|list| list.set_notes(START));
        let bytes = [0, 2, 6, 8];
        let utf16 = [0, 1, 3, 4];
        for index in 0..=3 {
            let inserted = format!("{}🚀{}", &START[..bytes[index]], &START[bytes[index]..]);
            for unit in 0..3 {
                reset()?;
                a.edit(|list| match unit {
                    0 => list.notes().insert(Chars(index), "🚀"),
                    1 => list.notes().insert(Utf16(utf16[index]), "🚀"),
                    _ => list.notes().insert(Utf8(bytes[index]), "🚀"),
                })?;
                assert_eq!(merged(&a, &b).notes, &*inserted);
            }
            if index < 3 {
                reset()?;
                a.edit(|list| list.notes().remove(Utf16(utf16[index])..Utf16(utf16[index + 1])))?;
                assert_eq!(merged(&a, &b).notes, &*format!("{}{}", &START[..bytes[index]], &START[bytes[index + 1]..]));
            }
        }

        reset()?;
        let refused = |result: pleach::Result<()>| result.map_err(|error| (error.kind(), error.to_string())).unwrap_err();
        assert_eq!(refused(a.edit(|list| list.notes().insert(Utf16(2), "!"))), (ErrorKind::OutOfRange, "at /notes: Utf16(2) is inside a character".into()));
        assert_eq!(refused(a.edit(|list| list.notes().remove(Utf8(0)..Utf8(3)))).1, "at /notes: Utf8(3) is inside a character");
        assert_eq!(refused(a.edit(|list| list.notes().insert(Chars(4), "!"))).1, "at /notes: Chars(4) is past the end, at 3");

        let Some(steps) = javascript::ask(world, &a, "editEveryPosition", &json!(null)) else { return Ok(()) };
        assert_eq!(steps.as_array().unwrap().len(), 14);
        for step in steps.as_array().unwrap() {
            a.replica().import(&javascript::bytes(&step["update"]))?;
            assert_eq!(a.check().get().notes, step["text"].as_str().unwrap());
        }
    }

    fn numbers_for_javascript(world) {
        let written = Numbers { width: 1440, large: 1 << 60, limits: (i64::MIN, i64::MAX, u64::MAX), count: 0, ratio: 0.5 };
        let (a, b) = world.pair_with(written);
        let expected = Numbers { width: 1440, large: 1 << 60, limits: (i64::MIN, i64::MAX, u64::MAX), count: 3, ratio: 3.0 };
        let Some(answer) = javascript::ask(world, &a, "readWidthAndWriteThrees", &json!(null)) else { return Ok(()) };
        assert_eq!((&answer["type"], &answer["width"]), (&json!("number"), &json!(1440)));
        b.replica().import(&javascript::bytes(&answer["update"]))?;
        assert_eq!((merged(&a, &b), a.problems()), (expected, vec![]));
    }

    fn edit_from_a_reaction(world) {
        let (a, b) = world.pair::<TodoList>();
        let store = a.store.clone();
        let doc = a.doc.clone();
        let seen = Log::new();
        let origins = Log::new();
        let see = seen.writer();
        let note = origins.writer();
        let _origins = a.on_patches(move |set| note(set.origin()));
        let _reaction = a.reaction(
            |list| list.todos().len() as i64,
            move |count, _| store.edit(|list| list.set_number(count)).map(|()| see(doc.json()["number"].clone())),
        );

        b.apply(list_of(&["x"]))?;
        a.replica().import(&b.replica().export()?)?;
        b.apply(list_of(&["x", "y"]))?;
        a.doc.apply(&b.replica().export()?);
        a.run_jobs();
        assert_eq!(seen.take(), [1, 2]);
        assert_eq!(origins.take(), [Origin::Remote, Origin::Local, Origin::Remote, Origin::Local]);
        assert_eq!(merged(&a, &b).number, 2);
    }

    fn provider_on_another_thread(world) {
        const ROUNDS: usize = 300;
        let (a, b) = world.pair_with(TodoList { archive: (0..20).map(|n| todo(&format!("start {n}"))).collect(), ..TodoList::default() });
        let (updates, _listener) = log_updates(&b);
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..ROUNDS {
            b.edit(|list| list.archive().insert(random.usize(..20), todo(&format!("remote {round}"))).and_then(|()| list.archive().remove(random.usize(..20))))?;
        }

        let mut edited = BTreeMap::new();
        std::thread::scope(|threads| {
            threads.spawn(|| {
                for update in updates.take() {
                    match world.engine {
                        Engine::Yjs => a.doc.apply(update.bytes()),
                        _ => a.replica().import(update.bytes()).unwrap(),
                    }
                    std::thread::yield_now();
                }
            });
            for round in 0..ROUNDS {
                let result = a.edit(|list| {
                    let chosen = list.archive().try_get(random.usize(..20))?;
                    std::thread::yield_now();
                    chosen.notes().push_str(&format!("[{}]", chosen.id()))?;
                    list.archive().push(todo(&format!("local {round}")))?;
                    Ok(chosen.id())
                });
                match result {
                    Ok(id) => *edited.entry(id).or_insert(0) += 1,
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Gone),
                }
            }
        });

        let archive = merged(&a, &b).archive;
        assert_eq!(archive.len(), 20 + edited.values().sum::<usize>());
        for todo in archive {
            assert_eq!(todo.notes, &*format!("[{}]", todo.id).repeat(edited.get(&todo.id).copied().unwrap_or(0)));
        }
    }

    fn drop_frees_everything(world) {
        let (a, _) = world.pair_with(list_of(&["x"]));
        let cycle = || {
            let store = a.doc.bind::<TodoList>(ROOT).unwrap();
            // What an undo manager keeps often leads back to its own store.
            let handle = store.find::<Todo>("x");
            let _undo = store.undo_manager().attach(move || handle.clone(), |_| {}).start().unwrap();
            let _watch = store.computed(|list| list.todos().len()).watch(|_| {});
            let _listeners = (store.on_patches(|_| {}), store.replica().on_update(|_| {}).unwrap());
        };
        for _ in 0..10 {
            cycle();
        }
        // One byte a cycle would be ten times this, and an observer is far more.
        let kept = allocation_counter::measure(|| {
            for _ in 0..10_000 {
                cycle();
            }
        }).bytes_current;
        assert!(kept < 1000, "{kept} bytes were kept");
    }
}
