//! The change record. Patches, undo, rollback and invalidation all come from it.

use smallvec::{SmallVec, smallvec};

use crate::tree::arena::{Arena, Entry, NodeId, Pin, Place, Slot};
use crate::tree::kinds::{counter, list, record, text};
use crate::tree::observe::{PatchPair, put_patches};
use crate::value::data::Data;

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
    Move(list::Move),
    Splice(text::Splice),
    Mark(text::SetMark),
    Add(counter::Add),
    Tags(record::SetTags),
}

/// A change in the journal of an edit.
#[derive(Debug, Clone)]
pub(crate) struct RecordedChange {
    pub change: Change,
    pub cause: Cause,
    pub undoable: bool,
    /// It removed a node, and the edit ended with that node's id nowhere in the tree.
    pub removed_id: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Cause {
    /// The user asked for it.
    User,
    /// It is a get-or-create, and this is the value that the entry began with.
    Creation(Data),
    /// It follows from another change, or from the document. It is never replayed.
    Bookkeeping,
}

impl Change {
    /// The node that it changes.
    #[inline]
    pub fn node(&self) -> NodeId {
        match self {
            Self::Put { place, .. } => place.node,
            Self::Move(change) => change.list,
            Self::Splice(change) => change.node,
            Self::Mark(change) => change.node,
            Self::Add(change) => change.node,
            Self::Tags(change) => change.node,
        }
    }

    /// The slot of its node that it fills, if it is about one.
    pub(super) fn slot(&self) -> Option<Slot> {
        match self {
            Self::Put { place, .. } => Some(place.slot.clone()),
            Self::Move(change) => Some(Slot::Item(change.to)),
            Self::Splice(_) | Self::Mark(_) | Self::Add(_) | Self::Tags(_) => None,
        }
    }

    pub(super) fn inverse(self) -> Self {
        match self {
            Self::Put { place, old, new } => Self::Put { place, old: new, new: old },
            Self::Move(change) => Self::Move(change.inverse()),
            Self::Splice(change) => Self::Splice(change.inverse()),
            Self::Mark(change) => Self::Mark(change.inverse()),
            Self::Add(change) => Self::Add(change.inverse()),
            Self::Tags(change) => Self::Tags(change.inverse()),
        }
    }

    /// Its patches, with paths that start at `base`. It must have just been made, so that the
    /// indexes in those paths are still the ones that it left.
    pub(super) fn patches(&self, arena: &mut Arena, base: NodeId) -> Option<PatchPair> {
        match self {
            Self::Put { place, old, new } => {
                let path = arena.path_below(base, place);
                let old = old.shown().map(|value| arena.snapshot(value));
                let new = new.shown().map(|value| arena.snapshot(value));
                put_patches(path, old, new)
            }
            Self::Move(change) => Some(change.patches(arena, base)),
            Self::Splice(change) => Some(change.patches(arena, base)),
            Self::Mark(change) => Some(change.patches(arena, base)),
            Self::Add(change) => change.patches(arena, base),
            Self::Tags(_) => None,
        }
    }
}

impl RecordedChange {
    /// The node that it took out of the tree.
    pub fn removed_node(&self) -> Option<NodeId> {
        let Change::Put { old, .. } = &self.change else { return None };
        old.node()
    }

    /// What must be kept for this record to be replayed.
    pub fn pins(&self) -> SmallVec<[Pin; 4]> {
        let mut pins = smallvec![Pin::Node(self.change.node())];
        match &self.change {
            Change::Put { place, old, new } => {
                pins.extend(old.nodes().chain(new.nodes()).map(Pin::Node));
                if let Slot::Item(item) = place.slot {
                    pins.push(Pin::Item(place.node, item));
                }
            }
            Change::Move(change) => pins.extend(change.pins()),
            Change::Splice(_) | Change::Mark(_) | Change::Add(_) | Change::Tags(_) => {}
        }
        pins
    }
}
