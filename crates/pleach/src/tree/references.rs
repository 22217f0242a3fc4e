//! Who refers to a node, and dropping references along with their target.

use super::locate::Track;
use super::{Facet, Input, NodeId, Place, Slot, Tree};
use crate::Result;
use crate::schema::{Form, Leaf, RefShape};
use crate::value::data::Data;

impl Tree {
    pub fn reference_shape(&self, place: &Place) -> Option<&'static RefShape> {
        match &self.shape_at(place).inner().form {
            Form::Leaf(Leaf::Ref(reference)) => Some(reference),
            _ => None,
        }
    }

    /// The live references that name `target`'s id and type.
    pub fn references_to(&self, target: NodeId, track: &mut Track<'_>) -> Vec<Place> {
        let Some(id) = self[target].id() else { return Vec::new() };
        track(self.top, Facet::Referrers(Facet::hash_of(&id)));
        let places = self.index.references.get(&id).into_iter().flatten();
        let same_type = |place: &&Place| {
            self.reference_shape(place)
                .is_some_and(|reference| self[target].is_a(reference.target.get()))
        };
        places
            .filter(same_type)
            .inspect(|place| track(place.node, Facet::Presence))
            .filter(|place| self[place.node].live)
            .cloned()
            .collect()
    }

    /// Removes the references marked `drop_dangling` whose target the open edit has removed.
    pub fn drop_dangling(&mut self) -> Result<()> {
        for index in 0..self.departed.len() {
            let node = self.departed[index];
            if self[node].live || self.namesakes(node).any(|other| self[other].live) {
                continue;
            }
            let mut places = self.references_to(node, &mut |_, _| {});
            places.retain(|place| {
                self.lineage(place)
                    .find_map(|place| self.field(place))
                    .is_some_and(|field| field.drop_dangling)
            });
            places.sort_by_cached_key(|place| self.path(place));
            for place in places {
                match place.slot {
                    Slot::Item(_) | Slot::Key(_) => drop(self.vacate(&place)?),
                    Slot::Field(_) | Slot::Top => self.assign(&place, Input::Data(Data::Null))?,
                }
            }
        }
        Ok(())
    }
}
