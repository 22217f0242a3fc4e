//! Who refers to a node.

use super::{Arena, DependOn, Facet, NodeId, Place};
use crate::schema::{Form, Leaf, RefShape};

pub(crate) fn reference_shape(arena: &Arena, place: &Place) -> Option<&'static RefShape> {
    let Form::Leaf(Leaf::Ref(reference)) = &arena.shape_at(place).inner().form else {
        return None;
    };
    Some(reference)
}

/// The live references that name `target`'s id and type.
pub(crate) fn references_to(
    arena: &Arena,
    target: NodeId,
    depend: &mut DependOn<'_>,
) -> Vec<Place> {
    let Some(id) = arena[target].id() else { return Vec::new() };
    depend(arena.top(), Facet::Referrers(Facet::hash_of(&id)));
    let mut places = Vec::new();
    for place in arena.indexes().references_to(&id) {
        let Some(reference) = reference_shape(arena, place) else { continue };
        if !arena[target].is_a(reference.target.get()) {
            continue;
        }
        depend(place.node, Facet::Presence);
        if arena[place.node].live {
            places.push(place.clone());
        }
    }
    places
}
