//! The tree's invariants, for tests to check after every step.

use crate::Result;
use crate::tree::arena::{Body, Node, NodeId, Place, Value};
use crate::tree::kinds::list;
use crate::tree::node_tree::NodeTree;

/// Says what is wrong with the tree, if anything is.
pub(crate) fn verify(tree: &mut NodeTree) -> Result<(), String> {
    let nodes: Vec<_> = tree.iter().map(|(id, _)| id).collect();
    for id in nodes {
        verify_node(tree, id).map_err(|fault| {
            format!("{:?} ({}): {fault}", tree.path_of(id), tree[id].shape.type_name)
        })?;
    }
    for node in tree.indexes().nodes_with_ids() {
        let id =
            tree.get(node).and_then(Node::id).ok_or("the index of ids has a node with none")?;
        let is_repeated = tree.with_id(&id).nth(1).is_some();
        ensure(
            tree.indexes().repeated_ids().contains(&id) == is_repeated,
            "the index of ids is wrong",
        )?;
    }
    for (container, &node) in tree.mapping.containers() {
        let is_mapped =
            tree.get(node).is_some_and(|node| node.container.as_ref() == Some(container));
        ensure(is_mapped, "the index of containers is wrong")?;
    }
    Ok(())
}

fn verify_node(tree: &mut NodeTree, id: NodeId) -> Result<(), String> {
    let node = &tree[id];
    if let Some(place) = &node.parent
        && !tree.is_computed_root(id)
    {
        verify_place(tree, id, place)?;
    }
    for (slot, entry) in node.entries() {
        let place = id.at(slot);
        let holds_own_children =
            entry.nodes().all(|child| tree[child].parent.as_ref() == Some(&place));
        ensure(holds_own_children, "a child has another parent")?;
    }
    let is_indexed = node.id().is_none_or(|key| tree.with_id(&key).any(|other| other == id));
    ensure(is_indexed, "its id is not indexed")?;
    match &node.body {
        Body::List(items) => {
            ensure(items.is_sound(), "its items are out of balance")?;
            ensure(!node.is_keyed() || list::is_in_order(tree, id), "its items are out of order")?;
        }
        Body::Record { fields, .. } => {
            ensure(fields.iter().all(|field| field.shown().is_some()), "a field has no value")?;
        }
        Body::Text { text, track: Some(track) } => {
            ensure(track.len() == text.char_count(), "it has more or fewer ids than characters")?;
        }
        Body::Text { track: None, .. }
        | Body::Map { .. }
        | Body::Counter(_)
        | Body::Top(_)
        | Body::Opaque => {}
    }
    if !tree[id].has_cached_snapshot() {
        return Ok(());
    }
    let cached = tree.snapshot_of(id);
    ensure(cached == tree.arena.build_snapshot(id), "its snapshot is out of date")
}

fn verify_place(tree: &NodeTree, id: NodeId, place: &Place) -> Result<(), String> {
    let node = &tree[id];
    let entry = tree.entry(place);
    ensure(entry.nodes().any(|child| child == id), "its parent does not hold it")?;
    ensure(node.shown == (entry.shown() == Some(&Value::Node(id))), "`shown` is wrong")?;
    ensure(node.live == (node.shown && tree[place.node].live), "`live` is wrong")?;
    let is_written = tree.place_and_ancestors(place).all(|place| tree.entry(place).is_exact());
    let is_mapped =
        node.container.as_ref().and_then(|container| tree.node_for(container)) == Some(id);
    ensure(!node.live || !tree.is_bound() || is_written == is_mapped, "its container is wrong")
}

fn ensure(holds: bool, fault: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}
