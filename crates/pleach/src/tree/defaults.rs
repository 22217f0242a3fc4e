//! The default for a place. The outermost one wins, so that a default struct keeps its other
//! fields once one of them has been written.

use super::{NodeId, Place, Slot, Tree};
use crate::value::data::{Data, Digest};

impl Tree {
    /// The default with placeholders for ids, which is enough to know that there is one, and
    /// whether it has any.
    pub(super) fn template_at(&self, place: &Place) -> Option<(&'static Data, bool)> {
        let Some(field) = self.field(place) else {
            let template = self.root_default.filter(|_| place.slot == Slot::Top)?;
            return Some((&template.data, template.has_placeholders));
        };
        match self.inherited(place.node) {
            Some((outer, has_placeholders)) => Some((outer.get(field.key)?, has_placeholders)),
            None => field.default().map(|template| (&template.data, template.has_placeholders)),
        }
    }

    fn inherited(&self, node: NodeId) -> Option<(&'static Data, bool)> {
        let place = self[node].parent.as_ref()?;
        let layout = self[node].layout()?;
        self.template_at(place).filter(|(outer, _)| self.shape_at(place).has_layout(outer, layout))
    }

    pub(super) fn default_at(&self, place: &Place) -> Option<Data> {
        let (template, has_placeholders) = self.template_at(place)?;
        if !has_placeholders {
            return Some(template.clone());
        }
        let Some(field) = self.field(place) else {
            return Some(self.root_default?.derive_ids(Digest::default));
        };
        let default = match (self.inherited(place.node), &self[place.node].parent) {
            (Some(_), Some(parent)) => self.default_at(parent)?.get(field.key)?.clone(),
            _ => field.default()?.derive_ids(|| self.stable_path(place)),
        };
        Some(self.with_kept_ids(place, template, default))
    }

    /// Names `place` in a way that all peers agree on and that moves do not change: by keys, up to
    /// the nearest item or entry with an id. A list item without one is named by its container.
    pub fn stable_path(&self, start: &Place) -> Digest {
        let mut digest = Digest::default();
        for place in self.lineage(start) {
            match &place.slot {
                Slot::Field(_) => digest.bytes(self.field(place).map_or("", |field| field.key)),
                Slot::Key(key) => digest.bytes(key.as_bytes()),
                Slot::Top | Slot::Item(_) => &mut digest,
            };
            let owner = &self[place.node];
            match (owner.parent.as_ref().map(|parent| &parent.slot), owner.id(), &owner.container) {
                (Some(Slot::Item(_) | Slot::Key(_)), Some(id), _) => {
                    return digest.tag(b'#').bytes(id.as_bytes()).clone();
                }
                (Some(Slot::Item(_)), None, Some(container)) => {
                    return digest.container_id(container).clone();
                }
                _ => {}
            }
        }
        digest
    }
}
