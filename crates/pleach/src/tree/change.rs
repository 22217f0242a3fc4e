//! The change record. Patches, undo, rollback and invalidation all come from it.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::FxBuildHasher;
use slotmap::Key as _;

use super::problems::queue_checks;
use super::{Body, Entry, Mode, NodeId, Place, Shift, Slot, Tree};
use crate::Text;
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId};
use crate::value::text::{CharIds, Track};

/// One change, with enough to reverse it. It names its target by identity, never by index.
#[derive(Debug, Clone)]
pub(crate) enum Change {
    /// Sets a field or a key. On a list item it also inserts and removes, since the item is a
    /// tombstone before the one and after the other.
    Put {
        place: Place,
        old: Entry,
        new: Entry,
    },
    /// `to` is a tombstone beforehand, and `from` is one afterwards.
    Move {
        list: NodeId,
        from: ItemId,
        to: ItemId,
    },
    Splice {
        node: NodeId,
        at: usize,
        removed: Characters,
        inserted: Characters,
    },
    /// One mark, over characters that all had the same value for it. Null is no mark.
    Mark {
        node: NodeId,
        at: usize,
        len: usize,
        ids: MarkedIds,
        name: Key,
        old: Data,
        new: Data,
    },
    Add {
        node: NodeId,
        amount: f64,
    },
    Tags {
        node: NodeId,
        old: [bool; 2],
        new: [bool; 2],
    },
}

/// `ids` is empty if the text has no track.
#[derive(Debug, Clone, Default)]
pub(crate) struct Characters {
    pub text: Text,
    pub ids: CharIds,
}

/// Which characters a mark was set on. It is empty if the text has no track.
#[derive(Debug, Clone, Default)]
pub(crate) struct MarkedIds {
    pub marked: CharIds,
    /// Characters from this id on were inserted after the mark was set.
    pub first_newer: u64,
}

impl MarkedIds {
    pub fn new(track: &Track, range: Range<usize>) -> Self {
        Self { marked: track.ids_in(range), first_newer: track.next_id() }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Record {
    pub change: Change,
    pub cause: Cause,
    pub undoable: bool,
    /// It removed a node, and the edit ended with that node's id nowhere in the tree.
    pub took_id: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Cause {
    /// What the user asked for.
    User,
    /// A get-or-create, with the value that the entry began with.
    Creation(Data),
    /// Follows from another change, or from the document. It is never replayed.
    Upkeep,
}

/// The part of a node that a reader can depend on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Facet {
    Field(usize),
    /// One key of a map, by its hash.
    Key(u64),
    /// A map's keys, or a list's items in order.
    Members,
    Len,
    /// Any entry of a collection, for a reader that is told which.
    Shifts,
    /// Anything in the subtree.
    Deep,
    /// Whether it is in the tree, and under which parent.
    Presence,
    // The rest are kept on the top node.
    Id(u64),
    Referrers(u64),
    Problems,
    /// How many updates this store has made.
    Tally,
    Hooks,
    /// Who provides the context at this address.
    Context(usize),
    Feed(super::FeedId),
    /// Whether an undo manager can undo (true), or redo (false).
    History(super::FeedId, bool),
}

impl Facet {
    pub fn hash_of(key: &str) -> u64 {
        FxBuildHasher.hash_one(key)
    }

    /// The kind of facet, and which one of that kind.
    #[inline]
    pub fn parts(self) -> (u8, u64) {
        match self {
            Self::Key(hash) => (0, hash),
            Self::Members => (1, 0),
            Self::Len => (2, 0),
            Self::Deep => (3, 0),
            Self::Presence => (4, 0),
            Self::Id(hash) => (5, hash),
            Self::Referrers(hash) => (6, hash),
            Self::Problems => (7, 0),
            Self::Tally => (7, 1),
            Self::Hooks => (7, 2),
            Self::Context(address) => (7, address as u64),
            Self::Feed(feed) => (8, feed.data().as_ffi()),
            Self::History(feed, undo) => (9 + u8::from(undo), feed.data().as_ffi()),
            Self::Shifts => (11, 0),
            Self::Field(index) => (12 + (index % 20) as u8, index as u64),
        }
    }

    /// Its place in [`Node::observed`](super::Node::observed).
    #[inline]
    pub fn bit(self) -> u32 {
        1 << self.parts().0
    }
}

/// How far the open edit had come.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    journal: usize,
    operations: usize,
    notes: usize,
    unchecked: usize,
    newcomers: usize,
    departed: usize,
}

impl Change {
    pub fn node(&self) -> NodeId {
        match *self {
            Self::Put { place: Place { node, .. }, .. }
            | Self::Move { list: node, .. }
            | Self::Splice { node, .. }
            | Self::Mark { node, .. }
            | Self::Add { node, .. }
            | Self::Tags { node, .. } => node,
        }
    }

