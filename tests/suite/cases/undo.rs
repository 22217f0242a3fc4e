use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

on_both_engines! {
    fn undo_after_remote_insert(world) {
        let (a, b) = world.pair_with(TodoList { archive: vec![todo("X")], ..list_of(&["x"]) });
        let undo = a.undo_manager().start()?;
        a.edit(|list| {
            for todo in list.todos().iter().chain(list.archive()) {
                todo.set_title("renamed")?;
            }
            Ok(())
        })?;
        b.edit(|list| list.todos().insert(0, todo("b")).and_then(|()| list.archive().insert(0, todo("B"))))?;
        sync(&a, &b);
        assert_eq!(undo.undo()?.skipped().len(), 0);
        let list = merged(&a, &b);
        assert_eq!((titles(&list.todos), titles(&list.archive)), (vec!["b", "x"], vec!["B", "X"]));
    }

    fn undo_text_among_remote(world) {
        let (a, b) = world.pair::<Text>();
        let undo = a.undo_manager().merge_typing(std::time::Duration::MAX).start()?;
        for key in ["w", "o", "r", "d"] {
            a.edit(|text| text.push_str(key))?;
        }
        sync(&a, &b);
        for (at, key) in [(4, ">"), (2, "-"), (0, "<")] {
            b.edit(|text| text.insert(Chars(at), key))?;
        }
        assert_eq!(merged(&a, &b), "<wo-rd>");
        undo.undo()?;
        assert_eq!(merged(&a, &b), "<->");
        undo.redo()?;
        assert_eq!(merged(&a, &b), "<wo-rd>");
    }

    fn undo_after_overwrite(world) {
        let (a, b) = world.pair::<TodoList>();
        let undo = a.undo_manager().start()?;
        a.edit(|list| list.set_number(1))?;
        sync(&a, &b);
        b.edit(|list| list.set_number(2))?;
        sync(&a, &b);
        let outcome = undo.undo()?;
        assert_eq!((outcome.changed(), outcome.skipped()), (false, &["/number".parse()?][..]));
        assert_eq!((merged(&a, &b).number, undo.can_undo(), undo.can_redo()), (2, false, false));
    }

    fn undo_conflict_winner(world) {
        let (a, b) = world.pair_with(TodoList { number: 1, ..TodoList::default() });
        let undos = [a.undo_manager().start()?, b.undo_manager().start()?];
        a.edit(|list| list.set_number(2))?;
        b.edit(|list| list.set_number(3))?;
        let winner = merged(&a, &b).number - 2;
        undos[winner as usize].undo()?;
        assert_eq!((merged(&a, &b).number, &a.doc.json()["number"]), (1, &json!(1)));
    }
}
