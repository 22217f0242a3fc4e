//! Freeing what has left the tree.
//!
//! Nothing is freed while a view may exist, so a view never dangles. What undo, a cursor or a
//! listener still needs is pinned.

use rustc_hash::FxHashMap;

use super::{Body, CheckSite, Entry, NodeId, Slot, Tree};
use crate::value::seq::ItemId;

#[derive(Default)]
pub(super) struct Litter {
    /// Candidates only: each is looked at again before it is freed.
    pub nodes: Vec<NodeId>,
    pub tombstones: Vec<(NodeId, ItemId)>,
    pins: FxHashMap<Pin, u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Pin {
    /// The node, and its track if it is a text.
    Node(NodeId),
    /// A position in a list.
    Item(NodeId, ItemId),
}

impl Tree {
    pub fn pin(&mut self, pin: Pin) {
        *self.litter.pins.entry(pin).or_default() += 1;
    }

    pub fn unpin(&mut self, pin: Pin) {
        let Some(count) = self.litter.pins.get_mut(&pin) else { return };
        *count -= 1;
        if *count == 0 {
            self.litter.pins.remove(&pin);
            match pin {
                Pin::Node(node) => {
                    self.litter.nodes.push(node);
                    let above = self
                        .get(node)
                        .filter(|node| !node.live)
                        .and_then(|node| self.lineage(node.parent.as_ref()?).last())
                        .map(|place| place.node);
                    self.litter.nodes.extend(above);
                }
                Pin::Item(list, item) => self.litter.tombstones.push((list, item)),
            }
        }
    }

    #[inline]
    pub fn has_litter(&self) -> bool {
        !self.litter.nodes.is_empty() || !self.litter.tombstones.is_empty()
    }

    pub fn sweep(&mut self) {
        while let Some((list, item)) = self.litter.tombstones.pop() {
            let vacant = self
                .get(list)
                .and_then(|list| list.items().get(item))
                .is_some_and(|entry| entry.is_vacant());
            if vacant && !self.litter.pins.contains_key(&Pin::Item(list, item)) {
                self[list].items_mut().remove(item);
                if let Some(stale) =
                    self[list].snapshot.as_mut().and_then(|cached| cached.stale.as_mut())
                {
                    stale.remove(&Slot::Item(item));
                }
            }
        }
        while let Some(id) = self.litter.nodes.pop() {
            let Some(node) =
                self.nodes.get_mut(id).filter(|_| !self.litter.pins.contains_key(&Pin::Node(id)))
            else {
                continue;
            };
            if let Body::Text { track, .. } = &mut node.body {
                *track = None;
            }
            if node.parent.is_none()
                && id != self.top
                && !(node.id().is_some() && self.has_pinned_field(id))
            {
                self.free(id);
            }
        }
        // A failed edit wakes no hooks, so nothing else would clear what it noted for them.
        if let Some(changes) = &mut self.presence_changes {
            changes.retain(|change| self.nodes.contains_key(change.node));
        }
        self.release_spare_room();
        // What was freed was out of sight already, so no reader needs to hear of it.
        self.touched.clear();
    }

    /// One huge change must not leave its buffers behind for good.
    pub(super) fn release_spare_room(&mut self) {
        const KEPT: usize = 256;
        self.litter.nodes.shrink_to(KEPT);
        self.litter.tombstones.shrink_to(KEPT);
        self.journal.shrink_to(KEPT);
        self.operations.shrink_to(KEPT);
        self.touched.shrink_to(KEPT);
        self.feeds.shrink_notes_to(KEPT);
    }

    /// A field comes back only with its owner, whose id a peer may restore.
    fn has_pinned_field(&self, node: NodeId) -> bool {
        let Body::Record { fields, .. } = &self[node].body else { return false };
        fields.iter().filter_map(Entry::node).any(|child| {
            self.litter.pins.contains_key(&Pin::Node(child)) || self.has_pinned_field(child)
        })
    }

    fn free(&mut self, id: NodeId) {
        let entries: Vec<_> = (self[id].entries())
            .map(|(slot, entry)| {
                let place = id.at(slot);
                (self.index_keys(&place, entry), entry.nodes(), place)
            })
            .collect();
        for (keys, children, place) in entries {
            self.unindex(&place, keys);
            children.for_each(|child| self.cast_off(child));
            if let Slot::Field(field) = place.slot {
                self.aliases.remove(&(id, field));
            }
        }
        if !self.failed_checks.is_empty() {
            for site in CheckSite::all(id, &self.nodes[id]) {
                self.failed_checks.remove(&site);
            }
        }
        self.set_container(id, None);
        if !(self.locals.is_empty() && self.created_nodes.is_empty()) {
            self.locals.remove(&id);
            self.created_nodes.remove(&id);
        }
        self.nodes.remove(id);
    }
}
