//! Locks, callbacks and changes that overtake an edit.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use pleach::prelude::*;
use pleach::{ErrorKind, Result};
use yrs::Transact;

use crate::support::models::*;
use crate::support::*;

/// Only a test that has hung waits this long.
const STUCK_TIMEOUT: Duration = Duration::from_secs(120);

/// Runs `local` on `a`, and has `remote` reach its document before the edit commits.
fn race_with_remote(world: World, local: Edit, remote: Edit) -> (Result<()>, TodoList) {
    let (a, b) = world.pair_with(TodoList {
        archive: ["x", "y", "z"].map(todo).into(),
        notes: "hello world".into(),
        ..TodoList::default()
    });
    let seen = Log::new();
    let _watch = a.watch(|list| list.to_value(), seen.writer());
    b.edit(remote).unwrap();
    let result = a.edit(|list| local(list).map(|()| a.doc.apply(&b.replica().export().unwrap())));
    assert_eq!(seen.take()[1..], [a.get()]);
    (result, merged(&a, &b))
}

/// Calls `callback` from inside each of the document's transactions.
fn on_change(doc: &Doc, callback: impl Fn() + Send + Sync + 'static) -> Option<loro::Subscription> {
    match doc {
        Doc::Yjs(doc) => {
            doc.observe_update_v1("test", move |_, _| callback()).map(|()| None).unwrap()
        }
        Doc::Loro(doc) => Some(doc.subscribe_root(Arc::new(move |_| callback()))),
    }
}

