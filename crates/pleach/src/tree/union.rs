//! Keeping both sides where two peers made different containers for one place.

use rustc_hash::FxHashSet;

use crate::document::ContainerId;
use crate::tree::arena::{Body, Entry, Node, NodeId, Place, Reason, Slot};
use crate::tree::node_tree::NodeTree;
use crate::value::data::{Data, Key, Object};

/// A place where our tree made a first write, and theirs has a container of its own.
pub(crate) struct Conflict {
    pub parent: ContainerId,
    pub slot: Slot,
    ours: NodeId,
    theirs: NodeId,
}

/// `is_first_write` is given a container's parent, its key and the container itself.
pub(crate) fn find_conflicts(
    ours: &NodeTree,
    theirs: &NodeTree,
    is_first_write: impl Fn(&ContainerId, &str, &ContainerId) -> bool,
) -> Vec<Conflict> {
    let live = ours.iter().filter(|(_, node)| node.live);
    live.filter_map(|(node, _)| conflict_at(ours, theirs, node, &is_first_write)).collect()
}

fn conflict_at(
    ours: &NodeTree,
    theirs: &NodeTree,
    our_node: NodeId,
    is_first_write: impl Fn(&ContainerId, &str, &ContainerId) -> bool,
) -> Option<Conflict> {
    let place = ours[our_node].parent.as_ref()?;
    let container = ours[our_node].container.as_ref()?;
    let parent = ours[place.node].container.as_ref()?;
    let their_parent = &theirs[theirs.node_for(parent)?];
    if matches!(place.slot, Slot::Item(_)) || !are_alike(their_parent, &ours[place.node]) {
        return None;
    }
    let their_entry = their_parent.entry(&place.slot);
    let their_node = stored_node(their_entry)?;
    let is_conflict = theirs[their_node].container.as_ref() != Some(container)
        && matches!(their_entry.reason(), None | Some(Reason::Source))
        && are_alike(&theirs[their_node], &ours[our_node])
        && is_first_write(parent, &ours.stored_key(place), container);
    let slot = place.slot.clone();
    is_conflict.then(|| Conflict {
        parent: parent.clone(),
        slot,
        ours: our_node,
        theirs: their_node,
    })
}

/// The node that `entry` shows, unless that is a default.
fn stored_node(entry: &Entry) -> Option<NodeId> {
    if entry.stored { entry.shown()?.node() } else { None }
}

fn are_alike(first: &Node, second: &Node) -> bool {
    first.shape.is(second.shape)
        && std::mem::discriminant(&first.body) == std::mem::discriminant(&second.body)
        && first.variant() == second.variant()
}

/// Their content at the place of the conflict, and then ours.
pub(crate) fn unite(ours: &mut NodeTree, theirs: &mut NodeTree, conflict: &Conflict) -> Data {
    Union { ours, theirs }.of_nodes(conflict.ours, conflict.theirs)
}

struct Union<'a> {
    ours: &'a mut NodeTree,
    theirs: &'a mut NodeTree,
}

impl Union<'_> {
    /// The two nodes are alike.
    fn of_nodes(&mut self, our_node: NodeId, their_node: NodeId) -> Data {
        let first = self.theirs.snapshot_of(their_node);
        let second = self.ours.snapshot_of(our_node);
        let Node { shape, ref body, .. } = self.ours[our_node];
        match (body, first, second) {
            (Body::Record { .. } | Body::Map { .. }, Data::Object(mut members), _) => {
                self.add_our_members(&mut members, our_node, their_node);
                Data::Object(members)
            }
            (Body::List(_), Data::Array(first), Data::Array(second)) => {
                let id_of = |item: &Data| shape.item().id_in(item);
                let ids: FxHashSet<Key> = first.iter().filter_map(id_of).collect();
                let added =
                    second.iter().filter(|item| id_of(item).is_none_or(|id| !ids.contains(&id)));
                Data::Array(first.iter().chain(added).cloned().collect())
            }
            (Body::Text { .. }, Data::Text(mut first), Data::Text(second)) => {
                first.append(&second);
                Data::Text(first)
            }
            (Body::Counter(_), first, second) => {
                Data::number(first.as_f64().unwrap_or(0.0) + second.as_f64().unwrap_or(0.0))
            }
            (
                Body::Record { .. }
                | Body::Map { .. }
                | Body::List(_)
                | Body::Text { .. }
                | Body::Top(_)
                | Body::Opaque,
                _,
                ours,
            ) => ours,
        }
    }

    /// Adds the members that we have written to theirs. Their id stays.
    fn add_our_members(&mut self, members: &mut Object, our_node: NodeId, their_node: NodeId) {
        for place in self.ours.places_in(our_node) {
            let entry = self.ours.entry(&place);
            let Some(value) = entry.shown().cloned() else { continue };
            if !entry.stored || self.ours.is_id_field(&place) {
                continue;
            }
            let key = match self.ours.field(&place) {
                Some(field) => field.key.into(),
                None => self.ours.stored_key(&place),
            };
            let their_child = stored_node(self.theirs[their_node].entry(&place.slot));
            let united = match (value.node(), their_child) {
                (Some(ours), Some(theirs)) if self.are_one_thing(&place, ours, theirs) => {
                    self.of_nodes(ours, theirs)
                }
                _ => self.ours.snapshot(&value),
            };
            members.set(key, Some(united));
        }
    }

    fn are_one_thing(&self, place: &Place, our_node: NodeId, their_node: NodeId) -> bool {
        let ours = &self.ours[our_node];
        let theirs = &self.theirs[their_node];
        are_alike(theirs, ours)
            && (ours.id() == theirs.id() || self.ours.shape_at(place).is_permanent())
    }
}
