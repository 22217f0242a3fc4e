//! Objects and arrays that the document holds as one plain value, where there is no model.
//!
//! The JavaScript that wrote one reads it as a plain value, so it must not become a container. It is
//! mirrored by nodes like any other, and edited through them. Changes to those nodes make no
//! operations: the edit ends by writing the whole value again.

use indexmap::IndexSet;

use super::export::ensure_copyable;
use super::node::Reason;
use super::{Body, Cause, Change, Entry, Input, Mode, NodeId, Place, Slot, Tree, Value};
use crate::Result;
use crate::schema::{FROZEN, Form};
use crate::value::data::Data;
use crate::value::seq::Count;

impl Tree {
    fn has_no_model(&self, node: NodeId) -> bool {
        matches!(self[node].shape.form, Form::Any)
    }

    /// Whether `entry` shows a node for which the document has a plain value.
    pub(super) fn is_plain_value(&self, entry: &Entry) -> bool {
        matches!(entry.reason(), Some(Reason::Source))
            && entry.node().is_some_and(|node| self.has_no_model(node))
    }

    /// The place of the plain value that `node` is, or is a part of.
    pub(super) fn plain_value_around(&self, node: NodeId) -> Option<Place> {
        self.plain_values_around(node).last().cloned()
    }

    /// There are several if one is frozen, which is mirrored as plain even inside another. The
    /// outermost comes last.
    fn plain_values_around(&self, node: NodeId) -> impl Iterator<Item = &Place> {
        let start =
            self[node].parent.as_ref().filter(|_| self.has_unwritten && self.has_no_model(node));
        let places = start.into_iter().flat_map(|start| self.lineage(start));
        places.filter(|place| self.is_plain_value(self.entry(place)))
    }

    /// The node that must be in the document for `node` to be written to.
    pub(super) fn node_to_store(&self, node: NodeId) -> NodeId {
        // Only an edit's changes are in the journal, from which plain values are written.
        let plain = self.plain_value_around(node).filter(|_| self.mode == Mode::Editing);
        plain.map_or(node, |place| place.node)
    }

    /// Whether an object or array that is put at `place` is to be plain: if it replaces a plain value,
    /// or is a new item among such. So a list of plain records gets no container in it.
    pub(super) fn wants_plain_value(&self, place: &Place) -> bool {
        let entry = self.entry(place);
        let list = place.node;
        let Slot::Item(item) = place.slot else { return self.is_plain_value(entry) };
        if !entry.is_vacant() || !self.has_unwritten || !self.has_no_model(list) {
            return self.is_plain_value(entry);
        }
        let items = self[list].items();
        let index = items.index_of(item, Count::Shown);
        let neighbours = [index.checked_sub(1), Some(index)]
            .map(|index| items.get(items.find(index?, Count::Shown)?.0));
        // A frozen value is plain whoever wrote it, so it says nothing about the list.
        let is_frozen = |entry: &Entry| {
            entry.stored().and_then(Value::plain).is_some_and(|data| data.get(FROZEN).is_some())
        };
        let mut neighbours = neighbours.into_iter().flatten().peekable();
        neighbours.peek().is_some()
            && neighbours.all(|entry| self.is_plain_value(entry) && !is_frozen(entry))
    }

    /// Whether a node that the open edit took out was a plain value, or a part of one.
    pub(super) fn was_plain_value(&self, node: NodeId) -> bool {
        if !self.has_unwritten || !self.has_no_model(node) {
            return false;
        }
        let removal = self.journal.iter().rev().find_map(|record| match &record.change {
            Change::Put { place, old, .. } if old.node() == Some(node) => Some((place, old)),
            _ => None,
        });
        removal.is_some_and(|(place, old)| {
            self.is_plain_value(old) || self.plain_value_around(place.node).is_some()
        })
    }

    /// An entry that shows `node`, and stores its content as a plain value.
    pub(super) fn plain_entry(&mut self, node: NodeId) -> Entry {
        let stored = Value::Plain(self.snapshot_of(node).into_plain());
        Entry { value: Some(Value::Node(node)), ..Entry::hiding(stored, Reason::Source) }
    }

    /// The entry for a node that is moved into a plain value. A container cannot be in one, so a copy of
    /// its content goes there, and the node itself stays as it is for undo to put back.
    pub(super) fn entry_inside_plain_value(
        &mut self,
        place: &Place,
        node: NodeId,
    ) -> Result<Entry> {
        if self.was_plain_value(node) {
            self.ensure_fits_depth(place, node)?;
            return Ok(Entry::exact(Value::Node(node)));
        }
        ensure_copyable(&self.export(node), self.depth(place))
            .map_err(|error| error.under(&self.path(place)))?;
        let content = self.snapshot_of(node).into_plain();
        self.entry_from(place, Input::Data(content))
    }

    /// Writes each plain value that the open edit has changed.
    pub fn write_plain_values(&mut self) -> Result<()> {
        if !self.has_unwritten {
            return Ok(());
        }
        let mut changed = IndexSet::new();
        for record in &self.journal {
            changed.extend(self.plain_values_around(record.change.node()).cloned());
            // Undo puts an entry back as it was stored, and its node may have changed since.
            if let Change::Put { new, .. } = &record.change
                && let Some(node) = new.node().filter(|_| self.is_plain_value(new))
            {
                changed.extend(self.plain_values_around(node).cloned());
            }
        }
        for place in changed {
            let Some(node) = self.entry(&place).node() else { continue };
            // A snapshot or an undo can put these in, and they must be read again as plain.
            if self.has_shared_parts(node) {
                self.unsettled.push(place.clone());
            }
            let entry = self.plain_entry(node);
            if stored_data(&entry) == stored_data(self.entry(&place)) {
                continue;
            }
            self.put(place.clone(), entry, Cause::Upkeep);
            if self[place.node].live {
                self.emit_entry(&place, true, false)?;
            }
        }
        Ok(())
    }

    /// Whether `node` is, or holds, a text, a counter or the mirror of a container.
    fn has_shared_parts(&self, node: NodeId) -> bool {
        let node = &self[node];
        node.container.is_some()
            || !matches!(node.body, Body::Map { .. } | Body::List(_))
            || node
                .entries()
                .filter_map(|(_, entry)| entry.node())
                .any(|child| self.has_shared_parts(child))
    }
}

/// A snapshot can hold texts, which a plain value cannot.
pub(super) fn has_text(data: &Data) -> bool {
    matches!(data, Data::Text(_)) || data.children().any(has_text)
}

fn stored_data(entry: &Entry) -> Option<&Data> {
    entry.stored()?.plain()
}
