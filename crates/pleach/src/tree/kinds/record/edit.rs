//! This peer's changes to a model as a whole, and fitting a user's value to the node that takes it.

use super::{SetTags, tag_entry};
use crate::document::Raw;
use crate::schema::{Field, Form, Layout, MODEL_TYPE, Shape, conform_over};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, Entry, Node, NodeId, Place, Slot, Value};
use crate::tree::change::{Cause, Change};
use crate::tree::edit::{Action, Editor, Emit};
use crate::tree::node_tree::NodeTree;
use crate::tree::read::defaults;
use crate::value::data::Data;
use crate::{Error, ErrorKind, Result};

/// Writes the tags and the id of a model that was a default, without which mobx-keystone cannot read
/// it. Any other node is left alone.
pub(in crate::tree) fn write_identity(editor: &mut Editor<'_>, node: NodeId, emit: Emit) {
    let Body::Record { record, variant, tags: old, .. } = editor[node].body else { return };
    if let Some(place) = editor.id_field_of(node)
        && let Entry { stored: false, value: Some(Value::Plain(id)), .. } = editor.entry(&place)
    {
        let id = id.clone();
        if emit == Emit::Now {
            editor.emit(node, Action::Set(editor.stored_key(&place), Raw::Plain(id.clone())));
        }
        editor.put(place, Entry::exact(Value::Plain(id)), Cause::Bookkeeping);
    }
    let mut new = old;
    let tags = editor[node].shape.tags(Layout { record, variant });
    for (is_stored, tag) in new.iter_mut().zip(tags) {
        let Some(tag @ (key, _)) = tag else { continue };
        // A root with another model's name keeps it.
        if *is_stored || editor.entry(&node.key(key)).stored {
            continue;
        }
        if emit == Emit::Now {
            let (key, name) = tag_entry(tag);
            editor.emit(node, Action::Set(key, name));
        }
        *is_stored = true;
    }
    if new != old {
        editor.apply(Change::Tags(SetTags { node, old, new }), Cause::Bookkeeping);
    }
}

/// Whether `data` is the same struct or variant as `node`.
pub(in crate::tree) fn has_layout_of(node: &Node, data: &Data) -> bool {
    matches!(data, Data::Object(_))
        && node.layout().is_some_and(|layout| node.shape.has_layout(data, layout))
}

pub(in crate::tree) fn can_become(node: &Node, data: &Data) -> bool {
    has_layout_of(node, data) && node.id() == node.shape.id_in(data)
}

pub(in crate::tree) fn reconcile(
    editor: &mut Editor<'_>,
    node: NodeId,
    fields: &[Field],
    wanted: &Data,
) -> Result<()> {
    for (index, field) in fields.iter().enumerate() {
        if let Some(value) = wanted.get(field.key) {
            editor.reconcile(&node.at(Slot::Field(index)), value)?;
        }
    }
    Ok(())
}

pub(in crate::tree) fn id_cannot_change(arena: &Arena, node: NodeId) -> Error {
    let id = arena[node].id().unwrap_or_default();
    arena.error_in(node, ErrorKind::ImmutableId, format!("the id {id:?} cannot change"))
}

/// Fills in what a user's JSON leaves out, as `place` would if the document lacked it.
pub(crate) fn complete(
    tree: &NodeTree,
    place: &Place,
    data: Data,
    shape: &'static Shape,
) -> Result<Data> {
    let is_declared_type = tree.shape_at(place).inner().is(shape);
    let default = if is_declared_type { defaults::default_at(tree, place) } else { None };
    let has_no_id = matches!(&shape.form, Form::Record(record) if record.id.is_none());
    let data = if has_no_id { data } else { with_own_id(tree, place, data) };
    conform_over(&data, shape, default.as_ref())
}

/// A user's JSON for a model need not repeat the id that it has.
pub(in crate::tree) fn with_own_id(arena: &Arena, place: &Place, mut data: Data) -> Data {
    if let Data::Object(members) = &mut data
        && let Some(node) = arena.entry(place).node()
        && let Some(id_place) = arena.id_field_of(node)
        && let Some(field) = arena.field(&id_place)
        && field.keys().all(|key| members.get(key).is_none())
    {
        let id = arena.entry(&id_place).shown().and_then(Value::plain);
        members.set(field.key.into(), id.cloned());
    }
    data
}

/// A struct that a variant wraps is stored with the variant's tag, and one that is flattened with its
/// owner's id. This adds what a value of `shape` therefore lacks.
pub(crate) fn in_own_variant(arena: &Arena, node: NodeId, mut data: Data, shape: &Shape) -> Data {
    let node = &arena[node];
    if let (Data::Object(members), Some(layout)) = (&mut data, node.layout())
        && !node.shape.is(shape)
    {
        for (key, name) in node.shape.tags(layout).into_iter().flatten() {
            members.set(key.into(), Some(name.into()));
        }
        if let Some(place) = &node.parent {
            return with_own_id(arena, place, data);
        }
    }
    data
}

/// The reverse of [`in_own_variant`].
pub(crate) fn out_of_variant(node: &Node, mut data: Data, shape: &Shape) -> Data {
    let Form::Record(wanted) = &shape.form else { return data };
    if node.layout().is_some_and(|layout| layout.record.has_part(shape)) {
        let fields = wanted.fields.iter();
        let fields = fields.filter_map(|field| Some((field.key, data.get(field.key)?.clone())));
        let members = fields.chain(wanted.name.map(|name| (MODEL_TYPE, name.into())));
        return Data::Object(members.map(|(key, value)| (key.into(), value)).collect());
    }
    if let (Form::Union(union), Data::Object(members)) = (&node.shape.form, &mut data) {
        let name = if union.tag == MODEL_TYPE { wanted.name } else { None };
        members.set(union.tag.into(), name.map(Data::from));
    }
    data
}
