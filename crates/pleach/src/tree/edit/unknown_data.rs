//! Keeping what the model does not read when a node is put in again as a value.
//!
//! A value knows nothing of such data. So where a new node has the id of one that is, or just was, in
//! the tree, it starts as a copy of that one and is then reconciled.

use rustc_hash::FxHashSet;

use super::reconcile::can_become;
use super::{Editor, new_entry};
use crate::Result;
use crate::schema::ORDER_KEY;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, Entry, NodeId, Place, Slot, Value};
use crate::tree::change::Cause;
use crate::tree::node_tree::NodeTree;
use crate::value::data::Data;

/// `entry` is new, and is about to be put at `place`.
pub fn carry_unknown_data(editor: &mut Editor<'_>, place: &Place, entry: Entry) -> Result<Entry> {
    let Some(fresh) = entry.node() else { return Ok(entry) };
    if !entry.is_exact() || editor.indexes().repeated_ids().is_empty() {
        return Ok(entry);
    }
    let mut editor = editor.for_detached_nodes();
    let node = replace_with_copies(&mut editor, place, fresh, &mut FxHashSet::default())?;
    Ok(Entry::exact(Value::Node(node)))
}

/// Returns the node to use in place of `fresh`. `copied` has the originals that have been used.
fn replace_with_copies(
    editor: &mut Editor<'_>,
    place: &Place,
    fresh: NodeId,
    copied: &mut FxHashSet<NodeId>,
) -> Result<NodeId> {
    if editor.others_with_id_of(fresh).next().is_some() {
        let data = editor.snapshot_of(fresh);
        if let Some(original) = find_original(editor, fresh, &data)
            && copied.insert(original)
        {
            let copy = new_entry::copy_of(editor, place, original)?.node().unwrap_or(fresh);
            editor.reconcile_node(copy, &data)?;
            return Ok(copy);
        }
    }
    let exact = editor[fresh].entries().filter(|(_, entry)| entry.is_exact());
    let children: Vec<_> =
        exact.filter_map(|(slot, entry)| Some((fresh.at(slot), entry.node()?))).collect();
    for (place, child) in children {
        let node = replace_with_copies(editor, &place, child, copied)?;
        if node != child {
            let order_key = editor.entry(&child.key(ORDER_KEY)).clone();
            editor.put(node.key(ORDER_KEY), order_key, Cause::Bookkeeping);
            editor.put(place, Entry::exact(Value::Node(node)), Cause::Bookkeeping);
        }
    }
    Ok(fresh)
}

/// A node with the id of `fresh`, whose value is `data`, that has something to keep.
fn find_original(tree: &NodeTree, fresh: NodeId, data: &Data) -> Option<NodeId> {
    tree.others_with_id_of(fresh).find(|&id| {
        let node = &tree[id];
        let was_in_tree = node.live || node.container.is_some();
        was_in_tree
            && node.shape.is(tree[fresh].shape)
            && can_become(node, data)
            && (holds_unknown_data(tree, id) || uses_old_keys(tree, id))
    })
}

/// Whether a field in the subtree is stored under an alias, where older peers look for it.
fn uses_old_keys(tree: &NodeTree, node: NodeId) -> bool {
    if !tree.mapping.has_aliases_in_use() {
        return false;
    }
    tree[node].entries().any(|(slot, entry)| {
        matches!(slot, Slot::Field(index) if tree.mapping.is_stored_under_alias(node, index))
            || entry.node().is_some_and(|child| uses_old_keys(tree, child))
    })
}

pub fn holds_unknown_data(arena: &Arena, node: NodeId) -> bool {
    let is_counter = matches!(arena[node].body, Body::Counter(_));
    arena[node].entries().any(|(slot, entry)| match slot {
        // A counter's shares and an item's order key belong to the layout.
        Slot::Key(key) if is_counter || key == ORDER_KEY => false,
        _ => {
            entry.hidden.is_some()
                || entry.node().is_some_and(|child| holds_unknown_data(arena, child))
        }
    })
}
