//! Queueing the operations that bring the document up to date, and the first write to a default.

use super::{Action, Editor, Operation};
use crate::document::Raw;
use crate::schema::Form;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Entry, NodeId, Place, Reason, Slot, Value};
use crate::tree::change::Cause;
use crate::tree::kinds::record;
use crate::tree::read::export::ensure_copyable;
use crate::tree::read::{defaults, export, kept_ids, plain};
use crate::value::data::Data;
use crate::value::seq::Count;
use crate::{ErrorKind, Result};

/// When a key that belongs to the layout reaches the document.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Emit {
    /// It gets an operation of its own.
    Now,
    /// It needs no operation, because its node is about to be written whole.
    WithNode,
}

/// How an entry is written.
#[derive(Clone, Copy)]
pub(crate) struct EntryWrite {
    /// The document had something at its place.
    pub was_stored: bool,
    /// Its container merges with those that other peers make for the same place.
    pub is_mergeable: bool,
}

impl Editor<'_> {
    /// A node inside a plain value needs no operation, since the edit ends by writing that whole.
    pub(in crate::tree) fn emit(&mut self, node: NodeId, action: Action) {
        if self.writes_document() && plain::plain_value_around(self, node).is_none() {
            self.transaction.add_operation(Operation { node, action });
        }
    }

    /// Makes the operation that gives the document what the mirror now has at `place`.
    pub(in crate::tree) fn emit_entry(&mut self, place: &Place, write: EntryWrite) -> Result<()> {
        if !self.writes_document() {
            return Ok(());
        }
        // A plain value that becomes a container is a copy too.
        let is_copy = write.was_stored || !write.is_mergeable;
        if is_copy
            && self.entry(place).is_exact()
            && let Some(node) = self.entry(place).node()
        {
            self.write_out_derived_ids(node);
        }
        let raw = export::export_entry(self, place);
        if let Some(Raw::Container(container)) = &raw {
            ensure_copyable(container, self.depth(place))
                .map_err(|error| error.under(&self.path(place)))?;
        }
        if let Some(action) = self.action_for(place, raw, write) {
            self.emit(place.node, action);
        }
        Ok(())
    }

    fn action_for(&self, place: &Place, raw: Option<Raw>, write: EntryWrite) -> Option<Action> {
        if let Slot::Item(item) = place.slot
            && !self[place.node].is_keyed()
        {
            let index = self[place.node].items().index_of(item, Count::Stored);
            return Some(match raw {
                Some(Raw::Container(container)) if write.is_mergeable => {
                    Action::EnsureItem(index, *container)
                }
                Some(raw) if write.was_stored => Action::Replace(index, raw),
                Some(raw) => Action::Insert(index, raw),
                None => Action::Remove(index),
            });
        }
        let key = self.stored_key(place);
        match raw {
            Some(Raw::Container(container)) if write.is_mergeable && !self.is_fixed(place) => {
                Some(Action::Ensure(key, *container))
            }
            Some(raw) => Some(Action::Set(key, raw)),
            None if write.was_stored && matches!(place.slot, Slot::Field(_) | Slot::Key(_)) => {
                Some(Action::Delete(key))
            }
            None => None,
        }
    }

    /// Sets a key that belongs to the layout and not to the model, such as an order key.
    pub(in crate::tree) fn write_extra(&mut self, node: NodeId, key: &str, data: Data, emit: Emit) {
        let entry = Entry::hiding(Value::Plain(data.clone()), Reason::Unknown);
        self.put(node.key(key), entry, Cause::Bookkeeping);
        if emit == Emit::Now {
            self.emit(node, Action::Set(key.into(), Raw::Plain(data)));
        }
    }

    /// Makes sure that `node` is in the document, so that it can be written to. If it is a default,
    /// this is its first write.
    pub fn ensure_stored(&mut self, node: NodeId) -> Result<()> {
        self.ensure_writable(node)?;
        if self.writes_document() {
            self.write_identity_of_root();
        }
        if !self.mapping.has_unwritten() {
            return Ok(());
        }
        // A plain value is written from the journal, in which a detached node's changes are not.
        match plain::plain_value_around(self, node) {
            Some(place) if !self.is_detached => self.store_with_ancestors(place.node),
            _ => self.store_with_ancestors(node),
        }
    }

    /// Nothing encloses the root, so no first write of a parent gives it its tags and id.
    fn write_identity_of_root(&mut self) {
        if let Form::Record(model) = &self[self.top()].shape.form
            && (model.id.is_some() || model.name.is_some())
            && let Some(root) = self.entry(&self.root()).node()
            && !self.is_document(root)
        {
            record::write_identity(self, root, Emit::Now);
        }
    }

    fn store_with_ancestors(&mut self, node: NodeId) -> Result<()> {
        if self.writes_document() && self[node].container.is_some() {
            return Ok(());
        }
        let Some(place) = self[node].parent.clone() else { return Ok(()) };
        self.store_with_ancestors(place.node)?;
        let entry = self.entry(&place);
        if entry.is_exact() {
            return Ok(());
        }
        if self.writes_document() && self.is_fixed(&place) {
            let cause = "the document's root of this name is of another type";
            return Err(self.error_at(&place, ErrorKind::WrongType, cause));
        }
        let was_stored = entry.stored;
        self.put(place.clone(), Entry::exact(Value::Node(node)), Cause::Bookkeeping);
        self.emit_entry(&place, EntryWrite { was_stored, is_mergeable: true })?;
        record::write_identity(self, node, Emit::Now);
        Ok(())
    }

    /// The ids in defaults may derive from where a node is, so a copy of it has them written out.
    fn write_out_derived_ids(&mut self, node: NodeId) {
        for place in self.places_in(node) {
            let entry = self.entry(&place);
            let child = entry.node();
            let shows_derived_ids = !entry.is_exact()
                && defaults::template_at(self, &place).is_some_and(|template| template.has_ids);
            if shows_derived_ids && entry.stored {
                // What the document has is kept, so the default cannot be written over it.
                self.keep_ids_beside(&place);
                self.reread_later(&place);
                continue;
            }
            if shows_derived_ids {
                let stored = Entry { stored: true, ..entry.clone() };
                self.put(place.clone(), stored, Cause::Bookkeeping);
                if let Some(child) = child {
                    record::write_identity(self, child, Emit::WithNode);
                }
            }
            if let Some(child) = child
                && self.entry(&place).is_exact()
            {
                self.write_out_derived_ids(child);
            }
        }
    }

    fn keep_ids_beside(&mut self, place: &Place) {
        let Some(value) = self.entry(place).value.clone() else { return };
        let shown = self.tree.snapshot(&value);
        if let Some(ids) = kept_ids::ids_to_keep(self, place, &shown) {
            self.write_extra(place.node, kept_ids::KEY, Data::Object(ids), Emit::WithNode);
        }
    }
}
