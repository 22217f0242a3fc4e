//! Setting and removing a field, a map entry or a list item.

use super::unknown_data::holds_unknown_data;
use super::{Action, Editor, Emit, EntryWrite, Input, new_entry};
use crate::document::Raw;
use crate::schema::ORDER_KEY;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Entry, Place, Slot, Value};
use crate::tree::change::Cause;
use crate::tree::kinds::{list, map};
use crate::tree::read::plain;
use crate::value::data::Data;
use crate::{ErrorKind, Result};

impl Editor<'_> {
    /// Sets `place` as a setter does. A permanent container is changed in place, so that other
    /// peers' edits in it survive. Anything else is replaced whole.
    pub fn assign(&mut self, place: &Place, input: Input) -> Result<()> {
        self.ensure_writable(place.node)?;
        match input {
            Input::Data(data) if self.is_simple_overwrite(place, &data) => {
                self.overwrite(place, data)
            }
            input => self.assign_any(place, input),
        }
    }

    /// Most edits put one simple value in place of another, which needs no laying out or building.
    fn is_simple_overwrite(&self, place: &Place, data: &Data) -> bool {
        let Some(field) = self.field(place) else { return false };
        self.entry(place).is_plain()
            && !field.is_id
            && field.aliases.is_empty()
            && field.shape.get().reads_as_is(data)
    }

    fn overwrite(&mut self, place: &Place, data: Data) -> Result<()> {
        if matches!(&self.entry(place).value, Some(Value::Plain(old)) if *old == data) {
            return Ok(());
        }
        self.ensure_stored(place.node)?;
        if self.writes_document() {
            self.emit(place.node, Action::Set(self.stored_key(place), Raw::Plain(data.clone())));
        }
        self.put(place.clone(), Entry::exact(Value::Plain(data)), Cause::User);
        Ok(())
    }

    fn assign_any(&mut self, place: &Place, input: Input) -> Result<()> {
        let is_fixed = self.is_fixed(place);
        let is_permanent = is_fixed || self.is_permanent_field(place);
        let data = match input {
            Input::Data(data) => data,
            Input::Plain(data) if is_fixed => data,
            // A value would leave behind what the model does not read.
            Input::Taken(node) if is_fixed || (is_permanent && !holds_unknown_data(self, node)) => {
                self.snapshot_of(node)
            }
            Input::Plain(_) | Input::Taken(_) => return self.replace(place, input),
        };
        let has_same_id =
            self.id_at(place).is_some_and(|id| self.shape_at(place).id_in(&data) == Some(id));
        match self.entry(place).shown().and_then(Value::node) {
            Some(current) if !is_permanent && !has_same_id => {
                if self.snapshot_of(current) == data {
                    return Ok(());
                }
                self.replace(place, Input::Data(data))
            }
            _ => self.reconcile(place, &data),
        }
    }

    /// Puts a new entry at `place`, whatever is there.
    pub(in crate::tree) fn replace(&mut self, place: &Place, input: Input) -> Result<()> {
        let entry = new_entry::from_input(self, place, input)?;
        self.write(place, entry, Cause::User)
    }

    /// Empties a list item or a map entry, and returns what it showed.
    pub fn remove(&mut self, place: &Place) -> Result<Option<Value>> {
        self.ensure_writable(place.node)?;
        let Some(value) = self.entry(place).shown().cloned() else { return Ok(None) };
        if let Value::Node(root) = value
            && self.is_document(place.node)
        {
            return map::empty_root(self, place, root);
        }
        self.write(place, Entry::default(), Cause::User)?;
        Ok(Some(value))
    }

    /// Puts `new` at `place`, in the tree and in the document.
    pub(in crate::tree) fn write(&mut self, place: &Place, new: Entry, cause: Cause) -> Result<()> {
        self.ensure_stored(place.node)?;
        self.ensure_replaceable(place, &new)?;
        let was_stored = self.entry(place).stored;
        let old_key = self.stored_key(place);
        if new.stored {
            self.overwrite_first_writes(place);
        }
        if let Slot::Item(item) = place.slot {
            list::make_room_for(self, place.node, item, new.node())?;
        }
        // Once the field's present key is gone, one of its older keys may be read.
        if !new.stored && self.field(place).is_some_and(|field| !field.aliases.is_empty()) {
            self.reread_later(place);
        }
        let node = new.node();
        let is_mergeable = matches!(cause, Cause::Creation(_));
        self.put(place.clone(), new, cause);

        let is_in_keyed_list = self[place.node].is_keyed();
        match (node, &place.slot) {
            (Some(_), &Slot::Item(item)) if is_in_keyed_list => {
                list::give_order_key(self, place.node, item, Emit::WithNode)?;
            }
            // A model that comes from a keyed list leaves its order key behind.
            (Some(node), _) if self[node].layout().is_some() => {
                self.put(node.key(ORDER_KEY), Entry::default(), Cause::Bookkeeping);
            }
            _ => {}
        }
        if was_stored && is_in_keyed_list && old_key != self.stored_key(place) {
            self.emit(place.node, Action::Delete(old_key));
        }
        self.emit_entry(place, EntryWrite { was_stored, is_mergeable })
    }

    fn ensure_replaceable(&self, place: &Place, new: &Entry) -> Result<()> {
        if !self.writes_document() || !self.is_fixed(place) {
            return Ok(());
        }
        let is_new_key = matches!(place.slot, Slot::Key(_)) && self.entry(place).is_vacant();
        if is_new_key && new.is_exact() && new.node().is_some() {
            return Ok(());
        }
        let cause = "a root of a document is a map, list or text for good: its content can change, \
                     but not its type";
        Err(self.error_at(place, ErrorKind::Unsupported, cause))
    }

    /// If `place` shows a node that has no container yet, a peer's first edit to it makes one, which
    /// would compete with an assignment. So the assignment makes that container and overwrites it.
    fn overwrite_first_writes(&mut self, place: &Place) {
        let entry = self.entry(place);
        if let Some(node) = entry.node()
            && !entry.is_exact()
            && !plain::is_plain_value(self, entry)
            && !self.is_fixed(place)
            && !matches!(place.slot, Slot::Item(_))
        {
            self.emit(place.node, Action::EnsureEmpty(self.stored_key(place), self[node].kind));
        }
    }
}
