//! Reading a place again from the mirror, when what is stored there may read differently.

use rustc_hash::FxHashSet;

use super::Receiver;
use crate::document::{ContainerId, Raw};
use crate::tree::arena::{NodeId, Reason, Slot};
use crate::tree::kinds::{map, record};
use crate::tree::read::export;

impl Receiver<'_> {
    /// Reads `node` afresh in its place, with one key changed. It may turn out not to fit there.
    pub(in crate::tree) fn reread_with_key(&mut self, node: NodeId, key: &str, raw: Option<Raw>) {
        let Some(place) = self[node].parent.clone() else { return };
        let mut container = export::export_node(self, node);
        container.set(key, raw);
        self.receive_entry(&place, Some(&container.into()));
    }

    /// A change inside something hidden may make it readable, or change what is read from it.
    pub(super) fn reread_later_if_hidden(&mut self, container: &ContainerId) {
        let Some(mut node) = self.node_for(container) else { return };
        if self[node].live {
            return;
        }
        let place = loop {
            let Some(place) = &self[node].parent else { return };
            if self.entry(place).node() != Some(node) {
                break place.clone();
            }
            node = place.node;
        };
        // Under a model's key there is only a tag to be unfit, and no container is a tag.
        let is_tag = matches!(place.slot, Slot::Key(_)) && self[place.node].layout().is_some();
        if !is_tag && matches!(self.entry(&place).reason(), Some(Reason::Source | Reason::Unfit(_)))
        {
            self.tree.rereads.add_place(place);
        }
    }

    /// Reads again all that an edit or a diff has asked to have read again.
    #[inline]
    pub fn reread_pending(&mut self) {
        if !self.tree.rereads.is_empty() {
            self.reread_places();
            map::mask_empty_roots(self);
        }
    }

    fn reread_places(&mut self) {
        let mut done = FxHashSet::default();
        for place in self.tree.rereads.take_places() {
            let is_gone = self.get(place.node).is_none() || self.entry(&place).is_vacant();
            if is_gone || !done.insert(place.clone()) {
                continue;
            }
            match (&place.slot, self.field(&place)) {
                (Slot::Field(index), Some(field)) if !field.aliases.is_empty() => {
                    record::receive_renamed_field(self, place.node, *index, None);
                }
                _ => self.receive_entry(&place, export::export_entry(self, &place).as_ref()),
            }
        }
    }
}
