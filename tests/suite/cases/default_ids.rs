//! The ids in a default that cannot be written, because the document has another value there.

use std::collections::BTreeMap;

use pleach::Result;
use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Row {
    #[model(default)]
    number: u8,
    #[model(default)]
    todo: Todo,
    #[model(default = vec![Todo::default(), Todo::default()])]
    hints: Vec<Todo>,
}

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Sheet {
    rows: Vec<Row>,
    named: BTreeMap<String, Row>,
}

/// Two peers with two rows, of which the first has `todo` and an ill-typed `hints`.
fn peers(world: World, todo: Json) -> (Peer<Sheet>, Peer<Sheet>) {
    let (a, b) = world.pair::<Sheet>();
    a.doc.write(&[
        ("/rows", Raw::Shared(json!([{ "hints": true }, { "number": 2 }]))),
        ("/rows/0/todo", Raw::Plain(todo)),
    ]);
    sync(&a, &b);
    (a, b)
}

fn remove_and_undo(peer: &Peer<Sheet>) -> Result<()> {
    let undo = peer.undo_manager().start()?;
    peer.edit(|sheet| sheet.rows().remove(0))?;
    undo.undo().map(drop)
}

on_both_engines! {
    fn a_copy_keeps_the_ids_of_a_default_over_another_value(world) {
        for stored in [json!(7), json!({ "title": "plain, with no id" })] {
            let (a, b) = peers(world, stored.clone());
            let row = a.get().rows[0].clone();

            remove_and_undo(&a)?;
            assert_eq!(merged(&a, &b).rows[0], row);
            b.edit(|sheet| sheet.rows().move_item(0, 1))?;
            assert_eq!(merged(&a, &b).rows[1], row);
            a.edit(|sheet| sheet.named().insert("first", sheet.rows().take(1)?))?;
            sync(&a, &b);
            b.edit(|sheet| sheet.named().insert("second", sheet.named().take("first")?.unwrap()))?;
            assert_eq!(merged(&a, &b).named["second"], row);
            assert_eq!(a.doc.json()["named"]["second"]["todo"], stored);

            a.edit(|sheet| sheet.named().get("second").unwrap().todo().set_done(true))?;
            assert_eq!(merged(&a, &b).named["second"].todo, Todo { done: true, ..row.todo });
        }
    }

    fn a_plain_item_keeps_the_ids_of_its_defaults(world) {
        let a = world.peer::<Sheet>(0);
        a.doc.write(&[("/rows", Raw::Shared(json!([]))), ("/rows/0", Raw::Plain(json!({ "number": 1 })))]);
        let id = a.get().rows[0].todo.id.clone();
        let undo = a.undo_manager().start()?;
        a.edit(|sheet| sheet.rows().remove(0))?;
        undo.undo()?;
        assert_eq!(a.check().get().rows[0].todo.id, id);
        a.edit(|sheet| sheet.named().insert("moved", sheet.rows().take(0)?))?;
        assert_eq!(a.check().get().named["moved"].todo.id, id);
    }

    fn nonsense_in_place_of_kept_ids_is_passed_over(world) {
        let (a, b) = peers(world, json!(7));
        let derived = a.get();
        for nonsense in [Raw::Plain(json!(1)), Raw::Plain(json!({ "/todo/id": "short" })), Raw::Shared(json!({ "/todo/id": "x" }))] {
            a.doc.write(&[("/rows/0/$ids", nonsense)]);
            assert_eq!(merged(&a, &b), derived);
        }
        let id = "k".repeat(21);
        a.doc.write(&[("/rows/0/$ids", Raw::Plain(json!({ "/todo/id": id })))]);
        assert_eq!(merged(&a, &b).rows[0].todo.id.as_str(), id);
        a.doc.write(&[("/rows/0/$ids", Raw::Nothing)]);
        assert_eq!(merged(&a, &b), derived);
    }
}
