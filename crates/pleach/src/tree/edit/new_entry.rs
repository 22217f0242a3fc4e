//! Making the entry for what a user puts somewhere, before it is put there.

use super::plain_values::{entry_inside_plain_value, plain_entry, was_plain_value};
use super::unknown_data::carry_unknown_data;
use super::{Editor, Input, duplicate_id_error};
use crate::document::Raw;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Entry, NodeId, Place, Reason, Slot, Value};
use crate::tree::build;
use crate::tree::read::interpret::{Site, check_key};
use crate::tree::read::layout::lay_out;
use crate::tree::read::{export, plain};
use crate::value::data::{Data, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Result};

pub fn from_input(editor: &mut Editor<'_>, place: &Place, input: Input) -> Result<Entry> {
    match input {
        Input::Data(data) => from_data(editor, place, data),
        Input::Plain(data) if plain::plain_value_around(editor, place.node).is_some() => {
            from_data(editor, place, data)
        }
        Input::Plain(data) => {
            ensure_fits_depth(editor, place, &data)?;
            from_raw(editor, place, &Raw::Plain(data))
        }
        Input::Taken(node) => from_taken_node(editor, place, node),
    }
}

fn from_data(editor: &mut Editor<'_>, place: &Place, data: Data) -> Result<Entry> {
    ensure_fits_depth(editor, place, &data)?;
    if plain::wants_plain_value(editor, place) && !plain::has_text(&data) {
        return from_raw(editor, place, &Raw::Plain(data));
    }
    let raw = lay_out(&data, editor.shape_at(place), editor.profile());
    let earlier_duplicates = editor.transaction.duplicate_ids().len();
    let entry = from_raw(editor, place, &raw)?;
    // A list that repeats an id would silently lose the second item.
    for &node in &editor.transaction.duplicate_ids()[earlier_duplicates..] {
        if editor[node].parent.as_ref().is_some_and(|place| editor.entry(place).masked) {
            let id = editor[node].id().unwrap_or_default();
            return Err(duplicate_id_error(editor, node, &id).under(&editor.path(place)));
        }
    }
    carry_unknown_data(editor, place, entry)
}

fn from_taken_node(editor: &mut Editor<'_>, place: &Place, node: NodeId) -> Result<Entry> {
    if editor[node].parent.is_some() {
        return Err(editor.error_at(
            place,
            ErrorKind::Misuse,
            "the taken node is in the tree again",
        ));
    }
    if plain::plain_value_around(editor, place.node).is_some() {
        return entry_inside_plain_value(editor, place, node);
    }
    check_key(editor, place).map_err(|error| error.under(&editor.path(place)))?;
    let is_plain = !editor.is_fixed(place) && was_plain_value(editor, node);
    // The depth of a container is checked when its operation is made.
    if is_plain || !editor.is_bound() {
        let content = editor.snapshot_of(node);
        ensure_fits_depth(editor, place, &content)?;
    }
    if is_plain {
        return Ok(plain_entry(editor, node));
    }
    // The node may inherit other defaults here.
    if matches!(place.slot, Slot::Field(_)) {
        editor.reread_later(place);
    }
    Ok(Entry::exact(Value::Node(node)))
}

/// An entry with a copy of `original`, and of all in it that the model does not read.
pub fn copy_of(editor: &mut Editor<'_>, place: &Place, original: NodeId) -> Result<Entry> {
    let mut content = export::export_node(editor, original);
    content.visit(&mut |container| container.id = None);
    from_raw(editor, place, &content.into())
}

fn from_raw(editor: &mut Editor<'_>, place: &Place, raw: &Raw) -> Result<Entry> {
    editor.tree.reserve_for(raw);
    let depth = editor.depth(place);
    let entry = build::entry_for(editor, place, Some(raw), depth);
    // The new nodes are freed unless the entry is put in.
    for node in entry.iter().flat_map(Entry::nodes) {
        editor.applier().detach(node);
    }
    if let Some(entry) = entry
        && !matches!(entry.reason(), Some(Reason::Unfit(_)))
    {
        return Ok(entry);
    }
    let read = check_key(editor, place).and_then(|()| Site::at(editor, place, depth).read(raw));
    let error =
        read.err().unwrap_or_else(|| Error::new(ErrorKind::WrongType, "it does not fit here"));
    Err(error.under(&editor.path(place)))
}

pub(super) fn ensure_fits_depth(arena: &Arena, place: &Place, data: &Data) -> Result<()> {
    if data.is_deeper_than(MAX_DEPTH.saturating_sub(arena.depth(place))) {
        return Err(too_deep().under(&arena.path(place)));
    }
    Ok(())
}
