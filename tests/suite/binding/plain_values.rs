//! With no model, an object or array that a peer stored as one plain value stays one.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use loro::ValueOrContainer;
use pleach::prelude::*;
use pleach::{Patch, Result};
use yrs::{Any, Array, Map, Out, Transact};

use crate::javascript::{ask, bytes};
use crate::support::*;

fn patch(store: &Store<Json>, patches: Json) -> Result<()> {
    store.apply_patches(&Patch::from_json_patch(&patches)?)
}

/// Whether the root's member is plain, or for a list each of its items.
fn plainness(doc: &Doc, key: &str) -> Json {
    match doc {
        Doc::Yjs(doc) => {
            let root = doc.get_or_insert_map(ROOT);
            let txn = doc.transact();
            match root.get(&txn, key).unwrap() {
                Out::YArray(list) => {
                    list.iter(&txn).map(|item| matches!(item, Out::Any(_))).collect()
                }
                member => matches!(member, Out::Any(_)).into(),
            }
        }
        Doc::Loro(doc) => match doc.get_map(ROOT).get(key).unwrap() {
            ValueOrContainer::Container(loro::Container::MovableList(list)) => {
                (0..list.len()).map(|index| list.get(index).unwrap().is_value()).collect()
            }
            member => member.is_value().into(),
        },
    }
}

fn pair_with_plain_values(world: World) -> (Peer<Json>, Peer<Json>) {
    let (a, b) = world.pair::<Json>();
    a.doc.write(&[
        ("/object", Raw::Plain(json!({ "a": 1, "inner": { "list": [1, 2] } }))),
        ("/array", Raw::Plain(json!([1, { "b": 2 }]))),
        ("/records", Raw::Shared(json!([]))),
        ("/records/0", Raw::Plain(json!({ "key": "k", "val": { "n": 1 } }))),
        ("/records/1", Raw::Plain(json!({ "key": "l", "val": 2 }))),
        ("/shared", Raw::Shared(json!({ "map": { "c": 3 } }))),
    ]);
    sync(&a, &b);
    (a, b)
}

#[track_caller]
fn assert_still_plain(doc: &Doc) {
    assert_eq!([plainness(doc, "object"), plainness(doc, "array")], [true, true]);
    let records = plainness(doc, "records");
    assert!(records.as_array().unwrap().iter().all(|is_plain| is_plain == true), "{records}");
    assert_eq!(plainness(doc, "shared"), false);
}