on_both_engines! {
    fn a_get_or_create_that_a_peers_overtakes_joins_it(world) {
        let (a, b) = world.pair::<std::collections::BTreeMap<String, TodoList>>();
        let write = |lists: pleach::MapEdit<'_, String, TodoList>, word: &str| {
            let list = lists.get_or_create("shared")?;
            list.todos().push(todo(word)).and_then(|()| list.notes().push_str(word))
        };
        b.edit(|lists| write(lists, "b"))?;
        let update = b.replica().export()?;
        a.edit(|lists| write(lists, "a").map(|()| a.doc.apply(&update)))?;
        let list = &merged(&a, &b)["shared"];
        assert_eq!((list.todos.len(), list.notes.to_string().len()), (2, 2));
    }

    fn two_stores_can_feed_each_other_from_two_threads(world) {
        let (a, b) = world.pair::<Vec<u32>>();
        let feed = |from: &Store<Vec<u32>>, to: &Store<Vec<u32>>| {
            let to = to.replica();
            from.replica().on_update(move |update| match update.origin() {
                pleach::Origin::Local => to.import(update.bytes()).map(drop),
                _ => Ok(()),
            })
        };
        let _links = [feed(&a, &b)?, feed(&b, &a)?];
        std::thread::scope(|threads| {
            for store in [Store::clone(&a), Store::clone(&b)] {
                threads.spawn(move || {
                    for n in 0..200 {
                        store.edit(|numbers| numbers.push(n)).unwrap();
                    }
                });
            }
        });
        assert_eq!((a.get().len(), a.get()), (400, b.get()));
    }

    fn an_overtaken_edit_commits_by_identity(world) {
        let local = |list: TodoListEdit<'_>| {
            list.archive().try_get(1)?.set_done(true)?;
            list.archive().remove(2)?;
            list.archive().insert(1, todo("mine"))?;
            list.notes().splice(Chars(6)..Chars(11), "there")?;
            list.votes().add(1)
        };
        let remote = |list: TodoListEdit<'_>| {
            list.archive().insert(0, todo("theirs"))?;
            list.notes().insert(Chars(8), "+")?;
            list.notes().insert(Chars(0), "oh, ")?;
            list.votes().add(2)
        };
        let (result, list) = race_with_remote(world, local, remote);
        result?;
        assert_eq!((titles(&list.archive), list.archive[3].done), (vec!["theirs", "x", "mine", "y"], true));
        assert_eq!((list.notes, list.votes), ("oh, hello there+".into(), Counter(3)));
    }

    fn an_overtaken_edit_whose_target_has_gone_rolls_back(world) {
        let local = |list: TodoListEdit<'_>| list.set_number(1).and_then(|()| list.archive().try_get(1)?.set_done(true));
        let (result, list) = race_with_remote(world, local, |list| list.archive().remove(1));
        assert_eq!((result.unwrap_err().kind(), titles(&list.archive), list.number), (ErrorKind::Gone, vec!["x", "z"], 0));
    }

    fn effects_of_a_direct_update_run_on_the_default_thread(world) {
        let doc = world.doc(0);
        let other = world.peer::<TodoList>(1);
        let store = doc.bind::<TodoList>(ROOT)?;
        let (sender, seen) = mpsc::channel();
        let _reaction = store.reaction(|list| list.number(), move |number, _| sender.send((number, std::thread::current().name().map(String::from))));
        other.edit(|list| list.set_number(4))?;
        doc.apply(&other.replica().export()?);
        assert_eq!(store.get().number, 4);
        assert_eq!(seen.recv_timeout(STUCK_TIMEOUT).unwrap(), (4, Some("pleach-effects".into())));
    }

    fn a_documents_callback_can_read_the_store_but_not_edit_it(world) {
        let (a, b) = world.pair::<TodoList>();
        let seen = Log::new();
        let store = a.store.clone();
        let see = seen.writer();
        let _subscription = on_change(&a.doc, move || {
            let refusals = [store.edit(|list| list.set_number(0)).err(), store.replica().export().err()];
            see((store.get().number, refusals.map(|error| error.map(|error| error.kind()))));
        });
        a.edit(|list| list.set_number(1))?;
        b.edit(|list| list.votes().add(1))?;
        a.replica().import(&b.replica().export()?)?;
        assert_eq!(seen.take(), [(1, [Some(ErrorKind::Misuse); 2]); 2]);
    }

    fn a_panic_in_a_documents_callback_does_not_split_the_store_from_it(world) {
        let a = world.peer::<TodoList>(0);
        let _subscription = on_change(&a.doc, || panic!("a faulty observer"));
        assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| a.edit(|list| list.set_number(1)))).is_err());
        assert_eq!(a.check().get().number, 1);
    }

    fn what_is_a_transaction_of_its_own_is_refused_inside_an_edit(world) {
        let a = world.peer::<TodoList>(0);
        let update = a.replica().export()?;
        let undo = a.undo_manager().start()?;
        let refusals = a.edit(|_| Ok([a.replica().import(&update), a.unbind(), undo.undo().map(drop), a.seed("s", TodoList::default)]))?;
        assert_eq!(refusals.map(|result| result.unwrap_err().kind()), [ErrorKind::Misuse; 4]);
    }

    fn many_threads_share_one_store(world) {
        let (a, b) = world.pair::<TodoList>();
        let seen = Log::new();
        let _watch = a.watch(|list| list.number() - list.votes().get(), seen.writer());
        std::thread::scope(|threads| {
            for store in std::iter::repeat_n(a.store.clone(), 4) {
                threads.spawn(move || {
                    for _ in 0..100 {
                        store.edit(|list| list.set_number(list.number() + 1).and(list.votes().add(1))).unwrap();
                    }
                });
            }
        });
        assert_eq!((merged(&a, &b).number, seen.take()), (400, vec![0]));
    }
}

#[test]
fn an_edit_under_an_open_yjs_transaction_fails_and_runs_no_effect_there() -> Result<()> {
    let a = World { engine: Engine::Yjs, flipped: false }.peer::<TodoList>(0);
    let (Doc::Yjs(doc), seen) = (&a.doc, Log::new()) else { unreachable!() };
    let _watch = a.watch(|list| list.number(), seen.writer());
    a.doc.write(&[("/number", Raw::Plain(json!(1)))]);

    let open = doc.clone();
    let dropped_meanwhile = a.doc.bind::<TodoList>(ROOT)?;
    let open = open.transact_mut();
    drop(dropped_meanwhile);
    assert_eq!(a.edit(|list| list.set_number(2)).unwrap_err().kind(), ErrorKind::Busy);
    assert_eq!((a.get().number, seen.take()), (1, vec![0]));
    drop(open);
    a.check();
    assert_eq!(seen.take(), [1]);
    Ok(())
}

