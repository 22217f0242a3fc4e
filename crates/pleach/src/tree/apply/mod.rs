//! Making one change to the tree, and telling every piece that must know.
//!
//! Edits, diffs and rollbacks all come through here. Nothing here knows why a change is made.

mod attach;
mod free;

use std::ops::Deref;

pub(crate) use free::free_unused;

use crate::tree::arena::{Arena, Entry, Facet, NodeId, Place, Slot};
use crate::tree::change::{Cause, Change};
use crate::tree::node_tree::NodeTree;
use crate::tree::observe::EntryChange;
use crate::tree::read::interpret::Found;
use crate::tree::transaction::Transaction;

/// Changes a tree for a moment. It has the transaction if the changes are an edit's.
pub(crate) struct Applier<'a> {
    tree: &'a mut NodeTree,
    transaction: Option<&'a mut Transaction>,
}

/// What an [`Editor`](crate::tree::Editor) and a [`Receiver`](crate::tree::Receiver) both do, for
/// code that serves either.
pub(crate) trait Mutator: Deref<Target = NodeTree> {
    fn applier(&mut self) -> Applier<'_>;

    /// Makes a change. Only an editor records it, with its cause.
    #[inline]
    fn apply(&mut self, change: Change, _cause: Cause) {
        self.applier().apply_with_patches(&change, false);
    }

    /// Replaces the entry at `place`, as a change.
    #[inline]
    fn put(&mut self, place: Place, new: Entry, cause: Cause) {
        let old = self.entry(&place).clone();
        if !(old.is_vacant() && new.is_vacant()) {
            self.apply(Change::Put { place, old, new }, cause);
        }
    }

    /// A node that exists already and has been made to mirror `found` at `place`. Only a receiver
    /// reuses nodes.
    fn reuse_node(&mut self, _place: &Place, _found: &Found<'_>, _depth: usize) -> Option<NodeId> {
        None
    }

    #[inline]
    fn tree_mut(&mut self) -> &mut NodeTree {
        self.applier().tree
    }

    #[inline]
    fn arena_mut(&mut self) -> &mut Arena {
        &mut self.tree_mut().arena
    }
}

impl<'a> Applier<'a> {
    #[inline]
    pub fn new(tree: &'a mut NodeTree, transaction: Option<&'a mut Transaction>) -> Self {
        Self { tree, transaction }
    }

    /// `is_assignment` says that an edit sets the very value that a field's check is on.
    #[inline]
    pub fn apply_with_patches(&mut self, change: &Change, is_assignment: bool) {
        if self.perform(change) {
            self.propagate(change, is_assignment);
            let NodeTree { arena, feeds, .. } = &mut *self.tree;
            feeds.add_patches(arena, change.node(), |arena, base| change.patches(arena, base));
        }
    }

    /// A rollback takes the patches back, so it needs none of its own.
    pub fn apply_without_patches(&mut self, change: &Change) {
        if self.perform(change) {
            self.propagate(change, false);
        }
    }

    /// Returns whether anything that is shown changed.
    fn perform(&mut self, change: &Change) -> bool {
        let tree = &mut *self.tree;
        if tree.mapping.mirrors_document() {
            tree.rereads.add_if_root(&tree.arena, change.node());
        }
        match change {
            Change::Put { place, old, new } => self.perform_put(place, old, new),
            Change::Move(change) => change.perform(self),
            Change::Splice(change) => change.perform(&mut tree.arena),
            Change::Mark(change) => change.perform(&mut tree.arena),
            Change::Add(change) => change.perform(&mut tree.arena),
            Change::Tags(change) => change.perform(&mut tree.arena),
        }
    }

    #[inline]
    fn perform_put(&mut self, place: &Place, old: &Entry, new: &Entry) -> bool {
        self.install(place, new.clone());
        if old.shown() == new.shown() {
            return false;
        }
        let node = place.node;
        let is_shown = new.shown().is_some();
        let changes_len = old.shown().is_some() != is_shown;
        self.log_entry_change(node, || EntryChange::Put(place.slot.clone()));
        let tree = &mut *self.tree;
        match &place.slot {
            Slot::Top => tree.invalidate(node, Facet::Field(0)),
            Slot::Field(index) => tree.invalidate(node, Facet::Field(*index)),
            Slot::Key(key) => tree.invalidate(node, Facet::key(key)),
            Slot::Item(item) if changes_len => tree.arena.resize_snapshot(node, *item, is_shown),
            Slot::Item(_) => {}
        }
        if changes_len {
            tree.invalidate(node, Facet::Len);
        }
        if changes_len || matches!(place.slot, Slot::Item(_)) {
            tree.invalidate(node, Facet::Members);
        }
        true
    }

    /// Tells the live views over a collection which of its entries has changed.
    #[inline]
    pub fn log_entry_change(&mut self, node: NodeId, change: impl FnOnce() -> EntryChange) {
        let tree = &mut *self.tree;
        if tree[node].is_observed(Facet::Entries) {
            tree.entry_logs.add(&tree.arena, node, change());
            tree.invalidate(node, Facet::Entries);
        }
    }

    /// Carries a visible change up to the root: snapshots go stale, and checks fall due.
    pub fn propagate(&mut self, change: &Change, mut is_assignment: bool) {
        let NodeTree { arena, checks, invalidations, .. } = &mut *self.tree;
        let mut id = change.node();
        // These are the field and the child of `id` through which the change has come.
        let mut field = None;
        let mut child: Option<NodeId> = None;
        if let Change::Put { place, .. } = change {
            field = place.slot.field();
        }
        loop {
            let node = &arena[id];
            invalidations.add(id, node, Facet::Deep);
            if let Some(index) = field {
                checks.queue_field(id, node, index, is_assignment);
            }
            let parent = node.showing_parent();
            field = parent.and_then(|parent| parent.slot.field());
            let parent = parent.map(|parent| parent.node);
            if node.has_cached_snapshot() {
                let slot = match child {
                    Some(child) => arena[child].parent.as_ref().map(|place| place.slot.clone()),
                    None => change.slot(),
                };
                arena.outdate_snapshot(id, slot);
            }
            let Some(parent) = parent else { return };
            child = Some(id);
            id = parent;
            is_assignment = false;
        }
    }
}

impl Mutator for Applier<'_> {
    #[inline]
    fn applier(&mut self) -> Applier<'_> {
        Applier::new(self.tree, self.transaction.as_deref_mut())
    }
}

impl Deref for Applier<'_> {
    type Target = NodeTree;

    #[inline]
    fn deref(&self) -> &NodeTree {
        self.tree
    }
}