on_both_engines! {
    fn every_patch_leaves_a_plain_value_plain(world) {
        let patches = [
            json!([{ "op": "replace", "path": "/object/a", "value": { "new": [] } }]),
            json!([{ "op": "add", "path": "/object/inner/list/1", "value": 9 }]),
            json!([{ "op": "remove", "path": "/object/inner" }]),
            json!([{ "op": "replace", "path": "/object", "value": { "b": 1 } }]),
            json!([{ "op": "replace", "path": "/object", "value": [1] }]),
            json!([{ "op": "add", "path": "/array/-", "value": [] }]),
            json!([{ "op": "move", "from": "/array/0", "path": "/array/1" }]),
            json!([{ "op": "replace", "path": "/records/0/val/n", "value": 5 }]),
            json!([{ "op": "add", "path": "/records/-", "value": { "key": "m", "val": 3 } }]),
            json!([{ "op": "move", "from": "/records/0", "path": "/object" }]),
            json!([
                { "op": "remove", "path": "/object" },
                { "op": "add", "path": "/object", "value": { "b": 1 } },
            ]),
            json!([
                { "op": "remove", "path": "/records/0" },
                { "op": "remove", "path": "/records/0" },
                { "op": "add", "path": "/records/-", "value": { "key": "k", "val": 4 } },
                { "op": "add", "path": "/records/0", "value": { "key": "l", "val": 5 } },
            ]),
            json!([{ "op": "copy", "from": "/records/0/val", "path": "/array" }]),
            json!([{ "op": "move", "from": "/shared/map", "path": "/object/map" }]),
            json!([
                { "op": "replace", "path": "/records/0/val", "value": 7 },
                { "op": "move", "from": "/records/0", "path": "/records/1" },
                { "op": "add", "path": "/records/1/more", "value": true },
            ]),
        ];
        for patches in patches {
            let (a, b) = pair_with_plain_values(world);
            let undo = a.undo_manager().start()?;
            let before = a.get();
            let mut expected = before.clone();
            let operations: json_patch::Patch = serde_json::from_value(patches.clone()).unwrap();
            json_patch::patch(&mut expected, &operations).unwrap();

            patch(&a, patches.clone())?;
            assert_eq!(merged(&a, &b), expected, "{patches}");
            assert_still_plain(&b.doc);
            undo.undo()?;
            assert_eq!(merged(&a, &b), before, "{patches}");
            assert_still_plain(&b.doc);
            undo.redo()?;
            assert_eq!(merged(&a, &b), expected, "{patches}");
            assert_still_plain(&b.doc);
        }
    }

    fn a_plain_value_is_moved_and_copied_as_one(world) {
        let (a, b) = pair_with_plain_values(world);
        patch(&a, json!([
            { "op": "copy", "from": "/object/inner", "path": "/copy" },
            { "op": "add", "path": "/records/0/more", "value": 1 },
            { "op": "move", "from": "/records/0", "path": "/moved" },
            { "op": "move", "from": "/array/1", "path": "/part" },
            { "op": "copy", "from": "/shared/map", "path": "/container" },
            { "op": "add", "path": "/new", "value": {} },
        ]))?;
        assert_eq!(merged(&a, &b)["moved"], json!({ "key": "k", "val": { "n": 1 }, "more": 1 }));
        let found = ["copy", "moved", "part", "container", "new"].map(|key| plainness(&b.doc, key));
        assert_eq!(found, [true, true, true, false, false]);
    }

    fn a_new_object_in_a_list_that_was_empty_is_a_container(world) {
        let (a, b) = pair_with_plain_values(world);
        patch(&a, json!([{ "op": "remove", "path": "/records/0" }, { "op": "remove", "path": "/records/0" }]))?;
        patch(&a, json!([{ "op": "add", "path": "/records/-", "value": { "key": "k" } }]))?;
        sync(&a, &b);
        assert_eq!(plainness(&b.doc, "records"), json!([false]));
    }

    fn a_text_that_is_moved_into_a_plain_value_becomes_a_string(world) {
        let (a, b) = pair_with_plain_values(world);
        a.doc.write(&[("/text", Raw::Text("hi".into()))]);
        patch(&a, json!([{ "op": "move", "from": "/text", "path": "/object/text" }]))?;
        assert_eq!(merged(&a, &b)["object"]["text"], "hi");
        assert!(a.read(|root| matches!(root.get("object").unwrap().get("text"), Some(pleach::JsonView::String(_)))));
    }

    fn edits_of_a_json_store_leave_a_plain_value_plain(world) {
        let (a, b) = pair_with_plain_values(world);
        let inner = a.at::<Json>("/object/inner");
        let written = a.doc.fingerprint();
        let set = |root: &pleach::JsonEdit<'_>, value: i32| root.get("object").unwrap().as_object().unwrap().insert("a", json!(value));
        assert!(a.edit(|root| set(&root, 5).and(Err::<(), _>(pleach::Error::custom("no")))).is_err());
        a.edit(|root| set(&root, 1))?;
        assert_eq!(a.doc.fingerprint(), written);

        // A peer's change to the same value overtakes the edit.
        patch(&b, json!([{ "op": "add", "path": "/object/theirs", "value": 1 }]))?;
        let update = b.replica().export()?;
        a.edit(|root| {
            set(&root, 2)?;
            root.get("array").unwrap().as_array().unwrap().push(json!({}))?;
            root.get("records").unwrap().as_array().unwrap().set(1, json!({ "key": "l", "val": 3 }))?;
            a.doc.apply(&update);
            Ok(())
        })?;
        let mut expected = merged(&a, &b);
        assert_eq!(expected["object"], json!({ "a": 2, "inner": { "list": [1, 2] }, "theirs": 1 }));
        assert_eq!(a.at::<Json>("/object/inner"), inner);

        expected["records"][0]["val"]["n"] = json!(4);
        a.apply_json(&expected)?;
        assert_eq!(merged(&a, &b), expected);
        assert_still_plain(&b.doc);
    }
}

#[test]
fn yjs_reads_a_patched_record_as_a_plain_object_with_its_other_members_unchanged() -> Result<()> {
    let world = World { engine: Engine::Yjs, flipped: false };
    let (a, live) = world.pair::<Json>();
    let Some(written) = ask(world, &a, "writePlainRecord", &json!(null)) else { return Ok(()) };
    a.replica().import(&bytes(&written))?;
    sync(&a, &live);

    let (sent, _listener) = log_updates(&a);
    for record in ["/records/1/val", "/record/val"] {
        let at = |path: &str| format!("{record}/{path}");
        // The second edit starts from what the first has written.
        patch(
            &a,
            json!([
                { "op": "replace", "path": at("count"), "value": 2 },
                { "op": "remove", "path": at("dropped") },
                { "op": "replace", "path": at("list/2/n"), "value": 2 },
            ]),
        )?;
        patch(
            &a,
            json!([
                { "op": "move", "from": at("list/0"), "path": at("list/1") },
                { "op": "add", "path": at("list/0"), "value": "first" },
                { "op": "add", "path": at("list/-"), "value": "last" },
                { "op": "add", "path": at("added"), "value": true },
            ]),
        )?;
    }
    a.check();

    let updates: Json = sent.take().iter().map(|update| STANDARD.encode(update.bytes())).collect();
    for (peer, updates) in [(&live, updates), (&a, json!([]))] {
        let answer = ask(world, peer, "comparePlainRecord", &updates).unwrap();
        assert_eq!(answer["found"], json!([answer["expected"], answer["expected"]]));
    }
    Ok(())
}

