//! The nodes of one tree, and how to find them.
//!
//! The arena knows nothing of documents, edits or observers.

mod entry;
mod facet;
mod indexes;
mod locate;
mod node;
mod path;
mod pending_free;
mod references;
mod snapshot;

use std::ops::Index;

pub(crate) use entry::{Entry, Hidden, Place, Reason, Slot};
pub use entry::{NodeId, Value};
pub(crate) use facet::{DependOn, Facet};
pub(crate) use indexes::{IndexKeys, Indexes};
pub(crate) use locate::Locator;
pub(crate) use node::{Body, Node};
pub(crate) use pending_free::{PendingFree, Pin};
pub(crate) use references::{reference_shape, references_to};
use rustc_hash::FxHashSet;
use slotmap::SlotMap;

use crate::document::{ContainerId, Kind};
use crate::schema::{Field, Shape};
use crate::value::data::Key;
use crate::value::seq::ItemId;
use crate::{Error, ErrorKind};

pub(crate) struct Arena {
    nodes: SlotMap<NodeId, Node>,
    /// The node above the root, so that the root has a place like any other value.
    top: NodeId,
    indexes: Indexes,
    pending_free: PendingFree,
    /// The roots of computed subtrees, which their parents do not hold.
    computed_roots: FxHashSet<NodeId>,
    /// Whether some model has another flattened into it.
    has_parts: bool,
}

impl Arena {
    pub(in crate::tree) fn new(root_shape: &'static Shape) -> Self {
        let mut top = Node::new(root_shape, Kind::Other, Body::Top(Box::default()), None);
        top.live = true;
        let mut nodes = SlotMap::with_key();
        let top = nodes.insert(top);
        Self {
            nodes,
            top,
            indexes: Indexes::default(),
            pending_free: PendingFree::default(),
            computed_roots: FxHashSet::default(),
            has_parts: root_shape.features().has_parts,
        }
    }

    #[inline]
    pub fn top(&self) -> NodeId {
        self.top
    }

    pub fn root(&self) -> Place {
        self.top.at(Slot::Top)
    }

    #[inline]
    pub fn has_parts(&self) -> bool {
        self.has_parts
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn get(&self, node: NodeId) -> Option<&Node> {
        self.nodes.get(node)
    }

    pub fn is_live(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|node| node.live)
    }

    #[inline]
    pub fn entry(&self, place: &Place) -> &Entry {
        self[place.node].entry(&place.slot)
    }

