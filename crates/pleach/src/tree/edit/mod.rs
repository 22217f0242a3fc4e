//! This peer's changes. Each changes the tree, goes into the journal, and queues its operation for the
//! document.

mod containers;
mod emit;
mod finish;
mod moved_since;
pub(super) mod new_entry;
mod operations;
mod patching;
mod plain_values;
mod reconcile;
mod replay;
mod unknown_data;
mod write;

use std::ops::Deref;

pub(crate) use containers::{with_seed, write_whole};
pub(in crate::tree) use emit::{Emit, EntryWrite};
pub(crate) use operations::write_operations;
pub(in crate::tree) use operations::{Action, Operation};
pub(crate) use patching::apply_patches;
pub(crate) use replay::{rebase, undo};

use crate::tree::apply::{Applier, Mutator};
use crate::tree::arena::{Arena, NodeId, Place, gone};
use crate::tree::change::{Cause, Change, RecordedChange};
use crate::tree::kinds::text;
use crate::tree::node_tree::NodeTree;
use crate::tree::observe::FeedKind;
use crate::tree::transaction::{RollbackPoint, Transaction};
use crate::value::data::Data;
use crate::value::text::Track;
use crate::{Error, ErrorKind, Result};

/// What a user puts somewhere.
#[derive(Debug)]
pub enum Input {
    /// A value that is complete, and of the right shape.
    Data(Data),
    /// The same, to be stored as one plain value. There is no model where it goes.
    Plain(Data),
    /// A node that this edit took out of the tree.
    Taken(NodeId),
}

/// Changes a tree as part of one edit. It derefs to the tree, for reading.
pub(crate) struct Editor<'a> {
    tree: &'a mut NodeTree,
    transaction: &'a mut Transaction,
    /// It shapes a new subtree before that is put in, so it has nothing to record or to write.
    is_detached: bool,
}

impl<'a> Editor<'a> {
    #[inline]
    pub fn new(tree: &'a mut NodeTree, transaction: &'a mut Transaction) -> Self {
        Self { tree, transaction, is_detached: false }
    }

    /// An editor for nodes that are not in the tree yet.
    fn for_detached_nodes(&mut self) -> Editor<'_> {
        Editor { tree: self.tree, transaction: self.transaction, is_detached: true }
    }

    /// What the edit has done so far.
    pub fn journal(&self) -> &[RecordedChange] {
        self.transaction.journal()
    }

    #[inline]
    pub fn rollback_point(&self) -> RollbackPoint {
        self.transaction.rollback_point(self.tree)
    }

    #[inline]
    pub fn has_operations(&self) -> bool {
        self.transaction.has_operations()
    }

    pub fn snapshot_of(&mut self, node: NodeId) -> Data {
        self.tree.snapshot_of(node)
    }

    /// Takes what the edit has done so far as merged data, which may repeat ids and break checks.
    pub fn accept_as_merged(&mut self) {
        self.transaction.accept_as_merged(&mut self.tree.checks);
    }

    #[inline]
    pub(in crate::tree) fn ensure_writable(&self, node: NodeId) -> Result<()> {
        if self[node].live || self.is_detached { Ok(()) } else { Err(gone()) }
    }

    /// Whether its changes need operations.
    #[inline]
    pub(in crate::tree) fn writes_document(&self) -> bool {
        self.is_bound() && !self.is_detached
    }

    /// Whether an undo manager may be keeping its changes.
    #[inline]
    pub(in crate::tree) fn may_be_undone(&self) -> bool {
        !self.is_detached && self.feeds.has_any(FeedKind::Records)
    }

    pub(in crate::tree) fn character_ids(&mut self, text: NodeId) -> &mut Track {
        text::character_ids(self.tree, Some(self.transaction), text)
    }

    /// Asks for `place` to be read again when the edit has ended.
    fn reread_later(&mut self, place: &Place) {
        self.tree.rereads.add_place(place.clone());
    }
}

impl Mutator for Editor<'_> {
    #[inline]
    fn applier(&mut self) -> Applier<'_> {
        Applier::new(self.tree, Some(self.transaction))
    }

    fn apply(&mut self, change: Change, cause: Cause) {
        let sets_plain_value = matches!(&change, Change::Put { new, .. } if new.node().is_none());
        let is_assignment = sets_plain_value && !self.is_detached;
        self.applier().apply_with_patches(&change, is_assignment);
        if self.is_detached {
            return;
        }
        let NodeTree { arena, feeds, .. } = &mut *self.tree;
        let undoable = !feeds.skips_records() && !matches!(cause, Cause::Bookkeeping);
        if undoable {
            feeds.add_record(arena, change.node(), self.transaction.journal().len());
        }
        self.transaction.add_record(RecordedChange { change, cause, undoable, removed_id: false });
    }
}

impl Deref for Editor<'_> {
    type Target = NodeTree;

    #[inline]
    fn deref(&self) -> &NodeTree {
        self.tree
    }
}

pub(in crate::tree) fn duplicate_id_error(arena: &Arena, node: NodeId, id: &str) -> Error {
    arena.error_in(node, ErrorKind::DuplicateId, format!("the id {id:?} is already in use"))
}
