//! Keeping a node when the document gives it another container, so that its handles carry on.

use std::borrow::Cow;

use rustc_hash::FxHashSet;

use super::Receiver;
use crate::document::{Container, Content, Raw};
use crate::tree::arena::{Body, Entry, Node, NodeId, Place, Slot};
use crate::tree::kinds::{counter, list, map, record, text};
use crate::tree::read::export;
use crate::tree::read::interpret::Found;
use crate::value::data::Key;

impl Receiver<'_> {
    /// The node in `place`, or one with the same id that was lately removed. Where an engine cannot
    /// move, that is what a move looks like.
    pub(super) fn find_reusable(&self, place: &Place, found: &Found<'_>) -> Option<NodeId> {
        let id = found.id();
        if let Some(node) = self.entry(place).node()
            && can_adopt(&self[node], found)
            && self.stands_for(node, place, found, &id)
        {
            return Some(node);
        }
        let is_free = |node: NodeId| self[node].parent.is_none() && can_adopt(&self[node], found);
        if let Some(&node) = self.created.and_then(|created| created.get(place))
            && found.container.id.is_some()
            && is_free(node)
            && self[node].id() == id
        {
            return Some(node);
        }
        let is_ancestor = |node| self.place_and_ancestors(place).any(|above| above.node == node);
        self.with_id(&id?).find(|&node| is_free(node) && !is_ancestor(node))
    }

    /// Whether the node at `place` is the same thing as `found`, which has the id `id`.
    fn stands_for(&self, node: NodeId, place: &Place, found: &Found<'_>, id: &Option<Key>) -> bool {
        let container = &found.container.id;
        let node = &self[node];
        if place.slot == Slot::Top || (container.is_some() && node.container == *container) {
            return true;
        }
        match (id, node.id()) {
            (Some(id), Some(own_id)) => *id == own_id,
            _ => self.is_permanent_field(place) || container.is_none() || node.container.is_none(),
        }
    }

    /// Makes `node` mirror another container, changing only what differs.
    pub(super) fn adopt(&mut self, node: NodeId, found: &Found<'_>, depth: usize) {
        let container = &*found.container;
        self.tree.set_container(node, container.id.clone());
        self.tree.arena.node_mut(node).kind = container.kind;
        let depth = depth + 1;
        match self[node].body {
            Body::Record { .. } => {
                self.remove_keys_not_in(node, container);
                record::fill(self, node, container, depth, Self::put_entry);
            }
            Body::Map { .. } => {
                self.remove_keys_not_in(node, container);
                map::fill(self, node, container, depth, Self::put_entry);
            }
            Body::Counter(_) => {
                self.remove_keys_not_in(node, container);
                counter::adopt(self, node, container, depth);
            }
            Body::List(_) => list::adopt(self, node, container, depth),
            Body::Text { .. } => text::adopt(self, node, container),
            Body::Top(_) | Body::Opaque => {}
        }
    }

    fn remove_keys_not_in(&mut self, node: NodeId, container: &Container) {
        let kept: FxHashSet<_> = container.entries().iter().map(|(key, _)| key).collect();
        let slots = self[node].entries().map(|(slot, _)| slot);
        let removed: Vec<_> =
            slots.filter(|slot| slot.key().is_some_and(|key| !kept.contains(key))).collect();
        for slot in removed {
            self.put_entry(node.at(slot), Entry::default());
        }
    }

    /// Gives the nodes that undo may put back the layout of the document that is now bound.
    pub fn lay_out_removed_nodes(&mut self) {
        let is_removed = |(id, node): &(NodeId, &Node)| node.parent.is_none() && *id != self.top();
        let removed: Vec<_> = self.iter().filter(is_removed).map(|(id, _)| id).collect();
        for node in removed {
            let profile = self.profile();
            let Raw::Container(container) = export::transcribe_node(self.tree, node, profile)
            else {
                self.tree.arena.node_mut(node).body = Body::Opaque;
                continue;
            };
            let container = Cow::Borrowed(&*container);
            let found = Found { container, shape: self[node].shape, layout: self[node].layout() };
            self.adopt(node, &found, 0);
        }
    }
}

fn can_adopt(node: &Node, found: &Found<'_>) -> bool {
    if !node.shape.is(found.shape) || node.variant() != found.layout.map(|layout| layout.variant) {
        return false;
    }
    // With a model the shape decides the kind of node, and with none the container does.
    let content = &found.container.content;
    let is_same_kind = match node.body {
        Body::Map { .. } => matches!(content, Content::Map(_)),
        Body::List(_) => matches!(content, Content::List(_)),
        Body::Text { .. } => matches!(content, Content::Text(_)),
        Body::Counter(_) => matches!(content, Content::Counter(_)),
        Body::Record { .. } | Body::Top(_) | Body::Opaque => false,
    };
    is_same_kind || !node.has_no_model()
}