    #[inline]
    pub fn field(&self, place: &Place) -> Option<&'static Field> {
        let Slot::Field(index) = place.slot else { return None };
        self[place.node].layout()?.record.fields.get(index)
    }

    pub(in crate::tree) fn is_id_field(&self, place: &Place) -> bool {
        self.field(place).is_some_and(|field| field.is_id)
    }

    /// The place of a model's id field, if it has one.
    pub(in crate::tree) fn id_field_of(&self, node: NodeId) -> Option<Place> {
        let index = self[node].layout()?.record.id?;
        Some(node.at(Slot::Field(index)))
    }

    /// The id of the node at `place`.
    pub(in crate::tree) fn id_at(&self, place: &Place) -> Option<Key> {
        self[self.entry(place).node()?].id()
    }

    /// What the model wants at `place`.
    pub fn shape_at(&self, place: &Place) -> &'static Shape {
        match (self.field(place), &place.slot) {
            (Some(field), _) => field.shape.get(),
            (None, Slot::Top) => self[place.node].shape,
            (None, _) => self[place.node].shape.item(),
        }
    }

    /// Whether `place` is a field that holds one container for good.
    pub(in crate::tree) fn is_permanent_field(&self, place: &Place) -> bool {
        matches!(place.slot, Slot::Field(_)) && self.shape_at(place).is_permanent()
    }

    /// The places of all of a node's entries, shown or not.
    pub(in crate::tree) fn places_in(&self, node: NodeId) -> Vec<Place> {
        self[node].entries().map(|(slot, _)| node.at(slot)).collect()
    }

    /// Whether `node` stands for a whole document, so that its entries are the document's roots.
    pub(in crate::tree) fn is_document(&self, node: NodeId) -> bool {
        matches!(self[node].container, Some(ContainerId::Document))
    }

    /// Whether the container at `place` is one that the document cannot replace.
    pub(in crate::tree) fn is_fixed(&self, place: &Place) -> bool {
        place.slot == Slot::Top || self.is_document(place.node)
    }

    pub(in crate::tree) fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.nodes.iter()
    }

    pub(in crate::tree) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        self.nodes.values_mut()
    }

    #[inline]
    pub(in crate::tree) fn node_mut(&mut self, node: NodeId) -> &mut Node {
        &mut self.nodes[node]
    }

    #[inline]
    pub(in crate::tree) fn insert(&mut self, node: Node) -> NodeId {
        self.nodes.insert(node)
    }

    pub(in crate::tree) fn remove(&mut self, node: NodeId) {
        self.nodes.remove(node);
    }

    /// Adds a vacant item to a list. It is freed later unless something is put in it.
    pub(in crate::tree) fn add_tombstone(&mut self, list: NodeId, after: Option<ItemId>) -> ItemId {
        let item = self.nodes[list].items_mut().insert_after(after, Entry::default());
        self.pending_free.add_tombstone(list, item);
        item
    }

    pub(in crate::tree) fn reserve(&mut self, nodes: usize, ids: usize) {
        self.nodes.reserve(nodes);
        self.indexes.reserve_ids(&self.nodes, ids);
    }

    #[inline]
    pub(in crate::tree) fn indexes(&self) -> &Indexes {
        &self.indexes
    }

    /// Returns whether another node has the id in `keys`.
    pub(in crate::tree) fn add_to_indexes(&mut self, place: &Place, keys: IndexKeys) -> bool {
        self.indexes.add(&self.nodes, place, keys)
    }

    /// Returns whether another node has the id in `keys`.
    pub(in crate::tree) fn remove_from_indexes(&mut self, place: &Place, keys: IndexKeys) -> bool {
        self.indexes.remove(&self.nodes, place, keys)
    }

    /// Whether [`free_unused`](crate::tree::free_unused) has anything to look at.
    #[inline]
    pub fn has_pending_free(&self) -> bool {
        !self.pending_free.is_empty()
    }

    #[inline]
    pub(in crate::tree) fn pending_free(&mut self) -> &mut PendingFree {
        &mut self.pending_free
    }

    pub(in crate::tree) fn pin(&mut self, pin: Pin) {
        self.pending_free.pin(pin);
    }

    pub(in crate::tree) fn unpin(&mut self, pin: Pin) {
        let was_last_pin = self.pending_free.unpin(pin);
        // A pinned field keeps the removed model around it, so that model is looked at again too.
        if was_last_pin
            && let Pin::Node(node) = pin
            && let Some(Node { live: false, parent: Some(parent), .. }) = self.get(node)
            && let Some(outermost) = self.place_and_ancestors(parent).last()
        {
            self.pending_free.add_node(outermost.node);
        }
    }

    pub(in crate::tree) fn is_pinned(&self, pin: Pin) -> bool {
        self.pending_free.is_pinned(pin)
    }

    pub(in crate::tree) fn add_computed_root(&mut self, root: NodeId, shape: &'static Shape) {
        self.has_parts |= shape.features().has_parts;
        self.computed_roots.insert(root);
    }

    /// Returns whether it was one.
    pub(in crate::tree) fn remove_computed_root(&mut self, root: NodeId) -> bool {
        self.computed_roots.remove(&root)
    }

    pub(in crate::tree) fn is_computed_root(&self, node: NodeId) -> bool {
        self.computed_roots.contains(&node)
    }
}

impl Index<NodeId> for Arena {
    type Output = Node;

    #[inline]
    fn index(&self, node: NodeId) -> &Node {
        &self.nodes[node]
    }
}

pub(crate) fn gone() -> Error {
    Error::new(ErrorKind::Gone, "the node is no longer in the tree")
}
