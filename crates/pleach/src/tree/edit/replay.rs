//! Making recorded changes again, by identity, in a tree that has changed since. This is both undo
//! and the second run of an edit that a remote change overtook.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Editor;
use super::moved_since::moved_since;
use crate::tree::arena::{Arena, Entry, NodeId, Place, Slot, Value};
use crate::tree::change::{Cause, Change, RecordedChange};
use crate::tree::kinds::{counter, list, map, text};
use crate::tree::read::plain;
use crate::tree::receive::Receiver;
use crate::tree::transaction::RollbackPoint;
use crate::{Error, ErrorKind, Path, Result};

/// Takes `records` back, and returns where it could not.
pub(crate) fn undo(editor: &mut Editor<'_>, records: Vec<RecordedChange>) -> Result<Vec<Path>> {
    let removed =
        records.iter().filter(|record| record.removed_id).filter_map(RecordedChange::removed_node);
    let returned: FxHashSet<_> =
        removed.filter(|&node| editor.live_version_of(node).is_some()).collect();
    let mut replay = Replay::new(Purpose::Undo);
    replay.moved_since = moved_since(editor, &records);
    for record in records.into_iter().rev() {
        // If a later edit of this step brought the id back, it has gone again by now.
        if let Some(node) = record.removed_node()
            && returned.contains(&node)
            && editor.live_version_of(node).is_some()
        {
            replay.lost.insert(node);
        }
        replay.run(editor, record.change.inverse(), record.cause)?;
    }
    replay.skipped.sort();
    replay.skipped.dedup();
    Ok(replay.skipped)
}

