//! Putting an entry in its place, and keeping parents, liveness and the indexes right.

use smallvec::SmallVec;

use super::Applier;
use crate::tree::arena::{Body, Entry, Facet, IndexKeys, NodeId, Place, Slot, Value};
use crate::tree::observe::{PresenceChange, Source};

impl Applier<'_> {
    /// Swaps `new` in, attaches its nodes, and detaches those of the entry that was there. No reader
    /// of the place is told, so by itself this is for a node that is being built.
    #[inline]
    pub fn install(&mut self, place: &Place, new: Entry) {
        // Most entries are plain fields, which have no nodes and are in no index.
        if let (Body::Record { record, fields, .. }, &Slot::Field(index)) =
            (&mut self.tree.arena.node_mut(place.node).body, &place.slot)
            && fields[index].is_plain()
            && new.is_plain()
            && !record.fields[index].is_indexed()
        {
            fields[index] = new;
        } else {
            self.install_and_attach(place, new);
        }
    }

    fn install_and_attach(&mut self, place: &Place, new: Entry) {
        let nodes = SmallVec::<[NodeId; 2]>::from_iter(new.nodes());
        let shown = new.shown().and_then(Value::node);
        if let Slot::Item(item) = place.slot
            && new.is_vacant()
        {
            self.tree.arena.pending_free().add_tombstone(place.node, item);
        }
        let old = self.swap_indexed(place, new);
        for node in old.nodes().filter(|node| !nodes.contains(node)) {
            self.detach(node);
        }
        for node in nodes {
            self.attach(node, place, shown == Some(node));
        }
    }

    pub fn attach(&mut self, id: NodeId, place: &Place, is_shown: bool) {
        let node = self.tree.arena.node_mut(id);
        node.parent = Some(place.clone());
        node.shown = is_shown;
        self.set_live(id, is_shown && self.tree[place.node].live);
    }

    /// Leaves a node with no parent. It is freed later, unless it is attached again or pinned.
    pub fn detach(&mut self, id: NodeId) {
        let node = self.tree.arena.node_mut(id);
        node.parent = None;
        node.shown = false;
        self.set_live(id, false);
        self.tree.arena.pending_free().add_node(id);
    }

    /// Swaps `new` in, and updates the indexes but not the parents.
    pub fn swap_indexed(&mut self, place: &Place, new: Entry) -> Entry {
        let added = IndexKeys::of(self.tree, place, &new);
        let old = self.tree.arena.node_mut(place.node).swap(&place.slot, new);
        let removed = IndexKeys::of(self.tree, place, &old);
        // One problem may have given way to another, which its readers must hear of.
        if added != removed || added.is_problem {
            self.remove_from_indexes(place, removed);
            self.add_to_indexes(place, added);
        }
        old
    }

    pub fn add_to_indexes(&mut self, place: &Place, keys: IndexKeys) {
        self.invalidate_indexes(&keys);
        let is_repeated_id = self.tree.arena.add_to_indexes(place, keys);
        if is_repeated_id {
            self.tree.invalidate(self.tree.top(), Facet::Problems);
            if let Some(transaction) = &mut self.transaction {
                transaction.add_duplicate_id(place.node);
            }
        }
    }

    pub(super) fn remove_from_indexes(&mut self, place: &Place, keys: IndexKeys) {
        self.invalidate_indexes(&keys);
        let was_repeated_id = self.tree.arena.remove_from_indexes(place, keys);
        if was_repeated_id {
            self.tree.invalidate(self.tree.top(), Facet::Problems);
        }
    }

    fn invalidate_indexes(&mut self, keys: &IndexKeys) {
        let top = self.tree.top();
        if self.tree[top].observed.get() == 0 {
            return;
        }
        if let Some(id) = &keys.id {
            self.tree.invalidate(top, Facet::Id(Facet::hash_of(id)));
        }
        if let Some(id) = &keys.reference {
            self.tree.invalidate(top, Facet::Referrers(Facet::hash_of(id)));
        }
        if keys.is_problem {
            self.tree.invalidate(top, Facet::Problems);
        }
    }

    fn set_live(&mut self, subtree: NodeId, is_live: bool) {
        if self.tree[subtree].live == is_live {
            return;
        }
        let mut pending = SmallVec::<[NodeId; 4]>::from_slice(&[subtree]);
        while let Some(node) = pending.pop() {
            self.tree.arena.node_mut(node).live = is_live;
            self.tree.invalidate(node, Facet::Presence);
            if self.tree.presence_log.is_open() && self.tree[node].layout().is_some() {
                self.log_presence(node, subtree);
            }
            if is_live {
                self.tree.checks.queue_all(node, &self.tree.arena[node]);
            } else {
                self.note_removal(node);
            }
            self.tree[node].push_children(&mut pending);
        }
    }

    fn log_presence(&mut self, node: NodeId, subtree: NodeId) {
        let source = if self.transaction.is_some() { Source::New } else { Source::Existing };
        let is_arrival = self.tree[node].live;
        self.tree.presence_log.push(PresenceChange { node, subtree, is_arrival, source });
        self.tree.invalidate(self.tree.top(), Facet::PresenceLog);
    }

    fn note_removal(&mut self, node: NodeId) {
        if self.tree[node].has_feeds {
            self.tree.feeds.note_detached(node);
        }
        if let Some(transaction) = &mut self.transaction
            && self.tree.indexes().has_references()
        {
            transaction.add_removed_node(node);
        }
    }
}
