//! Which models have come and gone since their hooks last ran, and which of them are new.
//!
//! Hooks may write only on a new node. Any other has been through its hooks already, on this peer or
//! another, and to run them again would change state that was only put back or moved.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Facet, Mode, NodeId, Tree};
use crate::value::data::Digest;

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
    subtree: NodeId,
    is_arrival: bool,
    source: Source,
}

impl Tree {
    /// Called as `node` becomes live or stops being so.
    pub(super) fn note_presence(&mut self, node: NodeId, subtree: NodeId) {
        let source = if self.mode == Mode::Receiving { Source::Existing } else { Source::New };
        let change = PresenceChange { node, subtree, is_arrival: self[node].live, source };
        if let Some(changes) = &mut self.presence_changes {
            changes.push(change);
        }
        self.touch(self.top, Facet::Hooks);
    }

    pub fn presence_change_count(&self) -> usize {
        self.presence_changes.as_ref().map_or(0, Vec::len)
    }

    /// Says where the nodes are from that have come in since there were `count` changes.
    pub fn set_source_since(&mut self, count: usize, source: Source) {
        for change in self.presence_changes.iter_mut().flatten().skip(count) {
            change.source = source;
        }
    }

    /// Each node that has come or gone, once, with parents before their children.
    pub fn take_presence_changes(&mut self) -> IndexMap<NodeId, Source> {
        let changes = self.presence_changes.as_mut().map(std::mem::take).unwrap_or_default();
        let mut sources = IndexMap::new();
        for PresenceChange { node, source, .. } in changes {
            let known = sources.entry(node).or_insert(source);
            // Until a node's hooks have first run, what counts is how it first came.
            if self.created_nodes.contains(&node) {
                *known = source;
            }
        }
        sources
    }

    /// At the end of an edit, finds the new nodes that are copies of what it took out: those with the
    /// same id, and of those with none, the ones that are inside such a copy or have the same content.
    pub fn note_copied_moves(&mut self) {
        let has_removed = || self.journal.iter().any(|record| record.removed_node().is_some());
        if self.presence_change_count() == 0 || !has_removed() {
            return;
        }
        let mut changes = self.presence_changes.take().unwrap_or_default();
        let mut seen = FxHashSet::default();
        let mut departed = FxHashSet::default();
        let mut arrivals = Vec::new();
        for change in changes.iter_mut().filter(|change| seen.insert(change.node)) {
            let was_made_here = change.is_arrival && change.source == Source::New;
            match self.get(change.node).map(|node| node.live) {
                Some(true) if was_made_here => arrivals.push(change),
                Some(false) if !was_made_here => drop(departed.insert(change.node)),
                _ => {}
            }
        }
        if !arrivals.is_empty() {
            self.mark_copies(arrivals, &departed);
        }
        self.presence_changes = Some(changes);
    }

    fn mark_copies(&mut self, arrivals: Vec<&mut PresenceChange>, departed: &FxHashSet<NodeId>) {
        let contents: FxHashSet<_> =
            departed.iter().filter_map(|&node| self.content_key(node)).collect();
        // For each copy, the subtree that it came with.
        let mut copies = FxHashMap::default();
        for arrival in arrivals {
            let node = arrival.node;
            let is_in_copy = self
                .owner_of(node)
                .is_some_and(|owner| copies.get(&owner) == Some(&arrival.subtree));
            let is_copy = if self[node].id().is_some() {
                self.namesakes(node).any(|other| departed.contains(&other))
            } else {
                is_in_copy || self.content_key(node).is_some_and(|key| contents.contains(&key))
            };
            if is_copy {
                // Only the top of a moved subtree has a new owner to tell.
                arrival.source = if is_in_copy { Source::Existing } else { Source::Moved };
                copies.insert(node, arrival.subtree);
            }
        }
    }

    /// A hash of the type and content of a model that has hooks and no id.
    fn content_key(&mut self, node: NodeId) -> Option<u64> {
        let has_hooks = self[node].behaviours().any(|behaviour| behaviour.has_own_hooks());
        if !has_hooks || self[node].id().is_some() {
            return None;
        }
        let content = self.snapshot_of(node);
        Some(Digest::default().bytes(self[node].shape.type_name).data(&content).finish())
    }

    /// The nearest model above `node`.
    pub fn owner_of(&self, node: NodeId) -> Option<NodeId> {
        self.lineage(self[node].parent.as_ref()?)
            .map(|place| place.node)
            .find(|&above| self[above].layout().is_some())
    }
}
