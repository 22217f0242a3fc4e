//! The tree's invariants, for tests to call after every step.

use super::{Body, NodeId, Tree, Value};
use crate::value::data::Data;

impl Tree {
    /// Says what is wrong with the tree, if anything is.
    pub fn verify(&mut self) -> Result<(), String> {
        for id in self.nodes.keys().collect::<Vec<_>>() {
            self.verify_node(id).map_err(|fault| {
                format!("{:?} ({}): {fault}", self.path_of(id), self[id].shape.type_name)
            })?;
        }
        let is_counted = |&node: &NodeId| {
            let id = self.get(node).and_then(|node| node.id());
            id.is_some_and(|id| {
                self.index.contested.contains(&id) == self.with_id(&id).nth(1).is_some()
            })
        };
        ensure(self.index.ids.iter().all(is_counted), "the index of ids is wrong")?;
        let mapped = |(container, node): (_, &NodeId)| {
            self.get(*node).is_some_and(|node| node.container.as_ref() == Some(container))
        };
        ensure(self.containers.iter().all(mapped), "the index of containers is wrong")?;
        ensure(self.journal.is_empty() && self.operations.is_empty(), "an edit was left open")
    }

    fn verify_node(&mut self, id: NodeId) -> Result<(), String> {
        let node = &self[id];
        if let Some(place) = node.parent.as_ref().filter(|_| !self.grafts.contains(&id)) {
            let entry = self.entry(place);
            ensure(entry.nodes().any(|child| child == id), "its parent does not hold it")?;
            ensure(node.shown == (entry.shown() == Some(&Value::Node(id))), "`shown` is wrong")?;
            ensure(node.live == (node.shown && self[place.node].live), "`live` is wrong")?;
            let written = self.lineage(place).all(|place| self.entry(place).is_exact());
            let mapped =
                node.container.as_ref().and_then(|container| self.node_for(container)) == Some(id);
            ensure(
                !node.live || self.bound.is_none() || written == mapped,
                "its container is wrong",
            )?;
        }
        for (slot, entry) in node.entries() {
            let place = id.at(slot);
            ensure(
                entry.nodes().all(|child| self[child].parent.as_ref() == Some(&place)),
                "a child has another parent",
            )?;
        }
        ensure(
            node.id().is_none_or(|key| self.with_id(&key).any(|other| other == id)),
            "its id is not indexed",
        )?;
        match &node.body {
            Body::List(items) => {
                ensure(items.is_sound(), "its items are out of balance")?;
                ensure(
                    !node.is_keyed() || self.ranks_are_sorted(id),
                    "its items are out of order",
                )?;
            }
            Body::Record { fields, .. } => {
                ensure(fields.iter().all(|field| field.shown().is_some()), "a field has no value")?
            }
            Body::Text { text, track: Some(track) } => {
                ensure(track.len() == text.char_count(), "its track has another length")?
            }
            _ => {}
        }
        if node.snapshot.is_none() {
            return Ok(());
        }
        let cached: Data = self.snapshot_of(id);
        ensure(cached == self.take_snapshot(id), "its snapshot is out of date")
    }
}

fn ensure(holds: bool, fault: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}
