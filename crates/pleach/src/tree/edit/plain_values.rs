//! Editing an object or array that the document holds as one plain value.
//!
//! It is edited through its nodes like any other. Those changes make no operations, and the edit ends
//! by writing the whole value again.

use indexmap::IndexSet;

use super::new_entry::ensure_fits_depth;
use super::{Editor, EntryWrite, Input, new_entry};
use crate::Result;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, Entry, NodeId, Place, Reason, Value};
use crate::tree::change::{Cause, Change};
use crate::tree::read::export::ensure_copyable;
use crate::tree::read::{export, plain};
use crate::value::data::Data;

/// Whether a node that the edit took out was a plain value, or a part of one.
pub fn was_plain_value(editor: &Editor<'_>, node: NodeId) -> bool {
    if !plain::may_be_plain(editor, node) {
        return false;
    }
    for record in editor.journal().iter().rev() {
        if let Change::Put { place, old, .. } = &record.change
            && old.node() == Some(node)
        {
            return plain::is_plain_value(editor, old)
                || plain::plain_value_around(editor, place.node).is_some();
        }
    }
    false
}

/// An entry that shows `node`, and stores its content as a plain value.
pub fn plain_entry(editor: &mut Editor<'_>, node: NodeId) -> Entry {
    let stored = Value::Plain(editor.snapshot_of(node).into_plain());
    Entry { value: Some(Value::Node(node)), ..Entry::hiding(stored, Reason::Source) }
}

/// The entry for a node that is moved into a plain value. A container cannot be in one, so a copy of
/// its content goes there, and the node itself stays as it is for undo to put back.
pub fn entry_inside_plain_value(
    editor: &mut Editor<'_>,
    place: &Place,
    node: NodeId,
) -> Result<Entry> {
    let content = editor.snapshot_of(node);
    if was_plain_value(editor, node) {
        ensure_fits_depth(editor, place, &content)?;
        return Ok(Entry::exact(Value::Node(node)));
    }
    ensure_copyable(&export::export_node(editor, node), editor.depth(place))
        .map_err(|error| error.under(&editor.path(place)))?;
    new_entry::from_input(editor, place, Input::Data(content.into_plain()))
}

/// Writes each plain value that the edit has changed.
pub fn write_changed(editor: &mut Editor<'_>) -> Result<()> {
    for place in changed_plain_values(editor) {
        let Some(node) = editor.entry(&place).node() else { continue };
        // A snapshot or an undo can put these in, and they must be read again as plain.
        if has_shared_parts(editor, node) {
            editor.reread_later(&place);
        }
        let entry = plain_entry(editor, node);
        if stored_data(&entry) == stored_data(editor.entry(&place)) {
            continue;
        }
        editor.put(place.clone(), entry, Cause::Bookkeeping);
        if editor[place.node].live {
            editor.emit_entry(&place, EntryWrite { was_stored: true, is_mergeable: false })?;
        }
    }
    Ok(())
}

fn changed_plain_values(editor: &Editor<'_>) -> IndexSet<Place> {
    let mut changed = IndexSet::new();
    for record in editor.journal() {
        changed.extend(plain::plain_values_around(editor, record.change.node()).cloned());
        // Undo puts an entry back as it was stored, and its node may have changed since.
        if let Change::Put { new, .. } = &record.change
            && let Some(node) = new.node()
            && plain::is_plain_value(editor, new)
        {
            changed.extend(plain::plain_values_around(editor, node).cloned());
        }
    }
    changed
}

/// Whether `node` is, or holds, the mirror of a container or a kind that JSON lacks.
fn has_shared_parts(arena: &Arena, node: NodeId) -> bool {
    let node = &arena[node];
    let is_json = match node.body {
        Body::Map { .. } | Body::List(_) => true,
        Body::Text { .. }
        | Body::Counter(_)
        | Body::Record { .. }
        | Body::Top(_)
        | Body::Opaque => false,
    };
    let mut children = node.entries().filter_map(|(_, entry)| entry.node());
    node.container.is_some() || !is_json || children.any(|child| has_shared_parts(arena, child))
}

fn stored_data(entry: &Entry) -> Option<&Data> {
    entry.stored()?.plain()
}
