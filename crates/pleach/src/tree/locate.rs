//! Finding nodes by id, and finding a node again after it has been copied.

use smallvec::SmallVec;

use super::{Facet, NodeId, Place, Slot, Tree};
use crate::Path;
use crate::schema::Shape;
use crate::value::data::Key;

/// Is told what a lookup depended on.
pub(crate) type Track<'a> = dyn FnMut(NodeId, Facet) + 'a;

/// A node, and how to find what stands for it once it is gone: some moves are a removal and an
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

impl Locator {
    /// Equal for locators of one thing, even if one was made before a move and one after.
    pub fn identity(&self) -> impl Eq + std::hash::Hash {
        match &self.owner {
            Some(owner) => Ok((&owner.id, std::ptr::from_ref(owner.shape), &owner.fields)),
            None => Err(self.node),
        }
    }
}

impl Tree {
    pub fn locator(&self, node: NodeId) -> Locator {
        let mut owner = node;
        let mut fields = SmallVec::new();
        loop {
            if let Some((id, layout)) = self[owner].id().zip(self[owner].layout()) {
                return Locator {
                    node,
                    owner: Some(Owner {
                        id,
                        shape: self[owner].shape,
                        variant: layout.variant,
                        fields,
                    }),
                };
            }
            match &self[owner].parent {
                Some(place @ Place { slot: Slot::Field(index), .. })
                    if self.shape_at(place).is_permanent() =>
                {
                    fields.insert(0, *index as u16);
                    owner = place.node;
                }
                _ => return Locator { node, owner: None },
            }
        }
    }

    #[inline]
    pub fn follow(&self, locator: &Locator, track: &mut Track<'_>) -> Option<NodeId> {
        if let Some(node) = self.get(locator.node) {
            track(locator.node, Facet::Presence);
            if node.live {
                return Some(locator.node);
            }
        }
        self.follow_owner(locator.owner.as_ref()?, track)
    }

    fn follow_owner(&self, owner: &Owner, track: &mut Track<'_>) -> Option<NodeId> {
        let node = self.find(&owner.id, owner.shape, track)?;
        self[node].layout().filter(|layout| layout.variant == owner.variant)?;
        let node = owner
            .fields
            .iter()
            .try_fold(node, |node, &field| self[node].entry(&Slot::Field(field.into())).node())?;
        track(node, Facet::Presence);
        Some(node)
    }

    /// The live node of this shape with this id. Of several, every peer picks the one whose path
    /// sorts first.
    pub fn find(&self, id: &str, shape: &Shape, track: &mut Track<'_>) -> Option<NodeId> {
        track(self.top, Facet::Id(Facet::hash_of(id)));
        let candidates = self.with_id(id).filter(|&node| self[node].is_a(shape));
        let live: SmallVec<[NodeId; 2]> = candidates
            .inspect(|&node| track(node, Facet::Presence))
            .filter(|&node| self[node].live)
            .collect();
        match live[..] {
            [only] => Some(only),
            _ => live.into_iter().min_by_key(|&node| self.tracked_path_of(node, track)),
        }
    }

    pub fn tracked_path_of(&self, node: NodeId, track: &mut Track<'_>) -> Path {
        track(node, Facet::Presence);
        self[node].parent.as_ref().map_or_else(Path::root, |place| self.tracked_path(place, track))
    }

    /// A node's presence changes whenever it or an ancestor changes parent, so only the lists on
    /// the way need watching as well.
    pub fn tracked_path(&self, place: &Place, track: &mut Track<'_>) -> Path {
        for place in self.lineage(place).filter(|place| matches!(place.slot, Slot::Item(_))) {
            track(place.node, Facet::Members);
        }
        self.path(place)
    }
}
