//! What is done at the end of an edit, before it commits.

use super::{Editor, Input, duplicate_id_error, plain_values};
use crate::Result;
use crate::tree::arena::{NodeId, Slot, references_to};
use crate::tree::kinds::map;
use crate::value::data::Data;

impl Editor<'_> {
    /// The last changes before the checks run. It fails if the edit has repeated an id.
    pub fn prepare_for_checks(&mut self) -> Result<()> {
        self.drop_dangling_references()?;
        map::mask_empty_roots(self);
        for &node in self.transaction.duplicate_ids() {
            if self[node].live && self.is_id_in_use_elsewhere(node) {
                let id = self[node].id().unwrap_or_default();
                return Err(duplicate_id_error(self, node, &id));
            }
        }
        Ok(())
    }

    /// Writes each plain value that the edit has changed.
    #[inline]
    pub fn write_plain_values(&mut self) -> Result<()> {
        if self.mapping.has_unwritten() { plain_values::write_changed(self) } else { Ok(()) }
    }

    fn is_id_in_use_elsewhere(&self, node: NodeId) -> bool {
        self.others_with_id_of(node).any(|other| self[other].live)
    }

    /// Removes the references marked `drop_dangling` whose target the edit has removed.
    fn drop_dangling_references(&mut self) -> Result<()> {
        for index in 0..self.transaction.removed_nodes().len() {
            let node = self.transaction.removed_nodes()[index];
            if self[node].live || self.is_id_in_use_elsewhere(node) {
                continue;
            }
            let mut places = references_to(self, node, &mut |_, _| {});
            places.retain(|place| {
                let field = self.place_and_ancestors(place).find_map(|place| self.field(place));
                field.is_some_and(|field| field.drop_dangling)
            });
            places.sort_by_cached_key(|place| self.path(place));
            for place in places {
                match place.slot {
                    Slot::Item(_) | Slot::Key(_) => {
                        self.remove(&place)?;
                    }
                    Slot::Field(_) | Slot::Top => self.assign(&place, Input::Data(Data::Null))?,
                }
            }
        }
        Ok(())
    }
}
