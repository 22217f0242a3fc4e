//! What a store can be bound to, and how it comes and goes.

mod plain_values;
mod waiting_updates;
mod wrong_roots;

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Patch, Version};

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Default, Debug, PartialEq)]
struct Roots {
    todos: MovableList<Todo>,
    archive: Vec<Todo>,
    notes: Text,
    votes: Counter,
    first: Todo,
}

on_both_engines! {
    fn a_root_taken_out_of_a_whole_document_keeps_its_content(world) {
        let store = world.doc(0).bind_whole::<Json>()?;
        store.apply(json!({ "a": [1, 2], "b": { "k": 1 } }))?;
        store.edit(|root| {
            let taken = root.as_object().unwrap().take("a")?.unwrap();
            root.get("b").unwrap().as_object().unwrap().insert("a", taken)
        })?;
        assert_eq!(store.get(), json!({ "b": { "k": 1, "a": [1, 2] } }));
        store.__verify().unwrap();
    }

    fn a_store_has_each_seed_once_as_it_is_attached_and_unbound(world) {
        let store = Store::new(TodoList::default())?;
        let seed = |text: &str| store.seed("welcome", || TodoList { notes: text.into(), ..TodoList::default() });
        seed("a")?;
        world.doc(0).attach(&store, ROOT)?;
        seed("a")?;
        seed("b")?;
        store.unbind()?;
        seed("b")?;
        assert_eq!(store.get().notes.to_string().len(), 2);
    }

    fn binding_and_reading_write_nothing(world) {
        let doc = world.doc(0);
        let empty = doc.fingerprint();
        let store = doc.bind::<TodoList>(ROOT)?;
        assert_eq!((store.get(), store.problems(), doc.bind_whole::<Roots>()?.get().todos.len()), (TodoList::default(), vec![], 0));
        store.read(|list| list.notes().cursor(Chars(0)))?.share()?;
        assert_eq!(doc.fingerprint(), empty);
    }

    fn roots_of_every_kind(world) {
        fn round_trip<T: Model + Default + Clone + PartialEq + std::fmt::Debug>(world: World, value: T) {
            let (a, b) = world.pair_with(value.clone());
            assert_eq!((b.get(), b.doc.bind::<Json>(ROOT).unwrap().to_json().is_null()), (value, false));
            a.apply(T::default()).unwrap();
            assert_eq!(merged(&a, &b), T::default());
        }
        round_trip(world, vec![1, 2]);
        round_trip(world, MovableList::from([todo("x"), todo("y")]));
        round_trip(world, Text::from("é😀"));
        round_trip(world, Counter(4));
        round_trip(world, BTreeMap::from([(1, true)]));
    }

    fn nested_containers_bind_beside_their_parent(world) {
        let (a, b) = world.pair_with(TodoList { archive: vec![todo("x")], notes: "hi".into(), ..TodoList::default() });
        let archive = a.doc.bind_at::<Vec<Todo>>("/archive")?;
let x = a.doc.bind_at::<Todo>("/archive/0")?;
let notes = a.doc.bind_at::<Text>("/notes")?;
        x.edit(|todo| todo.set_done(true))?;
        notes.edit(|text| text.push_str("!"))?;
        b.edit(|list| list.archive().push(todo("y")).and_then(|()| list.archive().try_get(0)?.set_title("renamed")))?;
        let list = merged(&a, &b);
        assert_eq!((&list.archive, &list.archive[0], &list.notes), (&archive.get(), &x.get(), &notes.get()));
        assert_eq!((titles(&list.archive), list.archive[0].done, list.notes), (vec!["renamed", "y"], true, "hi!".into()));

        // What takes the memory of a deleted container must not be written to in its place.
        b.edit(|list| list.archive().clear())?;
        b.edit(|list| list.archive().extend((0..50).map(|n| todo(&n.to_string()))))?;
        let before = merged(&a, &b);
        assert_eq!(x.edit(|todo| todo.set_title("lost")).unwrap_err().kind(), ErrorKind::Gone);
        assert_eq!((merged(&a, &b), &*x.get().title), (before, "renamed"));
    }

    fn a_whole_document_binds_by_field_or_with_no_schema(world) {
        let first = world.doc(0);
        let second = world.doc(1);
        let typed = first.bind_whole::<Roots>()?;
        let untyped = second.bind_whole::<Json>()?;
        let (patches, _listener) = log_patches(&untyped);
        typed.edit(|roots| roots.archive().push(todo("x")).and_then(|()| roots.notes().push_str("hi")))?;
        typed.replica().sync_with(&untyped.replica())?;
        let archive = json!([{ "id": "x", "title": "x", "done": false, "notes": "" }]);
        assert_eq!((untyped.to_json(), patches.take().len()), (json!({ "archive": archive, "notes": "hi" }), 1));
        assert_eq!(first.bind::<Text>("notes")?.get(), "hi");

        let patch = |patch: Json| untyped.apply_patches(&Patch::from_json_patch(&patch)?);
        patch(json!([
            { "op": "remove", "path": "/archive" },
            { "op": "replace", "path": "/notes", "value": "hi there" },
            { "op": "add", "path": "/first", "value": { "title": "new root" } },
        ]))?;
        let expected = json!({ "notes": "hi there", "first": { "title": "new root" } });
        assert_eq!((&untyped.to_json(), &second.bind_whole::<Json>()?.to_json()), (&expected, &expected));
        for refused in [json!([{ "op": "add", "path": "/number", "value": 1 }]), json!([{ "op": "add", "path": "/notes", "value": [] }])] {
            assert_eq!(patch(refused).unwrap_err().kind(), ErrorKind::Unsupported);
        }
        patch(json!([{ "op": "add", "path": "/archive", "value": archive }]))?;
        typed.replica().sync_with(&untyped.replica())?;
        let roots = typed.get();
        assert_eq!((titles(&roots.archive), &*roots.first.title, &roots), (vec!["x"], "new root", &first.bind_whole::<Roots>()?.get()));
    }

    fn what_cannot_be_bound_is_refused_by_name(world) {
        let (a, _) = world.pair_with(list_of(&["x"]));
        let refusal = a.doc.bind_whole::<TodoList>().unwrap_err().to_string();
        assert_eq!(refusal, "at /selected: the field `selected` must be a struct, list, map, set, text or counter to be bound");
        assert_eq!(a.doc.bind::<u8>(ROOT).unwrap_err().kind(), ErrorKind::WrongType);
        assert_eq!(a.doc.bind::<Text>(ROOT).unwrap_err().to_string(), "at the root: expected a text, found a map");
    }

    fn a_root_that_arrives_as_another_type_is_a_problem(world) {
        let list = world.peer::<TodoList>(0);
        let text = world.peer::<Text>(1);
        text.apply("surprise")?;
        list.replica().import(&text.replica().export()?)?;
        assert_eq!((list.get(), problems(&list)), (TodoList::default(), vec!["at the root: expected a map, found a text".into()]));
        assert_eq!(list.edit(|list| list.set_number(1)).unwrap_err().kind(), ErrorKind::WrongType);
    }

    fn a_store_moves_into_a_document_and_out_again(world) {
        let start = TodoList { notes: "hi".into(), votes: Counter(2), ..list_of(&["x", "y"]) };
        let store = Store::new(start.clone())?;
        let doc = world.doc(0);
        let early = world.peer::<TodoList>(1);
        let y = store.find::<Todo>("y").unwrap();
        let (patches, _listener) = log_patches(&store);
        let undo = store.undo_manager().start()?;
        store.edit(|list| list.todos().move_item(1, 0))?;
        patches.take();
        early.edit(|list| list.todos().push(todo("early")).and_then(|()| list.votes().add(1)))?;

        doc.attach(&store, ROOT)?;
        assert_eq!((store.is_bound(), patches.take()), (true, vec![]));
        undo.undo()?;
        assert_eq!(doc.bind::<TodoList>(ROOT)?.get(), start);
        y.edit(|todo| todo.set_done(true))?;
        store.replica().sync_with(&early.replica())?;
        assert_eq!((early.get().todos.len(), early.get().votes, early.get()), (3, Counter(3), store.get()));
        assert_eq!(doc.attach(&store, "other").unwrap_err().kind(), ErrorKind::Misuse);
        assert_eq!(doc.attach(&Store::new(start)?, ROOT).unwrap_err().kind(), ErrorKind::Unsupported);

        store.unbind()?;
        let written = doc.fingerprint();
        y.edit(|todo| todo.set_title("alone"))?;
        assert_eq!((doc.fingerprint(), store.replica().export().unwrap_err().kind()), (written, ErrorKind::Unbound));
        doc.write(&[("/number", Raw::Plain(json!(5)))]);
        assert_eq!((store.get().number, &*y.get()?.title), (0, "alone"));
    }

    fn updates_are_reported_once_each_and_exports_are_incremental(world) {
        let (a, b) = world.pair_with(list_of(&(0..200).map(|n| n.to_string()).collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>()));
        let version = Version::from_bytes(b.replica().version()?.as_bytes());
        let (updates, _listener) = log_updates(&a);
        a.edit(|list| list.set_number(1))?;
        a.doc.bind::<Text>("elsewhere")?.apply("not bound by a")?;
        a.run_jobs();
        let updates = updates.take();
        assert_eq!(updates.iter().map(pleach::Update::origin).collect::<Vec<_>>(), [pleach::Origin::Local, pleach::Origin::Remote]);
        assert!(a.replica().export_since(&version)?.len() < 300);

        for update in updates.iter() {
            b.replica().import(update.bytes())?;
        }
        assert_eq!((b.get().number, b.doc.bind::<Text>("elsewhere")?.get()), (1, "not bound by a".into()));
    }

    fn the_cost_of_an_edit_does_not_grow_with_the_document(world) {
        let [small, large] = [100, 10_000].map(|size| {
            let (a, b) = world.pair_with(TodoList { todos: (0..size).map(|n| todo(&n.to_string())).collect(), ..TodoList::default() });
            let (updates, _on_update) = log_updates(&a);
            let (_, _on_patches) = log_patches(&b);
            let toggle = || {
                a.edit(|list| list.todos().try_get(50).and_then(|todo| todo.set_done(!todo.done()))).unwrap();
                b.replica().import(updates.take()[0].bytes()).unwrap();
            };
            for _ in 0..5 {
                toggle();
            }
            allocation_counter::measure(|| {
                for _ in 0..20 {
                    toggle();
                }
            }).count_total
        });
        assert!(large < small * 3 / 2, "{small} allocations with 100 todos, and {large} with 10,000");
    }
}

