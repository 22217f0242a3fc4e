//! Binding to outside things.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Join, Result};

use crate::support::models::*;
use crate::support::*;

on_both_engines! {
    fn only_the_entity_whose_data_changed_is_updated(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y", "z"]));
        let log = Log::new();
        let [create, update, destroy] = [(); 3].map(|()| log.writer());
        let open = a.read(|list| list.todos().live()).filter(|todo| !todo.done()).sort_by_key(|todo| todo.title().len());
        let mirror = open.mirror(
            move |todo| (create(format!("+{}", todo.id())), todo.id()).1,
            move |todo, id| update(format!("{id}={}", todo.title())),
            move |id| destroy(format!("-{id}")),
        );
        assert_eq!(log.take(), ["+x", "+y", "+z", "x=x", "y=y", "z=z"]);

        let edits: [(Edit, &[&str]); 5] = [
            (|list| list.todos().move_item(0, 2), &[]),
            (|list| list.todos().try_get(0)?.notes().push_str("not read"), &[]),
            (|list| list.todos().try_get(0)?.set_title("longer"), &["y=longer"]),
            (|list| list.todos().try_get(1)?.set_title("unseen").and_then(|()| list.todos().remove(1)), &["-z"]),
            (|list| list.todos().try_get(0)?.set_done(true).and_then(|()| list.todos().push(todo("w"))), &["+w", "-y", "w=w"]),
        ];
        for (number, (edit, expected)) in edits.into_iter().enumerate() {
            [&b, &a][(number + usize::from(world.flipped)) % 2].edit(edit)?;
            sync(&a, &b);
            assert_eq!(std::collections::BinaryHeap::from(log.take()).into_sorted_vec(), expected, "edit {number}");
        }
        drop(mirror);
        assert_eq!(log.take(), ["-x", "-w"]);
    }

    fn one_node_has_an_entity_while_it_is_in_the_tree(world) {
        let (a, b) = world.pair_with(TodoList { archive: vec![todo("x"), todo("y")], ..TodoList::default() });
        let log = Log::new();
        let [update, destroy] = [(); 2].map(|()| log.writer());
        let _mirror = a.find::<Todo>("x").unwrap().mirror(|_| (), move |todo, ()| update(todo.title()), move |()| destroy("gone".into()));
        let edits: [Edit; 4] = [
            |list| list.archive().move_item(0, 1),
            |list| list.archive().try_get(1)?.set_title("renamed"),
            |list| list.archive().remove(1),
            |list| list.todos().push(todo("x")),
        ];
        for edit in edits {
            b.edit(edit)?;
            sync(&a, &b);
        }
        assert_eq!(log.take(), ["x", "renamed", "gone", "x"]);
    }
}

#[test]
fn a_map_of_plain_values_keeps_an_entity_for_each_key() -> Result<()> {
    let store = Store::new(BTreeMap::from([(1, 10), (2, 20)]))?;
    let log = Log::new();
    let [update, destroy] = [(); 2].map(|()| log.writer());
    let _mirror = store.read(|map| map.live()).mirror(
        |(key, _)| key,
        move |(_, value), key| update((*key, value)),
        move |key| destroy((key, 0)),
    );
    store.edit(|map| map.insert(2, 21))?;
    store.edit(|map| map.remove(1))?;
    assert_eq!(log.take(), [(1, 10), (2, 20), (2, 21), (1, 0)]);
    Ok(())
}

#[test]
fn a_join_follows_each_slice_by_key() -> Result<()> {
    let log = Log::new();
    let [create, update, destroy] = [(); 3].map(|()| log.writer());
    let mut join = Join::new(
        |(key, _): &(char, u8)| *key,
        move |(key, _)| (create(format!("+{key}")), key.to_ascii_uppercase()).1,
        move |(_, size), entity| update(format!("{entity}{size}")),
        move |entity| destroy(format!("-{entity}")),
    );
    join.set(&[('a', 1), ('b', 1), ('c', 1)])?;
    log.take();
    join.set(&[('d', 1), ('c', 1), ('a', 2)])?;
    assert_eq!(log.take(), ["-B", "+d", "D1", "A2"]);
    assert_eq!(
        (
            join.iter().map(|(_, entity)| entity).collect::<String>(),
            join.entity(&('c', 0)),
            join.datum(&'A')
        ),
        ("DCA".into(), Some(&'C'), Some(&('a', 2)))
    );

    assert_eq!(join.set(&[('e', 1), ('e', 2)]).unwrap_err().kind(), ErrorKind::DuplicateId);
    drop(join);
    assert_eq!(log.take(), ["-D", "-C", "-A"]);
    Ok(())
}
