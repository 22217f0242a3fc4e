//! Freeing the nodes and tombstones that have left the tree and are not pinned.

use super::Applier;
use crate::tree::arena::{Arena, Body, Entry, IndexKeys, NodeId, Pin, Slot};
use crate::tree::kinds::text;
use crate::tree::node_tree::NodeTree;

/// No view may exist. `on_free` is given each node that is freed.
pub(crate) fn free_unused(tree: &mut NodeTree, mut on_free: impl FnMut(NodeId)) {
    while let Some((list, item)) = tree.arena.pending_free().pop_tombstone() {
        let entry = tree.get(list).and_then(|list| list.items().get(item));
        if entry.is_some_and(Entry::is_vacant) && !tree.is_pinned(Pin::Item(list, item)) {
            tree.arena.remove_tombstone(list, item);
        }
    }
    while let Some(node) = tree.arena.pending_free().pop_node() {
        if tree.get(node).is_none() || tree.is_pinned(Pin::Node(node)) {
            continue;
        }
        text::forget_character_ids(&mut tree.arena, node);
        if is_unreachable(tree, node) {
            free_node(tree, node);
            on_free(node);
        }
    }
    tree.presence_log.forget_freed_nodes(&tree.arena);
    tree.release_spare_room();
    // What was freed was out of sight already, so no reader needs to hear of it.
    tree.invalidations.truncate(0);
}

fn is_unreachable(arena: &Arena, node: NodeId) -> bool {
    if arena[node].parent.is_some() || node == arena.top() {
        return false;
    }
    // A pinned field comes back only with its owner, whose id a peer may restore.
    arena[node].id().is_none() || !has_pinned_field(arena, node)
}

fn has_pinned_field(arena: &Arena, node: NodeId) -> bool {
    let Body::Record { fields, .. } = &arena[node].body else { return false };
    let mut children = fields.iter().filter_map(Entry::node);
    children.any(|child| arena.is_pinned(Pin::Node(child)) || has_pinned_field(arena, child))
}

fn free_node(tree: &mut NodeTree, node: NodeId) {
    let mut applier = Applier::new(tree, None);
    for place in applier.places_in(node) {
        let entry = applier.entry(&place);
        let children = entry.nodes();
        let keys = IndexKeys::of(&applier, &place, entry);
        applier.remove_from_indexes(&place, keys);
        for child in children {
            applier.detach(child);
        }
        if let Slot::Field(field) = place.slot {
            applier.tree.mapping.set_key_in_use(node, field, 0);
        }
    }
    tree.checks.forget_node(node, &tree.arena[node]);
    tree.set_container(node, None);
    tree.arena.remove(node);
}