#[test]
fn loro_reads_and_edits_plain_lists() -> pleach::Result<()> {
    let doc = loro::LoroDoc::new();
    let other = loro::LoroDoc::new();
    let store = pleach_loro::bind::<Vec<i32>>(&doc, "numbers")?;
    for n in 1..=3 {
        other.get_list("numbers").push(n).unwrap();
    }
    store.replica().import(&other.export(loro::ExportMode::all_updates()).unwrap())?;
    store.edit(|numbers| numbers.move_item(0, 2).and_then(|()| numbers.set(0, 9)))?;
    assert_eq!(
        serde_json::to_value(doc.get_deep_value()).unwrap(),
        json!({ "numbers": [9, 3, 1] })
    );
    assert_eq!(pleach_loro::bind::<Text>(&doc, "a/b").unwrap_err().kind(), ErrorKind::Unsupported);
    Ok(())
}

#[test]
fn loro_checkouts_show_in_the_store() -> pleach::Result<()> {
    let doc = loro::LoroDoc::new();
    let store = pleach_loro::bind::<TodoList>(&doc, ROOT)?;
    store.apply(list_of(&["x", "y"]))?;
    let earlier = doc.state_frontiers();
    store.apply(list_of(&["z"]))?;
    pleach_loro::with_doc(&store, |doc| doc.checkout(&earlier))?.unwrap();
    assert_eq!(
        (store.get(), store.apply(list_of(&[])).unwrap_err().kind()),
        (list_of(&["x", "y"]), ErrorKind::Unsupported)
    );
    doc.checkout_to_latest();
    assert_eq!(store.get(), list_of(&["z"]));
    Ok(())
}