#[test]
fn yjs_reads_the_largest_integer_as_a_bigint() -> Result<()> {
    let world = World { engine: Engine::Yjs, flipped: false };
    let a = world.peer::<Json>(0);
    let frozen = json!({ "$frozen": true, "data": [i64::MAX] });
    a.apply_json(&json!({ "map": { "n": i64::MAX }, "list": [1, i64::MAX, 2, frozen] }))?;
    patch(&a, json!([{ "op": "replace", "path": "/list/2", "value": i64::MAX }]))?;
    let Some(shown) = ask(world, &a, "showRoot", &json!(null)) else { return Ok(()) };
    let count = |name: &str| shown[name].as_str().unwrap().matches("9223372036854775807n").count();
    assert_eq!((count("map"), count("list")), (1, 3), "{shown}");
    Ok(())
}

#[test]
fn a_plain_value_with_a_part_that_is_too_deep_is_hidden_whole() {
    let peer = World { engine: Engine::Yjs, flipped: false }.peer::<Json>(0);
    let Doc::Yjs(doc) = &peer.doc else { unreachable!() };
    let deep = (0..pleach::MAX_DEPTH).fold(Any::Null, |inner, _| Any::Array([inner].into()));
    let root = doc.get_or_insert_map(ROOT);
    root.insert(&mut doc.transact_mut(), "pair", Any::Array([1.into(), deep].into()));
    root.insert(&mut doc.transact_mut(), "other", 2);
    assert_eq!((peer.check().get(), peer.problems().len()), (json!({ "other": 2 }), 1));
}

#[test]
fn undefined_outlasts_an_edit_when_a_provider_has_applied_the_value() -> Result<()> {
    let peer = World { engine: Engine::Yjs, flipped: false }.peer::<Json>(0);
    let Doc::Yjs(doc) = &peer.doc else { unreachable!() };
    let root = doc.get_or_insert_map(ROOT);
    let pair = |number: i32| Any::Array([Any::Undefined, number.into()].into());
    root.insert(&mut doc.transact_mut(), "pair", pair(1));

    patch(&peer, json!([{ "op": "replace", "path": "/pair/1", "value": 2 }]))?;
    assert_eq!(root.get(&doc.transact(), "pair"), Some(Out::Any(pair(2))));
    Ok(())
}

/// A pointer to each value inside `json`, and for each list and object one to a free place in it.
fn pointers(json: &Json, path: String, found: &mut Vec<String>) {
    match json {
        Json::Array(items) => {
            found.push(format!("{path}/{}", items.len()));
            for (index, item) in items.iter().enumerate() {
                pointers(item, format!("{path}/{index}"), found);
            }
        }
        Json::Object(members) => {
            found.push(format!("{path}/k{}", members.len()));
            for (key, value) in members {
                pointers(value, format!("{path}/{key}"), found);
            }
        }
        _ => {}
    }
    if !path.is_empty() {
        found.push(path);
    }
}

/// Up to four operations that apply to `json`, which is changed by them.
fn random_patch(random: &mut fastrand::Rng, json: &mut Json) -> Json {
    let values =
        [json!(1), json!([]), json!({ "a": [2] }), json!({ "$frozen": true, "data": [3] })];
    let mut operations = Vec::new();
    for _ in 0..4 {
        let mut paths = Vec::new();
        pointers(json, String::new(), &mut paths);
        let [from, path] = [0, 1].map(|_| random.choice(&paths).unwrap());
        let operation =
            match random.choice(["add", "replace", "remove", "move", "move", "copy"]).unwrap() {
                "remove" => json!({ "op": "remove", "path": path }),
                op @ ("move" | "copy") => json!({ "op": op, "from": from, "path": path }),
                op => json!({ "op": op, "path": path, "value": random.choice(&values).unwrap() }),
            };
        let parsed: json_patch::Patch = serde_json::from_value(json!([operation])).unwrap();
        let mut patched = json.clone();
        if json_patch::patch_unsafe(&mut patched, &parsed).is_ok() {
            *json = patched;
            operations.push(operation);
        }
    }
    operations.into()
}

on_both_engines! {
    fn random_patches_over_plain_and_shared_values_reach_the_document(world) {
        for seed in 0..25 {
            let mut random = fastrand::Rng::with_seed(seed + 100 * u64::from(world.flipped));
            let (a, b) = pair_with_plain_values(world);
            let undo = a.undo_manager().start()?;
            let start = a.get();
            let mut expected = start.clone();
            let mut applied = Vec::new();
            for _ in 0..5 {
                let patches = random_patch(&mut random, &mut expected);
                patch(&a, patches.clone())?;
                assert_eq!(merged(&a, &b), expected, "seed {seed}: {patches}");
                applied.push(patches.to_string());
            }
            while undo.can_undo() {
                let outcome = undo.undo()?;
                assert!(outcome.skipped().is_empty(), "seed {seed}: {outcome:?} of {applied:?}");
                a.check();
            }
            assert_eq!(merged(&a, &b), start, "seed {seed}");
        }
    }
}
