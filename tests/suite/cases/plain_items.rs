//! Concurrent first edits of list items that a JavaScript peer wrote as plain values.

use pleach::Result;
use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

fn plain(id: &str) -> Raw {
    Raw::Plain(json!({ "id": id, "title": id, "done": false }))
}

/// Two peers whose archive holds plain items that a third wrote.
fn peers(world: World, ids: &[&str]) -> (Peer<TodoList>, Peer<TodoList>) {
    let writer = world.peer::<TodoList>(2);
    writer.doc.write(&[("/archive", Raw::Shared(json!([])))]);
    for (index, id) in ids.iter().enumerate() {
        writer.doc.write(&[(&format!("/archive/{index}"), plain(id))]);
    }
    let (a, b) = world.pair::<TodoList>();
    sync(&a, &writer);
    sync(&b, &writer);
    (a, b)
}

fn rename(peer: &Peer<TodoList>, id: &str) -> Result<()> {
    peer.find::<Todo>(id).unwrap().edit(|todo| todo.set_title("renamed"))
}

fn finish(peer: &Peer<TodoList>, id: &str) -> Result<()> {
    peer.find::<Todo>(id).unwrap().edit(|todo| todo.set_done(true))
}

fn with_both_edits(id: &str) -> Todo {
    Todo { title: "renamed".into(), done: true, ..todo(id) }
}

on_both_engines! {
    fn plain_item_first_edited_twice(world) {
        for ids in [&["x"][..], &["x", "y", "z"], &["y", "x", "z"], &["y", "z", "x"]] {
            let (a, b) = peers(world, ids);
            rename(&a, "x")?;
            finish(&b, "x")?;
            let archive = merged(&a, &b).archive;
            assert_eq!(archive.iter().map(|todo| todo.id.as_str()).collect::<Vec<_>>(), ids);
            assert_eq!(a.problems(), []);
            let x = a.find::<Todo>("x").unwrap().get()?;
            if world.engine == Engine::Yjs {
                assert_eq!(x, with_both_edits("x"));
            } else {
                assert_ne!(x.title == "renamed", x.done, "on Loro exactly one edit survives");
            }
        }
    }

    fn a_first_edit_of_a_plain_item_outlasts_its_concurrent_removal_on_yjs(world) {
        let (a, b) = peers(world, &["x"]);
        a.edit(|list| list.archive().remove(0))?;
        finish(&b, "x")?;
        assert_eq!(merged(&a, &b).archive.len(), usize::from(world.engine == Engine::Yjs));
    }

    fn a_plain_item_of_a_map_by_id_is_first_edited_twice(world) {
        let (a, b) = world.pair::<TodoList>();
        a.doc.write(&[("/todos", Raw::Shared(json!({}))), ("/todos/x", plain("x"))]);
        sync(&a, &b);
        rename(&a, "x")?;
        finish(&b, "x")?;
        assert_eq!(merged(&a, &b).todos[..], [with_both_edits("x")]);
    }
}

#[test]
fn plain_items_merge_in_whatever_order_they_are_edited_and_removed() {
    World::each(Engine::Yjs, |world| {
        let (a, b) = peers(world, &["v", "w", "x", "y", "z"]);
        a.edit(|list| list.archive().remove(3))?;
        for id in ["v", "w", "x", "z"] {
            rename(&a, id)?;
        }
        for id in ["z", "x", "w", "v"] {
            finish(&b, id)?;
        }
        assert_eq!(merged(&a, &b).archive, ["v", "w", "x", "z"].map(with_both_edits));
        assert_eq!(a.problems(), []);
        Ok(())
    });
}

#[test]
fn a_plain_item_of_a_loro_list_is_doubled_by_two_first_edits() {
    World::each(Engine::Loro, |world| {
        let (a, b) = world.pair::<TodoList>();
        let Doc::Loro(doc) = &a.doc else { unreachable!() };
        let list = doc.get_map(ROOT).insert_container("archive", loro::LoroList::new()).unwrap();
        list.push(loro::loro_value!({ "id": "x", "title": "x" })).unwrap();
        doc.commit();
        sync(&a, &b);
        rename(&a, "x")?;
        finish(&b, "x")?;
        sync(&a, &b);
        assert_eq!(problems(&a), [r#"at /archive/1: the id "x" occurs more than once"#]);
        Ok(())
    });
}

#[test]
fn plain_strings_and_lists_in_a_list_are_first_edited_twice() {
    #[derive(Model, Default)]
    struct Sheet {
        lines: Vec<Text>,
        rows: Vec<Vec<u8>>,
    }
    World::each(Engine::Yjs, |world| {
        let (a, b) = world.pair::<Sheet>();
        a.doc.write(&[
            ("/lines", Raw::Shared(json!(["line"]))),
            ("/rows", Raw::Shared(json!([]))),
            ("/rows/0", Raw::Plain(json!([1]))),
        ]);
        sync(&a, &b);
        a.edit(|sheet| sheet.lines().try_get(0)?.insert(Chars(0), "a "))?;
        a.edit(|sheet| sheet.rows().try_get(0)?.insert(0, 0))?;
        b.edit(|sheet| sheet.lines().try_get(0)?.push_str(" b"))?;
        b.edit(|sheet| sheet.rows().try_get(0)?.push(2))?;
        sync(&a, &b);
        assert_eq!(b.to_json(), json!({ "lines": ["a line b"], "rows": [[0, 1, 2]] }));
        Ok(())
    });
}

#[test]
fn a_plain_item_is_doubled_if_one_peer_first_inserted_after_it() {
    World::each(Engine::Yjs, |world| {
        let (a, b) = peers(world, &["x"]);
        a.edit(|list| list.archive().push(todo("y")))?;
        rename(&a, "x")?;
        finish(&b, "x")?;
        assert_eq!(merged(&a, &b).archive.len(), 2);
        let kinds: Vec<_> = a.problems().iter().map(pleach::Problem::kind).collect();
        assert_eq!(kinds, [pleach::ProblemKind::DuplicateId]);
        Ok(())
    });
}

/// One author id with two contents corrupts a document, so these bytes must never change.
#[test]
fn the_container_for_a_plain_item_is_these_bytes() -> Result<()> {
    let world = World { engine: Engine::Yjs, flipped: false };
    let mut found = Vec::new();
    for index in 0..2 {
        let peer = world.peer::<Vec<Vec<u8>>>(0);
        let Doc::Yjs(doc) = &peer.doc else { unreachable!() };
        let rows = [(); 2].map(|()| yrs::Any::Array([].into()));
        yrs::Array::insert_range(
            &doc.get_or_insert_array(ROOT),
            &mut yrs::Transact::transact_mut(doc),
            0,
            rows,
        );
        let (updates, _listener) = log_updates(&peer);
        peer.edit(|rows| rows.try_get(index)?.push(7))?;
        let update = updates.take().pop().unwrap();
        found.push(update.bytes().iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    }
    assert_eq!(
        found,
        [
            "0201d0a880beaab2a30800c701000101000101020800d0a880beaab2a30800017d070101010001",
            "0201c09debebadc71900870101000101020800c09debebadc71900017d070101010101"
        ]
    );
    Ok(())
}
