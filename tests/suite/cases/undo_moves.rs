//! Undoing a move of an item that a peer has moved or removed since.

use std::collections::BTreeMap;

use pleach::Result;
use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Board {
    todo: MovableList<Todo>,
    doing: MovableList<Todo>,
    done: Vec<Todo>,
    parked: BTreeMap<String, Todo>,
    number: u8,
}

type Change = fn(&Peer<Board>) -> Result<()>;

fn start() -> Board {
    Board { todo: [todo("p")].into(), doing: [todo("q"), todo("r")].into(), ..Board::default() }
}

/// The ways to move `p` from `todo` to the end of `doing`.
const TO_DOING: [Change; 3] = [
    |peer| peer.edit(|board| board.doing().push(board.todo().take(0)?)),
    |peer| peer.apply(Board { doing: ["q", "r", "p"].map(todo).into(), ..Board::default() }),
    |peer| {
        peer.edit(|board| {
            board.doing().insert(0, board.todo().take(0)?)?;
            board.doing().move_item(0, 2)
        })
    },
];

on_both_engines! {
    fn undo_after_their_move(world) {
        let theirs: [Change; 4] = [
            |peer| peer.edit(|board| board.done().push(board.doing().take(2)?)),
            |peer| peer.edit(|board| board.parked().insert("p", board.doing().take(2)?)),
            |peer| peer.edit(|board| board.doing().move_item(2, 0)),
            |peer| peer.edit(|board| board.doing().remove(2)),
        ];
        for ours in TO_DOING {
            for theirs in theirs {
                let (a, b) = world.pair_with(start());
                let undo = a.undo_manager().start()?;
                ours(&a)?;
                sync(&a, &b);
                theirs(&b)?;
                let expected = merged(&a, &b);
                let outcome = undo.undo()?;
                assert_eq!(merged(&a, &b), expected);
                assert!(!outcome.changed());
                assert_eq!(outcome.skipped(), ["/doing", "/todo"]);
            }
        }
    }

    fn undo_after_their_move_takes_back_the_rest_of_the_step(world) {
        let (a, b) = world.pair_with(start());
        let undo = a.undo_manager().start()?;
        // The insertion comes before the removal, since `todo` is the earlier field.
        a.apply(Board { todo: ["p", "q"].map(todo).into(), doing: [todo("r")].into(), number: 1, ..Board::default() })?;
        sync(&a, &b);
        b.edit(|board| board.done().push(board.todo().take(1)?))?;
        sync(&a, &b);
        assert_eq!(undo.undo()?.skipped(), ["/doing", "/todo"]);
        assert_eq!(merged(&a, &b), Board { doing: [todo("r")].into(), done: vec![todo("q")], ..start() });
    }

    fn undo_of_a_move_goes_ahead_when_they_changed_other_things(world) {
        // Undoing a move by `apply` brings back the item as it was, without their edit.
        for (ours, done) in TO_DOING.into_iter().zip([true, false, true]) {
            let (a, b) = world.pair_with(start());
            let undo = a.undo_manager().start()?;
            ours(&a)?;
            sync(&a, &b);
            b.edit(|board| {
                board.doing().try_get(2)?.set_done(true)?;
                board.doing().move_item(0, 2)?;
                board.doing().insert(0, todo("s"))
            })?;
            sync(&a, &b);
            assert!(undo.undo()?.skipped().is_empty());
            let board = merged(&a, &b);
            assert_eq!(board.todo[..], [Todo { done, ..todo("p") }]);
            assert_eq!(titles(&board.doing), ["s", "r", "q"]);
        }
    }

    fn redo_after_their_move(world) {
        let (a, b) = world.pair_with(start());
        let undo = a.undo_manager().start()?;
        TO_DOING[0](&a)?;
        undo.undo()?;
        sync(&a, &b);
        b.edit(|board| board.done().push(board.todo().take(0)?))?;
        let expected = merged(&a, &b);
        assert!(!undo.redo()?.changed());
        assert_eq!(merged(&a, &b), expected);
    }
}
