//! Which moves of an undo step cannot be taken back, because someone has moved the node again.

use rustc_hash::{FxHashMap, FxHashSet};

use super::replay::successor;
use super::{Change, NodeId, Place, Record, Slot, Tree};
use crate::value::seq::Count;

/// The nodes that `records` moved and that are no longer where they were put.
///
/// A move to another list or map is recorded as a removal and an insertion, in either order. With
/// `apply` those have two nodes of one id, and then both are in the result.
pub(super) fn moved_since(tree: &Tree, records: &[Record]) -> FxHashSet<NodeId> {
    let mut removed_from = FxHashMap::<NodeId, &Place>::default();
    let mut inserted = FxHashMap::<Place, NodeId>::default();
    for record in records {
        match &record.change {
            Change::Put { place, old, new } => {
                let was_inserted_by_step = inserted.remove(place).is_some();
                if let Some(node) = old.node().filter(|_| !was_inserted_by_step) {
                    removed_from.insert(node, place);
                }
                if let Some(node) = new.node() {
                    inserted.insert(place.clone(), node);
                }
            }
            &Change::Move { list, from, to } => {
                if let Some(node) = inserted.remove(&list.at(Slot::Item(from))) {
                    inserted.insert(list.at(Slot::Item(to)), node);
                }
            }
            _ => {}
        }
    }

    let mut moved = FxHashSet::default();
    for (destination, node) in inserted {
        let came_from_elsewhere =
            |other: &NodeId| removed_from.get(other).is_some_and(|source| **source != destination);
        let original = std::iter::once(node).chain(tree.namesakes(node)).find(came_from_elsewhere);
        if let Some(original) = original.filter(|_| has_left(tree, node, &destination)) {
            moved.extend([node, original]);
        }
    }
    moved
}

fn has_left(tree: &Tree, node: NodeId, destination: &Place) -> bool {
    // The step itself may have removed the destination, which undoing it brings back first.
    let Some(owner) = successor(tree, destination.node) else { return false };
    let Some(place) = successor(tree, node).and_then(|node| tree[node].parent.as_ref()) else {
        return true;
    };
    match (&destination.slot, &place.slot) {
        _ if place.node != owner => true,
        // A peer's copy of the item can stand on either side of the tombstone that it left.
        (&Slot::Item(recorded), &Slot::Item(present)) => {
            let index_of = |item| tree[owner].items().index_of(item, Count::Shown);
            !(index_of(present)..=index_of(present) + 1).contains(&index_of(recorded))
        }
        (recorded, present) => recorded != present,
    }
}