#[test]
fn a_thread_that_cuts_into_a_loro_edit_is_reported() -> Result<()> {
    let (a, b) = World { engine: Engine::Loro, flipped: false }.pair::<TodoList>();
    let Doc::Loro(doc) = &a.doc else { unreachable!() };
    b.edit(|list| list.archive().push(todo("theirs")))?;
    let update = b.replica().export()?;

    // The other thread keeps committing, so sooner or later one of its commits falls in an edit.
    let stop = std::sync::atomic::AtomicBool::new(false);
    let interrupted = std::thread::scope(|threads| {
        threads.spawn(|| {
            for _ in
                (0..50_000_000).take_while(|_| !stop.load(std::sync::atomic::Ordering::Relaxed))
            {
                doc.import(&update).unwrap();
                std::thread::yield_now();
            }
        });
        let long_edit = |round: usize| {
            a.edit(|list| list.archive().extend((0..500).map(|n| todo(&format!("{round} {n}")))))
        };
        let interrupted = (0..200).find_map(|round| long_edit(round).err());
        stop.store(true, std::sync::atomic::Ordering::Relaxed);
        interrupted
    });
    let error = interrupted.expect("one of the edits is cut into");
    assert_eq!(error.kind(), ErrorKind::Interrupted, "{error}");
    a.edit(|list| list.set_number(1))?;
    merged(&a, &b);
    Ok(())
}

#[test]
fn everything_that_users_keep_can_cross_threads() {
    let store = Store::new(Text::from("a")).unwrap();
    let kept = Arc::new((
        store.clone(),
        store.at::<Text>("").unwrap(),
        store.computed(|text| text.to_string()),
        store.undo_manager().start().unwrap(),
        store.read(|text| text.cursor(Chars(1))).unwrap(),
        (
            store.snapshot(),
            store.replica(),
            store.history(),
            store.on_patches(|_| {}),
            pleach::Error::custom(""),
        ),
    ));
    let seen = std::thread::spawn(move || {
        kept.1.edit(|text| text.push_str("b")).unwrap();
        (kept.2.get(), kept.3.can_undo(), kept.4.position())
    });
    assert_eq!(seen.join().unwrap(), ("ab".into(), true, Some(Chars(2))));
}

on_both_engines! {
    fn an_edit_inside_a_callback_of_a_direct_update_is_refused(world) {
        let (a, b) = world.pair::<TodoList>();
        let seen = Log::new();
        let store = a.store.clone();
        let see = seen.writer();
        b.edit(|list| list.set_number(1))?;
        let _subscription = on_change(&a.doc, move || see(store.edit(|list| list.set_number(2)).map_err(|error| error.kind())));
        a.doc.apply(&b.replica().export()?);
        assert_eq!((seen.take(), a.check().get().number), (vec![Err(ErrorKind::Busy)], 1));
    }
}

#[test]
fn a_loro_subscriber_can_read_the_store_during_the_first_write_to_a_default() -> Result<()> {
    #[derive(Model, Default)]
    struct Poll {
        #[model(default = "Lunch")]
        title: Text,
    }
    let doc = loro::LoroDoc::new();
    let store: Store<Poll> = pleach_loro::bind(&doc, ROOT)?;
    let reader = store.clone();
    let (sender, seen) = mpsc::channel();
    let _subscriber =
        doc.subscribe_root(Arc::new(move |_| sender.send(reader.get().title).unwrap()));
    store.edit(|poll| poll.title().push_str("?"))?;
    assert_eq!(seen.try_iter().last().unwrap(), "Lunch?");
    assert_eq!(pleach_loro::bind::<Poll>(&doc, ROOT)?.get().title, "Lunch?");
    Ok(())
}
