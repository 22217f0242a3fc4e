//! What must be read again from the mirror, once the present edit or diff is complete.

use rustc_hash::FxHashSet;

use crate::tree::arena::{Arena, NodeId, Place, Slot};

#[derive(Default)]
pub(crate) struct Rereads {
    /// Places whose stored value may now read differently.
    places: Vec<Place>,
    /// Roots of a document with no schema that may have become empty, or stopped being so.
    roots: FxHashSet<NodeId>,
}

impl Rereads {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.places.is_empty() && self.roots.is_empty()
    }

    pub fn add_place(&mut self, place: Place) {
        self.places.push(place);
    }

    pub fn take_places(&mut self) -> Vec<Place> {
        std::mem::take(&mut self.places)
    }

    pub fn set_places(&mut self, places: Vec<Place>) {
        self.places = places;
    }

    /// Notes `node` if it is a root of a document with no schema.
    pub fn add_if_root(&mut self, arena: &Arena, node: NodeId) {
        if let Some(Place { node: parent, slot: Slot::Key(_) }) = arena[node].parent
            && arena.is_document(parent)
        {
            self.roots.insert(node);
        }
    }

    #[inline]
    pub fn has_roots(&self) -> bool {
        !self.roots.is_empty()
    }

    pub fn take_roots(&mut self) -> FxHashSet<NodeId> {
        std::mem::take(&mut self.roots)
    }
}
