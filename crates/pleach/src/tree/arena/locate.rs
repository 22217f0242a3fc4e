//! Finding nodes by id, and finding a node again after it has been copied.

use smallvec::SmallVec;

use super::{Arena, DependOn, Facet, NodeId, Slot};
use crate::schema::Shape;
use crate::value::data::Key;

/// A node, and how to find what stands for it once it is gone. Some moves are a removal and an
/// insertion in the document, and the two may arrive apart.
#[derive(Clone)]
pub(crate) struct Locator {
    pub node: NodeId,
    owner: Option<Owner>,
}

/// The node itself or the model that it is a permanent part of, with the fields that lead down.
#[derive(Clone)]
struct Owner {
    id: Key,
    shape: &'static Shape,
    variant: u16,
    fields: SmallVec<[u16; 4]>,
}

/// Two locators lead to one thing if these are equal.
#[derive(PartialEq, Eq, Hash)]
enum Identity<'a> {
    ByOwner { id: &'a Key, shape: *const Shape, fields: &'a [u16] },
    ByNode(NodeId),
}

impl Locator {
    /// It is equal for locators of one thing, even if one was made before a move and one after.
    pub fn identity(&self) -> impl Eq + std::hash::Hash {
        match &self.owner {
            Some(Owner { id, shape, fields, .. }) => {
                Identity::ByOwner { id, shape: *shape, fields }
            }
            None => Identity::ByNode(self.node),
        }
    }
}

impl Arena {
    pub fn locator(&self, node: NodeId) -> Locator {
        Locator { node, owner: self.find_owner(node) }
    }

    fn find_owner(&self, mut node: NodeId) -> Option<Owner> {
        let mut fields = SmallVec::new();
        loop {
            if let (Some(id), Some(variant)) = (self[node].id(), self[node].variant()) {
                return Some(Owner { id, shape: self[node].shape, variant, fields });
            }
            let place = self[node].parent.as_ref()?;
            let Slot::Field(index) = place.slot else { return None };
            if !self.shape_at(place).is_permanent() {
                return None;
            }
            fields.insert(0, index as u16);
            node = place.node;
        }
    }

    /// The live node that `locator` stands for now.
    #[inline]
    pub fn follow(&self, locator: &Locator, depend: &mut DependOn<'_>) -> Option<NodeId> {
        if let Some(node) = self.get(locator.node) {
            depend(locator.node, Facet::Presence);
            if node.live {
                return Some(locator.node);
            }
        }
        self.follow_owner(locator.owner.as_ref()?, depend)
    }

    fn follow_owner(&self, owner: &Owner, depend: &mut DependOn<'_>) -> Option<NodeId> {
        let mut node = self.find(&owner.id, owner.shape, depend)?;
        if self[node].variant() != Some(owner.variant) {
            return None;
        }
        for &field in &owner.fields {
            node = self[node].entry(&Slot::Field(field.into())).node()?;
        }
        depend(node, Facet::Presence);
        Some(node)
    }

    /// The live node of this shape with this id. Of several, every peer picks the one whose path
    /// sorts first.
    pub fn find(&self, id: &str, shape: &Shape, depend: &mut DependOn<'_>) -> Option<NodeId> {
        depend(self.top, Facet::Id(Facet::hash_of(id)));
        let mut live = SmallVec::<[NodeId; 2]>::new();
        for node in self.with_id(id).filter(|&node| self[node].is_a(shape)) {
            depend(node, Facet::Presence);
            if self[node].live {
                live.push(node);
            }
        }
        match live[..] {
            [only] => Some(only),
            _ => live.into_iter().min_by_key(|&node| self.tracked_path_of(node, depend)),
        }
    }

    /// Every node that has `id`, live or not.
    pub fn with_id(&self, id: &str) -> impl Iterator<Item = NodeId> + use<> {
        self.indexes.with_id(&self.nodes, id).into_iter()
    }

    /// The other nodes of the same model with the same id, live or not.
    pub fn others_with_id_of(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let all = self[node].id().map(|id| self.with_id(&id)).into_iter().flatten();
        all.filter(move |&other| other != node && self[other].is_same_model(&self[node]))
    }

    /// `node` if it is live, or else the live copy of it, which has its id.
    pub(in crate::tree) fn live_version_of(&self, node: NodeId) -> Option<NodeId> {
        if self[node].live {
            return Some(node);
        }
        self.others_with_id_of(node)
            .find(|&other| self[other].live && self[other].has_same_fields(&self[node]))
    }
}