/// Takes the open edit back, lets `receive` apply what overtook it, and makes the edit again.
pub(crate) fn rebase(
    editor: &mut Editor<'_>,
    receive: impl FnOnce(&mut Receiver<'_>) -> Result<()>,
) -> Result<()> {
    text::identify_edited_characters(editor);
    let records = editor.transaction.roll_back(editor.tree, RollbackPoint::default());
    let own_rereads = editor.tree.rereads.take_places();
    let created = records.iter().filter_map(created_entry).collect();
    let received = receive(&mut Receiver::during_rebase(editor.tree, &created));
    // The remote changes stay even if the edit fails, and so must their checks.
    editor.tree.checks.make_due_overdue();
    received?;
    editor.tree.rereads.set_places(own_rereads);

    let mut replay = Replay::new(Purpose::Rebase);
    for RecordedChange { change, cause, undoable, .. } in records {
        if matches!(cause, Cause::Bookkeeping) {
            continue;
        }
        let skipped_before = editor.tree.set_skips_records(!undoable);
        let result = replay.run(editor, change, cause);
        editor.tree.set_skips_records(skipped_before);
        result?;
        if let Some(path) = replay.skipped.first() {
            let cause =
                "a remote change removed or replaced the edit's target before it could commit";
            return Err(Error::new(ErrorKind::Gone, cause).under(path));
        }
    }
    map::mask_empty_roots(editor);
    editor.write_plain_values()
}

/// The place and the node of a get-or-create.
fn created_entry(record: &RecordedChange) -> Option<(Place, NodeId)> {
    let (Change::Put { place, new, .. }, Cause::Creation(_)) = (&record.change, &record.cause)
    else {
        return None;
    };
    Some((place.clone(), new.node()?))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// Undo leaves alone what someone has changed since.
    Undo,
    /// An overtaken edit overwrites it, as any later edit would.
    Rebase,
}

struct Replay {
    purpose: Purpose,
    /// For a recorded node, the copy of it that was taken out in its place.
    removed_copies: FxHashMap<NodeId, NodeId>,
    /// Nodes that must not be put back: a peer has removed them, or has brought their id back.
    lost: FxHashSet<NodeId>,
    /// Nodes whose move is not undone, because someone has moved or removed them since.
    moved_since: FxHashSet<NodeId>,
    /// Where a change could not be made.
    skipped: Vec<Path>,
}

impl Replay {
    fn new(purpose: Purpose) -> Self {
        Self {
            purpose,
            removed_copies: FxHashMap::default(),
            lost: FxHashSet::default(),
            moved_since: FxHashSet::default(),
            skipped: Vec::new(),
        }
    }

    /// Makes the change if it still can be made, and otherwise notes where it was.
    fn run(&mut self, editor: &mut Editor<'_>, change: Change, cause: Cause) -> Result<()> {
        let start = editor.transaction.rollback_point(editor.tree);
        let node = change.node();
        let slot = change.slot();
        let was_made = match self.make(editor, change, cause) {
            Err(error) if is_conflict(&error) => {
                editor.transaction.roll_back(editor.tree, start);
                false
            }
            result => result?,
        };
        if !was_made {
            self.skipped.push(match slot {
                Some(slot @ (Slot::Field(_) | Slot::Key(_))) => editor.path(&node.at(slot)),
                _ => editor.path_of(node),
            });
        }
        Ok(())
    }

    /// Returns whether the change was made in full.
    fn make(&mut self, editor: &mut Editor<'_>, change: Change, cause: Cause) -> Result<bool> {
        let Some(node) = editor.live_version_of(change.node()) else {
            if let Change::Put { old, .. } = &change {
                self.lost.extend(old.node());
            }
            return Ok(false);
        };
        // Only a model has an id, so any other kind of node is its own live version.
        match change {
            Change::Put { place, old, new } => {
                return self.put(editor, node.at(place.slot), old, new, cause);
            }
            Change::Move(change) => return list::replay_move(editor, change),
            Change::Splice(change) => text::replay_splice(editor, &change)?,
            Change::Mark(change) => match self.purpose {
                Purpose::Undo => return text::undo_mark(editor, &change),
                Purpose::Rebase => text::redo_mark(editor, &change)?,
            },
            Change::Add(change) => counter::add(editor, node, change.amount)?,
            Change::Tags(_) => {}
        }
        Ok(true)
    }

    fn put(
        &mut self,
        editor: &mut Editor<'_>,
        recorded: Place,
        old: Entry,
        mut new: Entry,
        cause: Cause,
    ) -> Result<bool> {
        if old.nodes().chain(new.nodes()).any(|node| self.moved_since.contains(&node)) {
            self.lost.extend(old.node());
            return Ok(false);
        }
        let Some(place) = self.find_target(editor, recorded, &old) else {
            self.lost.extend(old.node());
            // Nothing is missed if what was to be removed has gone already.
            return Ok(new.is_vacant() && self.purpose == Purpose::Rebase);
        };
        let current = editor.entry(&place).clone();
        let replaces_same_node =
            old.node().is_some_and(|node| editor.live_version_of(node) == current.node());
        if !replaces_same_node {
            self.lost.extend(old.node());
        }
        if let Cause::Creation(initial) = &cause {
            // A peer has made the same entry, and our node has taken on its container.
            if self.purpose == Purpose::Rebase
                && let Some(node) = new.node()
                && editor[node].container.is_some()
            {
                return Ok(current.node() == Some(node));
            }
            // The entry is shared with every peer that made it, so it goes only while it is untouched.
            if let Some(value) = &current.value
                && (new.value.is_some() || editor.tree.snapshot(value) != *initial)
            {
                return Ok(false);
            }
        }
        if let Some(node) = new.node() {
            if self.lost.contains(&node) {
                return Ok(false);
            }
            if let Some(&copy) = self.removed_copies.get(&node)
                && !plain::is_plain_value(editor, &new)
            {
                new = Entry::exact(Value::Node(copy));
            }
        }
        if new.nodes().any(|node| editor[node].parent.is_some()) {
            return Ok(false);
        }
        if replaces_same_node {
            self.removed_copies.extend(old.node().zip(current.node()));
        }
        // What it reads as may depend on its surroundings, which may have changed.
        if !new.is_exact() && !plain::is_plain_value(editor, &new) {
            editor.reread_later(&place);
        }
        editor.write(&place, new, cause)?;
        Ok(true)
    }

    /// Where the entry that the change replaced is now.
    fn find_target(&self, arena: &Arena, recorded: Place, old: &Entry) -> Option<Place> {
        let is_item = matches!(recorded.slot, Slot::Item(_));
        let live_version = old.node().and_then(|node| arena.live_version_of(node));
        if is_item && old.node().is_some() {
            let place = arena[live_version?].parent.clone()?;
            let has_same_type = arena.shape_at(&place).is(arena.shape_at(&recorded));
            return (has_same_type && matches!(place.slot, Slot::Item(_))).then_some(place);
        }
        let current = arena.entry(&recorded);
        let is_unchanged = if old.node().is_some() {
            live_version.is_some() && live_version == current.node()
        } else {
            old.shown() == current.shown()
                && (current.shown().is_some() || old.stored == current.stored)
        };
        // A key is an identity of its own, whatever it holds by now. A position in a list is not.
        let overwrites = self.purpose == Purpose::Rebase && !is_item;
        (is_unchanged || overwrites).then_some(recorded)
    }
}

/// Whether a change failed because of what has happened since it was recorded.
fn is_conflict(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::DuplicateId | ErrorKind::Unsupported | ErrorKind::OutOfRange)
}
