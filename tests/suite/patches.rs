//! Observing and applying patches.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Origin, Patch, Result};

use crate::support::models::*;
use crate::support::*;

fn apply<T: pleach::Model>(store: &Store<T>, patch: Json) -> Result<()> {
    store.apply_patches(&Patch::from_json_patch(&patch)?)
}

on_both_engines! {
    fn peers_see_the_patches_that_the_author_saw(world) {
        let (a, b) = world.pair_with(TodoList { votes: Counter(1), archive: vec![todo("X"), todo("Y")], ..list_of(&["x", "y", "z"]) });
        let edits: [(Edit, Json); 6] = [
            (|list| list.todos().try_get(1)?.set_done(true), json!({ "op": "replace", "path": "/todos/1/done", "value": true })),
            (|list| list.todos().move_item(0, 2), json!({ "op": "move", "from": "/todos/0", "path": "/todos/2" })),
            (|list| list.archive().move_item(1, 0), json!({ "op": "move", "from": "/archive/1", "path": "/archive/0" })),
            (|list| list.todos().remove(1), json!({ "op": "remove", "path": "/todos/1" })),
            (|list| list.notes().push_str("hi"), json!({ "op": "replace", "path": "/notes", "value": "hi" })),
            (|list| list.votes().add(2), json!({ "op": "replace", "path": "/votes", "value": 3 })),
        ];
        let logs = [Log::new(), Log::new()];
        let _listeners = (a.on_patches(logs[0].writer()), b.on_patches(logs[1].writer()));
        for (edit, expected) in edits {
            a.edit(edit)?;
            sync(&a, &b);
            for (log, origin) in logs.iter().zip([Origin::Local, Origin::Remote]) {
                let sets: Vec<_> = log.take().iter().map(|set| (set.origin(), Patch::to_json_patch(set.patches()))).collect();
                assert_eq!(sets, [(origin, json!([expected]))]);
            }
        }
    }

    fn a_subtree_listener_follows_its_node(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let log = Log::new();
        let y = a.find::<Todo>("y").unwrap();
        let write = log.writer();
        let _listener = y.on_patches(move |set| write(Patch::to_json_patch(set.patches())))?;
        a.edit(|list| list.todos().try_get(0)?.set_done(true))?;
        b.edit(|list| list.archive().push(list.todos().take(1)?))?;
        sync(&a, &b);
        y.edit(|todo| todo.set_title("moved"))?;
        assert_eq!(log.take(), [json!([{ "op": "replace", "path": "/title", "value": "moved" }])]);
    }
}

#[test]
fn typed_patches_replay_and_reverse() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let copy = Store::new(list_of(&["x", "y"]))?;
    let sets = Log::new();
    let before = store.get();
    let _listener = store.on_patches(sets.writer());
    store.edit(|list| {
        list.notes().push_str("some text")?;
        list.notes().mark(Chars(0)..Chars(4), "bold", true)?;
        list.notes().remove(Chars(2)..Chars(6))?;
        list.archive().push(list.todos().take(0)?)?;
        list.set_selected(Some(Ref::new("y")))
    })?;
    let set = sets.take().remove(0);
    copy.apply_patches(set.patches())?;
    assert_eq!(copy.get(), store.get());
    copy.apply_patches(set.inverse())?;
    assert_eq!(copy.get(), before);
    assert_eq!(copy.apply_patches(&set.patches()[2..3]).unwrap_err().kind(), ErrorKind::OutOfRange);
    Ok(())
}

