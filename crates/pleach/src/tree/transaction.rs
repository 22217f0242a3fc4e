//! The state of one edit.

use rustc_hash::FxHashSet;

use crate::Origin;
use crate::tree::apply::Applier;
use crate::tree::arena::{Arena, NodeId};
use crate::tree::change::{Change, RecordedChange};
use crate::tree::checks::{Checks, DueCheck};
use crate::tree::edit::{Action, Operation};
use crate::tree::node_tree::{KEPT_CAPACITY, NodeTree};
use crate::tree::observe::{FeedId, RecordIndexes};

/// What one outermost edit has done so far. It is empty again once the edit has been finished or
/// abandoned, so the next edit can use its allocations.
#[derive(Default)]
pub(crate) struct Transaction {
    journal: Vec<RecordedChange>,
    operations: Operations,
    /// Nodes that the edit made with an id that was in use already.
    duplicate_ids: Vec<NodeId>,
    /// Nodes that the edit took out, to which references may lead.
    removed_nodes: Vec<NodeId>,
    /// Checks that may fail without failing the edit.
    excused_checks: Vec<DueCheck>,
}

/// What an edit is to do to the document, in order.
#[derive(Default)]
pub(crate) struct Operations(pub(super) Vec<Operation>);

/// How far an edit had come. The default is its start.
#[derive(Clone, Copy, Default)]
pub(crate) struct RollbackPoint {
    journal: usize,
    operations: usize,
    duplicate_ids: usize,
    removed_nodes: usize,
    feed_events: usize,
    due_checks: usize,
}

impl Transaction {
    #[inline]
    pub fn rollback_point(&self, tree: &NodeTree) -> RollbackPoint {
        RollbackPoint {
            journal: self.journal.len(),
            operations: self.operations.0.len(),
            duplicate_ids: self.duplicate_ids.len(),
            removed_nodes: self.removed_nodes.len(),
            feed_events: tree.feeds.unpublished_count(),
            due_checks: tree.checks.due_count(),
        }
    }

    /// Reverses everything since `point`, and returns what that was.
    pub fn roll_back(&mut self, tree: &mut NodeTree, point: RollbackPoint) -> Vec<RecordedChange> {
        let records = self.journal.split_off(point.journal.min(self.journal.len()));
        for record in records.iter().rev() {
            Applier::new(tree, Some(self)).apply_without_patches(&record.change.clone().inverse());
        }
        self.operations.0.truncate(point.operations);
        self.duplicate_ids.truncate(point.duplicate_ids);
        self.removed_nodes.truncate(point.removed_nodes);
        tree.feeds.truncate_unpublished(point.feed_events);
        tree.checks.truncate_due(point.due_checks);
        records
    }

    /// Publishes the edit's patches. Returns the records for each feed of records.
    pub fn publish(&self, tree: &mut NodeTree) -> Vec<(FeedId, Vec<RecordedChange>)> {
        let mut records = Vec::new();
        for RecordIndexes { feed, indexes } in tree.publish(Origin::Local) {
            records.push((feed, self.records_with_whole_moves(tree, &indexes)));
        }
        records
    }

    /// Forgets the edit, whether its changes stay or have been rolled back.
    #[inline]
    pub fn close(&mut self, tree: &mut NodeTree) {
        const LARGE_EDIT: usize = 64;
        let was_large = self.journal.len() > LARGE_EDIT || self.journal.capacity() > KEPT_CAPACITY;
        tree.checks.add_overdue(&mut self.excused_checks);
        self.journal.clear();
        self.operations.0.clear();
        self.duplicate_ids.clear();
        self.removed_nodes.clear();
        if was_large || self.operations.0.capacity() > KEPT_CAPACITY {
            self.journal.shrink_to(KEPT_CAPACITY);
            self.operations.0.shrink_to(KEPT_CAPACITY);
            tree.release_spare_room();
        }
    }

    /// The records at `indexes`, and the other half of any move across the edge of their subtree.
    /// Undoing one half alone would lose the node.
    fn records_with_whole_moves(&self, arena: &Arena, indexes: &[usize]) -> Vec<RecordedChange> {
        let swapped_nodes = |record: &RecordedChange| {
            if let Change::Put { old, new, .. } = &record.change
                && record.undoable
            {
                [old.node(), new.node()]
            } else {
                [None; 2]
            }
        };
        let nodes: FxHashSet<_> = indexes
            .iter()
            .flat_map(|&index| swapped_nodes(&self.journal[index]))
            .flatten()
            .collect();
        let mut records = Vec::new();
        for (index, record) in self.journal.iter().enumerate() {
            let is_wanted = indexes.binary_search(&index).is_ok()
                || swapped_nodes(record).iter().flatten().any(|node| nodes.contains(node));
            if is_wanted {
                let removed = record.removed_node();
                let removed_id = removed.is_some_and(|node| arena.live_version_of(node).is_none());
                records.push(RecordedChange { removed_id, ..record.clone() });
            }
        }
        records
    }

    #[inline]
    pub fn journal(&self) -> &[RecordedChange] {
        &self.journal
    }

    pub fn records_since(&self, point: RollbackPoint) -> &[RecordedChange] {
        self.journal.get(point.journal..).unwrap_or_default()
    }

    pub(super) fn journal_mut(&mut self) -> &mut [RecordedChange] {
        &mut self.journal
    }

    #[inline]
    pub(super) fn add_record(&mut self, record: RecordedChange) {
        self.journal.push(record);
    }

    #[inline]
    pub(super) fn add_operation(&mut self, operation: Operation) {
        self.operations.0.push(operation);
    }

    #[inline]
    pub(super) fn has_operations(&self) -> bool {
        !self.operations.0.is_empty()
    }

    /// Lends the operations out, since the engine may call code that reads the store.
    pub fn swap_operations(&mut self, operations: &mut Operations) {
        std::mem::swap(&mut self.operations, operations);
    }

    /// The roots that the edit adds to a whole document.
    pub fn new_roots(&self, tree: &NodeTree) -> Vec<&str> {
        let mut roots = Vec::new();
        if !tree.mapping.mirrors_document() {
            return roots;
        }
        for operation in &self.operations.0 {
            if let Action::Set(key, _) = &operation.action
                && tree.is_document(operation.node)
            {
                roots.push(key.as_str());
            }
        }
        roots
    }

    pub(super) fn add_duplicate_id(&mut self, node: NodeId) {
        self.duplicate_ids.push(node);
    }

    pub(super) fn duplicate_ids(&self) -> &[NodeId] {
        &self.duplicate_ids
    }

    pub(super) fn add_removed_node(&mut self, node: NodeId) {
        self.removed_nodes.push(node);
    }

    pub(super) fn removed_nodes(&self) -> &[NodeId] {
        &self.removed_nodes
    }

    /// Whether the end of the edit has anything to do or to check.
    #[inline]
    pub fn needs_validation(&self, tree: &NodeTree) -> bool {
        tree.checks.has_due()
            || tree.rereads.has_roots()
            || !self.removed_nodes.is_empty()
            || !self.duplicate_ids.is_empty()
    }

    /// Lets what the edit has done so far repeat ids.
    pub fn allow_repeated_ids(&mut self) {
        self.duplicate_ids.clear();
    }

    /// Takes what the edit has done so far as merged data: it may repeat ids and leave references
    /// dangling, and the checks that it fails are listed as problems.
    pub(super) fn accept_as_merged(&mut self, checks: &mut Checks) {
        checks.move_due_into(&mut self.excused_checks);
        self.duplicate_ids.clear();
        self.removed_nodes.clear();
    }
}
