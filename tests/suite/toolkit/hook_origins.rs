//! Which nodes count as new, so that their hooks may write.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{IndexMap, Origin, Patch, Result, Snapshot};

use crate::support::*;

#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(created = stamp_card)]
struct Card {
    #[model(id)]
    id: Id,
    stamps: u32,
    notes: Vec<Note>,
    #[model(local)]
    is_ready: bool,
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(created = stamp_note)]
struct Note {
    text: String,
    stamps: u32,
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
struct Board {
    left: Vec<Card>,
    right: Vec<Card>,
    notes: Vec<Note>,
    stacks: BTreeMap<String, Vec<Note>>,
    ordered: IndexMap<String, Note>,
}

fn stamp_card(card: CardEdit<'_>, origin: Origin) -> Result<()> {
    card.set_is_ready(true);
    if origin == Origin::Local { card.set_stamps(card.stamps() + 1) } else { Ok(()) }
}

fn stamp_note(note: NoteEdit<'_>, origin: Origin) -> Result<()> {
    if origin == Origin::Local { note.set_stamps(note.stamps() + 1) } else { Ok(()) }
}

fn note(text: &str) -> Note {
    Note { text: text.into(), stamps: 0 }
}

fn card(id: &str) -> Card {
    Card { id: id.into(), notes: vec![note(id)], ..Card::default() }
}

fn fill(board: BoardEdit<'_>) -> Result<()> {
    board.left().push(card("x"))?;
    board.notes().push(note("loose"))?;
    board.stacks().insert("stack", vec![note("stacked")])
}

/// How often each card and note has been stamped.
fn stamps(store: &Store<Board>) -> Vec<u32> {
    store.read(|board| {
        assert!(board.descendants::<Card>().all(|card| card.is_ready()));
        let cards = board.descendants::<Card>().map(|card| card.stamps());
        cards.chain(board.descendants::<Note>().map(|note| note.stamps())).collect()
    })
}

#[test]
fn state_that_is_put_back_is_not_stamped_again() -> Result<()> {
    type Restore = fn(&Store<Board>, &Snapshot<Board>, &[Patch]) -> Result<()>;
    let ways: [Restore; 9] = [
        |store, saved, _| store.apply(saved),
        |store, saved, _| store.apply(saved.to_value()),
        |store, saved, _| store.apply_json(&saved.to_json()),
        |store, _, inverse| store.apply_patches(inverse),
        |store, saved, _| store.edit(|board| board.apply(saved)),
        |store, saved, _| store.edit(|board| board.apply_json(&saved.to_json())),
        |store, _, inverse| store.edit(|board| board.apply_patches(inverse)),
        |store, saved, _| {
            let saved = saved.to_value();
            store.edit(|board| {
                board.left().push(&Snapshot::from_value(&saved.left[0])?)?;
                board.set_notes(&Snapshot::from_value(&saved.notes)?)?;
                board.stacks().insert("stack", &Snapshot::from_value(&saved.stacks["stack"])?)
            })
        },
        |store, saved, _| {
            store.edit(|board| {
                board.apply(saved)?;
                board.left().push(board.left().take(0)?)
            })
        },
    ];
    for (number, restore) in ways.into_iter().enumerate() {
        let store = Store::new(Board::default())?;
        let errors = Log::new();
        store.on_error(errors.writer());
        store.edit(fill)?;
        let saved = store.snapshot();
        let recorder = store.record_patches();
        store.apply(Board::default())?;

        restore(&store, &saved, &recorder.inverse())?;
        assert_same(&store.snapshot(), &saved, &format!("way {number}"));
        assert_eq!((stamps(&store), errors.take().len()), (vec![1; 4], 0));
    }
    Ok(())
}

#[test]
fn a_move_of_any_kind_does_not_stamp_again() -> Result<()> {
    let moves: [fn(BoardEdit<'_>) -> Result<()>; 6] = [
        |board| board.right().push(board.left().take(0)?),
        |board| board.right().push(board.left().take(0)?.into_value()),
        |board| board.set_right(board.left().to_value()).and_then(|()| board.left().clear()),
        |board| board.ordered().insert("key", board.notes().take(0)?),
        |board| board.left().try_get(0)?.notes().push(board.notes().take(0)?.into_value()),
        |board| {
            let notes = board.left().try_get(0)?.notes();
            board.notes().push(notes.take(0)?)?;
            board.left().try_get(0)?.set_notes(board.stacks().take("stack")?.unwrap())?;
            notes.try_get(0)?.set_text("edited on arrival")
        },
    ];
    for (number, change) in moves.into_iter().enumerate() {
        let store = Store::new(Board::default())?;
        store.edit(fill)?;
        store.edit(change)?;
        assert_eq!(stamps(&store), [1; 4], "move {number}");
    }
    Ok(())
}

#[test]
fn a_drafts_commit_stamps_only_what_the_draft_made() -> Result<()> {
    let store = Store::new(Board::default())?;
    store.edit(fill)?;
    let draft = store.draft()?;
    draft.edit(|board| {
        board.right().push(board.left().take(0)?)?;
        board.right().try_get(0)?.notes().try_get(0)?.set_text("edited")?;
        board.right().push(card("new"))?;
        board.stacks().get("stack").unwrap().push(board.notes().take(0)?)
    })?;
    draft.commit()?;
    assert_eq!(stamps(&store), [1; 6]);
    Ok(())
}

#[test]
fn what_an_edit_makes_is_stamped_whatever_else_it_does() -> Result<()> {
    let store = Store::new(Board::default())?;
    store.edit(fill)?;
    store.edit(|board| {
        board.left().push(card("first"))?;
        board.right().push(board.left().take(1)?.into_value())?;
        board.apply(&board.snapshot())?;
        board.right().push(board.left().take(0)?.into_value())?;
        board.right().try_get(1)?.notes().push(note("added after the move"))?;
        board.ordered().insert("key", note("ordered"))
    })?;
    assert_eq!(stamps(&store), [1; 8]);

    // An id that is used again later names a new card, even while undo keeps the old one.
    let _undo = store.undo_manager().start()?;
    store.edit(|board| board.right().remove(1))?;
    store.edit(|board| board.right().push(card("x")))?;
    assert_eq!(stamps(&store), [1; 7]);
    Ok(())
}

on_both_engines! {
    fn a_restored_version_is_not_stamped_again(world) {
        let a = Peer::<Board>::on(world.doc_with(0, true));
        a.edit(fill)?;
        let version = a.history().checkpoint()?;
        let saved = a.snapshot();
        a.apply(Board::default())?;
        a.history().restore(&version)?;
        assert_same(&a.check().snapshot(), &saved, "a restored version");
    }

    fn a_peers_node_that_is_moved_before_its_hooks_run_is_not_stamped_again(world) {
        let (a, b) = world.pair::<Board>();
        b.edit(fill)?;
        a.doc.apply(&b.replica().export()?);
        a.edit(|board| board.right().push(board.left().take(0)?))?;
        assert_eq!(stamps(&a), [1; 4]);
    }
}