#[test]
fn patches_apply_to_typed_fields_all_or_nothing() -> Result<()> {
    let store = Store::new(TodoList { selected: Some(Ref::new("x")), ..list_of(&["x", "y"]) })?;
    let before = store.get();
    let x = store.find::<Todo>("x").unwrap();
    let refusal = |patch: Json| {
        let error =
            apply(&store, json!([{ "op": "replace", "path": "/number", "value": 5 }, patch]))
                .unwrap_err();
        assert_eq!(store.get(), before);
        error.to_string()
    };
    assert_eq!(
        refusal(json!({ "op": "replace", "path": "/todos/0/done", "value": 1 })),
        "at /todos/0/done: expected true or false, found 1"
    );
    assert_eq!(
        refusal(json!({ "op": "add", "path": "/todos/-", "value": {} })),
        "at /todos/2/title: missing, and the field has no default"
    );
    assert_eq!(
        refusal(json!({ "op": "add", "path": "/todos/3", "value": {} })),
        "at /todos/3: nothing is there"
    );
    assert_eq!(
        refusal(json!({ "op": "add", "path": "/colour", "value": 1 })),
        "at /colour: nothing is there"
    );
    assert_eq!(
        refusal(json!({ "op": "replace", "path": "/todos/0/id", "value": "q" })),
        r#"at /todos/0: the id "x" cannot change"#
    );
    assert_eq!(
        refusal(json!({ "op": "remove", "path": "/todos/0/title" })),
        "at /todos/0/title: it cannot be removed, and has no default"
    );
    assert_eq!(
        refusal(json!({ "op": "test", "path": "/number", "value": 0 })),
        "at /number: the value is not the one tested for"
    );
    assert_eq!(
        refusal(json!({ "op": "move", "from": "/todos", "path": "/todos/0" })),
        "at /todos/0: a value cannot be moved into itself"
    );
    assert_eq!(
        refusal(json!({ "op": "swap", "path": "" })),
        r#"operation 1: "swap" is not an operation"#
    );
    assert_eq!(
        refusal(json!({ "op": "remove", "path": "/a~2" })),
        r#"operation 1: the path "/a~2" has a `~` that is not followed by 0 or 1"#
    );

    apply(
        &store,
        json!([
            { "op": "move", "from": "/todos/0", "path": "/archive/-" },
            { "op": "copy", "from": "/archive/0/title", "path": "/notes" },
            { "op": "remove", "path": "/selected" },
        ]),
    )?;
    assert_eq!(
        (store.get(), x.path()?),
        (
            TodoList { archive: vec![todo("x")], notes: "x".into(), ..list_of(&["y"]) },
            "/archive/0".parse()?
        )
    );
    Ok(())
}

#[test]
fn no_operation_gives_a_map_a_key_of_another_type() -> Result<()> {
    let lists = BTreeMap::from([(1_u8, vec![2_u8])]);
    let store = Store::new(lists.clone())?;
    for op in ["add", "copy", "move"] {
        let patch = json!([{ "op": op, "from": "/1", "path": "/a", "value": [3] }]);
        assert_eq!(
            apply(&store, patch).unwrap_err().to_string(),
            r#"at /a: expected a key of the map's type, found "a""#
        );
        assert_eq!(store.get(), lists);
    }
    Ok(())
}

#[test]
fn patches_reach_inside_plain_values() -> Result<()> {
    let store = Store::new(((1_u8, 2_u8), Frozen(vec![3])))?;
    apply(
        &store,
        json!([{ "op": "move", "from": "/0/0", "path": "/0/1" }, { "op": "add", "path": "/1/data/-", "value": 4 }]),
    )?;
    assert_eq!(store.get(), ((2, 1), Frozen(vec![3, 4])));
    assert_eq!(
        apply(&store, json!([{ "op": "remove", "path": "/0/0" }])).unwrap_err().to_string(),
        "at /0: expected a list of 2, found a list"
    );
    Ok(())
}

#[test]
fn every_operation_survives_json() -> Result<()> {
    let patch = json!([
        { "op": "add", "path": "/a~1b", "value": { "c": [null] } },
        { "op": "remove", "path": "/a" },
        { "op": "replace", "path": "", "value": u64::MAX },
        { "op": "move", "from": "/a", "path": "/b" },
        { "op": "copy", "from": "/a", "path": "/b" },
        { "op": "test", "path": "/", "value": null },
    ]);
    assert_eq!(Patch::to_json_patch(&Patch::from_json_patch(&patch)?), patch);
    Ok(())
}

#[test]
fn a_counters_patches_leave_out_the_fraction_that_a_peer_added() -> pleach::Result<()> {
    use yrs::{Map, Transact};
    let doc = yrs::Doc::new();
    let shares = doc.get_or_insert_map(ROOT);
    shares.insert(&mut doc.transact_mut(), "peer", 1.5);
    let store: Store<Counter> = pleach_yjs::bind(&doc, ROOT)?;
    let (sender, sets) = std::sync::mpsc::channel();
    let _listener = store.on_patches(move |set| sender.send(set));
    store.edit(|counter| counter.add(1))?;
    let inverse = Patch::to_json_patch(sets.recv().unwrap().inverse());
    assert_eq!(inverse, json!([{ "op": "replace", "path": "", "value": 1 }]));
    Ok(())
}