    pub fn inverse(self) -> Self {
        match self {
            Self::Put { place, old, new } => Self::Put { place, old: new, new: old },
            Self::Move { list, from, to } => Self::Move { list, from: to, to: from },
            Self::Splice { node, at, removed, inserted } => {
                Self::Splice { node, at, removed: inserted, inserted: removed }
            }
            Self::Mark { node, at, len, ids, name, old, new } => {
                Self::Mark { node, at, len, ids, name, old: new, new: old }
            }
            Self::Add { node, amount } => Self::Add { node, amount: -amount },
            Self::Tags { node, old, new } => Self::Tags { node, old: new, new: old },
        }
    }
}

impl Tree {
    pub(super) fn put(&mut self, place: Place, new: Entry, cause: Cause) {
        let old = self.entry(&place).clone();
        if !(old.is_vacant() && new.is_vacant()) {
            self.apply(Change::Put { place, old, new }, cause);
        }
    }

    /// Makes a change and tells everyone who cares.
    pub(super) fn apply(&mut self, change: Change, cause: Cause) {
        let visible = self.perform(&change);
        let recorded = self.mode == Mode::Editing;
        if visible {
            let assigned =
                matches!(&change, Change::Put { new, .. } if recorded && new.node().is_none());
            self.spread(&change, assigned);
            self.note_patches(&change);
        }
        if recorded {
            let undoable = self.undoable && !matches!(cause, Cause::Upkeep);
            if undoable {
                self.note_record(change.node(), self.journal.len());
            }
            self.journal.push(Record { change, cause, undoable, took_id: false });
        }
    }

    /// Returns whether anything that is shown changed.
    fn perform(&mut self, change: &Change) -> bool {
        if self.mirrors_document {
            self.note_if_root(change.node());
        }
        match change {
            Change::Put { place, old, new } => {
                self.install(place, new.clone());
                let had = old.shown().is_some();
                let has = new.shown().is_some();
                if old.shown() == new.shown() {
                    return false;
                }
                self.note_shift(place.node, || Shift::Put(place.slot.clone()));
                match &place.slot {
                    Slot::Top => self.touch(place.node, Facet::Field(0)),
                    Slot::Field(index) => self.touch(place.node, Facet::Field(*index)),
                    Slot::Key(key) => self.touch(place.node, Facet::Key(Facet::hash_of(key))),
                    Slot::Item(item) => self.shift_snapshot(place.node, *item, had, has),
                }
                if had != has {
                    self.touch(place.node, Facet::Len);
                }
                if had != has || matches!(place.slot, Slot::Item(_)) {
                    self.touch(place.node, Facet::Members);
                }
                true
            }
            &Change::Move { list, from, to } => {
                let from_place = list.at(Slot::Item(from));
                let to_place = list.at(Slot::Item(to));
                let entry = self.swap_indexed(&from_place, Entry::default());
                let shown = entry.shown().is_some();
                self.shift_snapshot(list, from, shown, false);
                entry.nodes().for_each(|node| self[node].parent = Some(to_place.clone()));
                self.swap_indexed(&to_place, entry);
                self.shift_snapshot(list, to, false, shown);
                self.litter.tombstones.push((list, from));
                self.note_shift(list, || Shift::Move { from, to });

                // A hidden item's path may change though nothing shown does.
                if !self.index.flawed.is_empty() {
                    self.touch(self.top, Facet::Problems);
                }
                let (before, after) = self.moved_between(list, from, to);
                if shown && before == after {
                    // Nothing to show, but its snapshot has to be filled in again.
                    self.spread(change, false);
                    return false;
                }
                if shown {
                    self.touch(list, Facet::Members);
                }
                shown
            }
            Change::Splice { node, at, removed, inserted } => {
                if let Body::Text { text, track } = &mut self[*node].body {
                    text.splice(*at..at + removed.text.char_count(), &inserted.text);
                    if let Some(track) = track {
                        track.set_present(&removed.ids, false);
                        track.set_present(&inserted.ids, true);
                    }
                }
                true
            }
            Change::Mark { node, at, len, name, new, .. } => {
                if let Body::Text { text, .. } = &mut self[*node].body {
                    text.set_mark(*at..at + len, name, new);
                }
                true
            }
            Change::Add { node, amount } => {
                if let Body::Counter(total) = &mut self[*node].body {
                    *total += amount;
                }
                true
            }
            Change::Tags { node, new, .. } => {
                if let Body::Record { tags, .. } = &mut self[*node].body {
                    *tags = *new;
                }
                false
            }
        }
    }

