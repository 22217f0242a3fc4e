//! Two documents that write under one author id.

use pleach::prelude::*;
use pleach::{ErrorKind, Result};

use crate::support::models::*;
use crate::support::*;

fn peers_with_one_id(world: World) -> Result<(Peer<TodoList>, Peer<TodoList>)> {
    let a = Peer::on(world.doc_with_author(4242));
    let b = Peer::on(world.doc_with_author(4242));
    a.apply(TodoList { notes: "ab😀cd".into(), ..list_of(&["x", "y", "z"]) })?;
    sync(&a, &b);
    Ok((a, b))
}

#[track_caller]
fn assert_clash(a: &Peer<TodoList>, b: &Peer<TodoList>) {
    let before = (a.get(), b.get());
    for (first, second) in [(a, b), (b, a)] {
        let error = first.replica().sync_with(&second.replica()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Misuse, "{error}");
        assert!(error.to_string().contains("author id 4242"), "{error}");
    }
    assert_eq!((a.get(), b.get()), before, "a refused sync changed something");
}

on_both_engines! {
    fn one_author_id_twice(world) {
        let edits: [(Edit, Edit); 7] = [
            (|list| list.set_number(1), |list| list.set_number(2)),
            (|list| list.set_number(1), |list| list.todos().push(todo("longer"))),
            (|list| list.notes().push_str("a"), |list| list.notes().push_str("b")),
            (|list| list.notes().push_str("a"), |list| list.notes().insert(Chars(0), "a")),
            (|list| list.votes().add(1), |list| list.votes().add(2)),
            (|list| list.todos().move_item(0, 2), |list| list.todos().move_item(1, 0)),
            (
                |list| list.notes().mark(Chars(0)..Chars(2), "size", 1),
                |list| list.notes().mark(Chars(0)..Chars(2), "size", 2),
            ),
        ];
        for (ours, theirs) in edits {
            let (a, b) = peers_with_one_id(world)?;
            a.edit(ours)?;
            b.edit(theirs)?;
            assert_clash(&a, &b);
        }
    }

    fn one_author_id_twice_is_found_behind_many_equal_edits(world) {
        let (a, b) = peers_with_one_id(world)?;
        for (peer, number) in [(&a, 1), (&b, 2)] {
            peer.edit(|list| list.set_number(number))?;
            peer.edit(|list| list.notes().push_str(&"same ".repeat(200)))?;
        }
        assert_clash(&a, &b);
    }

    fn one_author_id_twice_is_found_through_a_third_document(world) {
        let (a, b) = peers_with_one_id(world)?;
        let relay = world.peer::<TodoList>(0);
        a.edit(|list| list.set_number(1))?;
        b.edit(|list| list.set_number(2))?;
        sync(&a, &relay);
        assert_clash(&b, &relay);
    }

    fn ones_own_saved_history_is_no_clash(world) {
        let (a, backup) = peers_with_one_id(world)?;
        for round in 0..40 {
            a.edit(|list| list.notes().insert(Chars(1), "😀é"))?;
            a.edit(|list| list.notes().mark(Chars(0)..Chars(2), "size", f64::from(round) / 7.0))?;
            a.edit(|list| list.notes().remove(Chars(2)..Chars(3)))?;
            if round % 3 == 0 {
                sync(&backup, &a);
            }
            a.edit(|list| list.notes().remove(Chars(1)..Chars(2)))?;
            a.edit(|list| list.set_number(i64::MAX - i64::from(round)))?;
            a.edit(|list| list.todos().push(todo(&round.to_string())))?;
            a.edit(|list| list.todos().remove(0))?;
        }
        let restored = Peer::<TodoList>::on(world.doc_with_author(4242));
        restored.replica().import(&a.replica().export()?)?;
        restored.edit(|list| list.set_number(7))?;
        assert_eq!(merged(&restored, &backup).number, 7);
        assert_eq!(merged(&a, &restored).number, 7);
    }
}
