//! What may be freed, and what must not be.
//!
//! Nothing is freed while a view may exist, so a view never dangles. What undo, a cursor or a
//! listener still needs is pinned.

use rustc_hash::FxHashMap;

use super::NodeId;
use crate::value::seq::ItemId;

/// The nodes and tombstones are only candidates. Each is looked at again before it is freed.
#[derive(Default)]
pub(crate) struct PendingFree {
    nodes: Vec<NodeId>,
    tombstones: Vec<(NodeId, ItemId)>,
    pins: FxHashMap<Pin, u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Pin {
    /// The node, and the ids of its characters if it is a text.
    Node(NodeId),
    /// A position in a list.
    Item(NodeId, ItemId),
}

impl PendingFree {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.tombstones.is_empty()
    }

    pub fn add_node(&mut self, node: NodeId) {
        self.nodes.push(node);
    }

    pub fn add_tombstone(&mut self, list: NodeId, item: ItemId) {
        self.tombstones.push((list, item));
    }

    pub fn pop_node(&mut self) -> Option<NodeId> {
        self.nodes.pop()
    }

    pub fn pop_tombstone(&mut self) -> Option<(NodeId, ItemId)> {
        self.tombstones.pop()
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.nodes.shrink_to(capacity);
        self.tombstones.shrink_to(capacity);
    }

    pub(super) fn pin(&mut self, pin: Pin) {
        *self.pins.entry(pin).or_default() += 1;
    }

    /// Returns whether that was the last pin.
    pub(super) fn unpin(&mut self, pin: Pin) -> bool {
        let Some(count) = self.pins.get_mut(&pin) else { return false };
        *count -= 1;
        if *count > 0 {
            return false;
        }
        self.pins.remove(&pin);
        match pin {
            Pin::Node(node) => self.add_node(node),
            Pin::Item(list, item) => self.add_tombstone(list, item),
        }
        true
    }

    pub(super) fn is_pinned(&self, pin: Pin) -> bool {
        self.pins.contains_key(&pin)
    }
}