    /// The index that an item had before a move that has just been made, and the one it has now.
    pub(super) fn moved_between(&self, list: NodeId, from: ItemId, to: ItemId) -> (usize, usize) {
        let [from, to] = [from, to].map(|item| self[list].items().index_of(item, Count::Shown));
        (if to < from { from - 1 } else { from }, to)
    }

    /// Carries a visible change up to the root: snapshots go stale, and checks fall due.
    fn spread(&mut self, change: &Change, mut assigned: bool) {
        let mut id = change.node();
        let mut field = None;
        let mut below = None;
        if let Change::Put { place: Place { slot: Slot::Field(index), .. }, .. } = change {
            field = Some(*index);
        }
        loop {
            let node = &self.nodes[id];
            if node.observed.get() & Facet::Deep.bit() != 0 {
                self.touched.push((id, Facet::Deep));
            }
            if let Some(index) = field {
                queue_checks(&mut self.unchecked, id, node, index, assigned);
            }
            let parent =
                node.parent.as_ref().filter(|_| node.shown).map(|parent| match parent.slot {
                    Slot::Field(index) => (parent.node, Some(index)),
                    _ => (parent.node, None),
                });
            if node.snapshot.is_some() {
                let slot = match (below, change) {
                    (Some(child), _) => {
                        self[child].parent.as_ref().map(|place: &Place| place.slot.clone())
                    }
                    (None, Change::Put { place, .. }) => Some(place.slot.clone()),
                    (None, Change::Move { to, .. }) => Some(Slot::Item(*to)),
                    _ => None,
                };
                self.outdate_snapshot(id, slot);
            }
            let Some(parent) = parent else { return };
            (below, assigned) = (Some(id), false);
            (id, field) = parent;
        }
    }

    #[inline]
    pub fn touch(&mut self, node: NodeId, facet: Facet) {
        if self[node].observed.get() & facet.bit() != 0 {
            self.touched.push((node, facet));
        }
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark {
            journal: self.journal.len(),
            operations: self.operations.len(),
            notes: self.feeds.note_count(),
            unchecked: self.unchecked.len(),
            newcomers: self.newcomers.len(),
            departed: self.departed.len(),
        }
    }

    pub fn records_since(&self, mark: Mark) -> &[Record] {
        self.journal.get(mark.journal..).unwrap_or_default()
    }

    /// Has the open edit's failed checks listed as problems, and lets it repeat ids.
    pub fn excuse_edit(&mut self) {
        self.excused.append(&mut self.unchecked);
        self.excuse_repeated_ids();
        self.departed.clear();
    }

    pub fn excuse_repeated_ids(&mut self) {
        self.newcomers.clear();
    }

    /// Reverses everything since `mark`, and returns what that was.
    pub fn roll_back(&mut self, mark: Mark) -> Vec<Record> {
        self.mode = Mode::Editing;
        let records = self.journal.split_off(mark.journal.min(self.journal.len()));
        for record in records.iter().rev() {
            let inverse = record.change.clone().inverse();
            if self.perform(&inverse) {
                self.spread(&inverse, false);
            }
        }
        self.operations.truncate(mark.operations);
        self.feeds.truncate_notes(mark.notes);
        self.unchecked.truncate(mark.unchecked);
        self.newcomers.truncate(mark.newcomers);
        self.departed.truncate(mark.departed);
        records
    }

    /// Ends the open edit, keeping its changes.
    pub fn close_edit(&mut self) {
        self.overdue.append(&mut self.excused);
        let was_large = self.journal.len() > 64;
        self.journal.clear();
        self.operations.clear();
        self.newcomers.clear();
        self.departed.clear();
        if was_large {
            self.release_spare_room();
        }
    }
}
