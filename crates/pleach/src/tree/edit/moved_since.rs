//! Which moves of an undo step cannot be taken back, because someone has moved the node again.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::tree::arena::{Arena, NodeId, Place, Slot};
use crate::tree::change::{Change, RecordedChange};
use crate::tree::kinds::list;
use crate::value::seq::Count;

/// The nodes that `records` moved and that are no longer where they were put.
///
/// A move to another list or map is recorded as a removal and an insertion, in either order. With
/// `apply` those have two nodes of one id, and then both are in the result.
pub(super) fn moved_since(arena: &Arena, records: &[RecordedChange]) -> FxHashSet<NodeId> {
    let mut removed_from = FxHashMap::<NodeId, &Place>::default();
    let mut inserted = FxHashMap::<Place, NodeId>::default();
    for record in records {
        match &record.change {
            Change::Put { place, old, new } => {
                let was_inserted_by_step = inserted.remove(place).is_some();
                if !was_inserted_by_step && let Some(node) = old.node() {
                    removed_from.insert(node, place);
                }
                if let Some(node) = new.node() {
                    inserted.insert(place.clone(), node);
                }
            }
            &Change::Move(list::Move { list, from, to }) => {
                if let Some(node) = inserted.remove(&list.at(Slot::Item(from))) {
                    inserted.insert(list.at(Slot::Item(to)), node);
                }
            }
            Change::Splice(_) | Change::Mark(_) | Change::Add(_) | Change::Tags(_) => {}
        }
    }

    let mut moved = FxHashSet::default();
    for (destination, node) in inserted {
        let came_from_elsewhere =
            |other: &NodeId| removed_from.get(other).is_some_and(|source| **source != destination);
        let original =
            std::iter::once(node).chain(arena.others_with_id_of(node)).find(came_from_elsewhere);
        if let Some(original) = original
            && has_left(arena, node, &destination)
        {
            moved.extend([node, original]);
        }
    }
    moved
}

fn has_left(arena: &Arena, node: NodeId, destination: &Place) -> bool {
    // The step itself may have removed the destination, which undoing it brings back first.
    let Some(owner) = arena.live_version_of(destination.node) else { return false };
    let Some(place) = arena.live_version_of(node).and_then(|node| arena[node].parent.as_ref())
    else {
        return true;
    };
    if place.node != owner {
        return true;
    }
    match (&destination.slot, &place.slot) {
        // A peer's copy of the item can stand on either side of the tombstone that it left.
        (&Slot::Item(recorded), &Slot::Item(present)) => {
            let index_of = |item| arena[owner].items().index_of(item, Count::Shown);
            !(index_of(present)..=index_of(present) + 1).contains(&index_of(recorded))
        }
        (recorded, present) => recorded != present,
    }
}
