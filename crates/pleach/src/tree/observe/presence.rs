//! Which models have come into the tree or left it, and where each is from.

use std::ops::Range;

use crate::tree::arena::{Arena, NodeId};

/// Where a node that comes into the tree is from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// An edit of this store made it.
    New,
    /// An edit of this store moved it here, perhaps as a copy.
    Moved,
    /// It is from a peer, a snapshot or a patch.
    Existing,
}

/// One model came into the tree, or left it.
#[derive(Clone, Copy)]
pub(crate) struct PresenceChange {
    pub node: NodeId,
    /// The top of the subtree that it came or went with.
    pub subtree: NodeId,
    pub is_arrival: bool,
    pub source: Source,
}

/// It gathers nothing until it is opened. Its reader depends on [`Facet::PresenceLog`].
#[derive(Default)]
pub(crate) struct PresenceLog {
    is_open: bool,
    changes: Vec<PresenceChange>,
}

impl PresenceLog {
    pub fn open(&mut self) {
        self.is_open = true;
    }

    pub fn close(&mut self) {
        *self = Self::default();
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub(in crate::tree) fn push(&mut self, change: PresenceChange) {
        self.changes.push(change);
    }

    pub fn len(&self) -> usize {
        self.changes.len()
    }

    pub fn changes(&self) -> &[PresenceChange] {
        &self.changes
    }

    /// Corrects the source of the changes in `range`.
    pub fn set_source(&mut self, range: Range<usize>, source: Source) {
        for change in self.changes.iter_mut().take(range.end).skip(range.start) {
            change.source = source;
        }
    }

    pub fn take(&mut self) -> Vec<PresenceChange> {
        std::mem::take(&mut self.changes)
    }

    /// A failed edit wakes no reader, so nothing else would clear what it added.
    pub(in crate::tree) fn forget_freed_nodes(&mut self, arena: &Arena) {
        self.changes.retain(|change| arena.get(change.node).is_some());
    }
}
