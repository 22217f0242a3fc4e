//! Objects and arrays that the document holds as one plain value, where there is no model.
//!
//! The JavaScript that wrote one reads it as a plain value, so it must not become a container. It is
//! mirrored by nodes like any other. `edit/plain_values.rs` writes it.

use crate::schema::FROZEN;
use crate::tree::arena::{Arena, Entry, NodeId, Place, Reason, Slot, Value};
use crate::tree::node_tree::NodeTree;
use crate::value::data::Data;
use crate::value::seq::Count;

/// Whether `entry` shows a node for which the document has a plain value.
pub fn is_plain_value(arena: &Arena, entry: &Entry) -> bool {
    matches!(entry.reason(), Some(Reason::Source))
        && entry.node().is_some_and(|node| arena[node].has_no_model())
}

/// Whether `node` could be in a plain value. It rules most nodes out at little cost.
#[inline]
pub fn may_be_plain(tree: &NodeTree, node: NodeId) -> bool {
    tree.mapping.has_unwritten() && tree[node].has_no_model()
}

/// The place of the outermost plain value that `node` is, or is a part of.
#[inline]
pub fn plain_value_around(tree: &NodeTree, node: NodeId) -> Option<Place> {
    if !may_be_plain(tree, node) {
        return None;
    }
    plain_values_around(tree, node).last().cloned()
}

/// There are several if one is frozen, which is mirrored as plain even inside another. The outermost
/// comes last.
pub fn plain_values_around(tree: &NodeTree, node: NodeId) -> impl Iterator<Item = &Place> {
    let start = if may_be_plain(tree, node) { tree[node].parent.as_ref() } else { None };
    let places = start.into_iter().flat_map(|start| tree.place_and_ancestors(start));
    places.filter(|place| is_plain_value(tree, tree.entry(place)))
}

/// Whether an object or array that is put at `place` is to be plain: if it replaces a plain value, or
/// is a new item among such. So a list of plain records gets no container in it.
pub fn wants_plain_value(tree: &NodeTree, place: &Place) -> bool {
    let entry = tree.entry(place);
    let Slot::Item(item) = place.slot else { return is_plain_value(tree, entry) };
    if !entry.is_vacant() || !may_be_plain(tree, place.node) {
        return is_plain_value(tree, entry);
    }
    let items = tree[place.node].items();
    let index = items.index_of(item, Count::Shown);
    let mut has_neighbour = false;
    for index in [index.checked_sub(1), Some(index)].into_iter().flatten() {
        let found = items.find(index, Count::Shown);
        let Some(neighbour) = found.and_then(|(item, _)| items.get(item)) else { continue };
        // A frozen value is plain whoever wrote it, so it says nothing about the list.
        if !is_plain_value(tree, neighbour) || is_frozen(neighbour) {
            return false;
        }
        has_neighbour = true;
    }
    has_neighbour
}

fn is_frozen(entry: &Entry) -> bool {
    entry.stored().and_then(Value::plain).is_some_and(|data| data.get(FROZEN).is_some())
}

/// A snapshot can hold texts, which a plain value cannot.
pub fn has_text(data: &Data) -> bool {
    matches!(data, Data::Text(_)) || data.children().any(has_text)
}
