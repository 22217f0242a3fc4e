//! Keeping both sides where two peers made different containers for one place.

use rustc_hash::FxHashSet;

use super::{Body, NodeId, Place, Slot, Tree, Value};
use crate::document::ContainerId;
use crate::value::data::{Data, Key};

/// A place where this tree made a first write, and another has a container of its own.
pub(crate) struct Clash {
    pub parent: ContainerId,
    pub slot: Slot,
    ours: NodeId,
    theirs: NodeId,
}

impl Tree {
    /// `is_first_write` is given a container's parent, its key and itself.
    pub fn clashes_with(
        &self,
        other: &Self,
        is_first_write: impl Fn(&ContainerId, &str, &ContainerId) -> bool,
    ) -> Vec<Clash> {
        let clash = |(ours, node): (NodeId, &super::Node)| {
            let place = node.parent.as_ref().filter(|_| node.live)?;
            let container = node.container.as_ref()?;
            let parent = self[place.node]
                .container
                .as_ref()
                .filter(|_| !matches!(place.slot, Slot::Item(_)))?;
            let there =
                other.node_for(parent).filter(|&there| other.is_like(there, self, place.node))?;
            let theirs = Some(other[there].entry(&place.slot))
                .filter(|entry| entry.stored)?
                .shown()?
                .node()?;
            let clashes = other[theirs].container.as_ref() != Some(container)
                && other[there]
                    .entry(&place.slot)
                    .reason()
                    .is_none_or(|reason| matches!(reason, super::node::Reason::Source))
                && other.is_like(theirs, self, ours)
                && is_first_write(parent, &self.stored_key(place), container);
            clashes.then(|| Clash {
                parent: parent.clone(),
                slot: place.slot.clone(),
                ours,
                theirs,
            })
        };
        self.nodes.iter().filter_map(clash).collect()
    }

    fn is_like(&self, node: NodeId, other: &Self, there: NodeId) -> bool {
        let node = &self[node];
        let there = &other[there];
        node.shape.is(there.shape)
            && std::mem::discriminant(&node.body) == std::mem::discriminant(&there.body)
            && node.layout().map(|layout| layout.variant)
                == there.layout().map(|layout| layout.variant)
    }

    /// The other side's content, and then ours.
    pub fn unite(&mut self, other: &mut Self, clash: &Clash) -> Data {
        self.union(clash.ours, other, clash.theirs)
    }

    fn union(&mut self, ours: NodeId, other: &mut Self, theirs: NodeId) -> Data {
        let own = self.snapshot_of(ours);
        let shape = self[ours].shape;
        match (other.snapshot_of(theirs), own) {
            (Data::Array(first), Data::Array(second)) => {
                let ids: FxHashSet<Key> =
                    first.iter().filter_map(|item| shape.item().id_in(item)).collect();
                let is_new =
                    |item: &&Data| shape.item().id_in(item).is_none_or(|id| !ids.contains(&id));
                Data::Array(first.iter().chain(second.iter().filter(is_new)).cloned().collect())
            }
            (Data::Text(mut first), Data::Text(second)) => {
                first.append(&second);
                Data::Text(first)
            }
            (Data::Object(mut members), _) => {
                let written = self[ours].entries().filter(|(_, entry)| entry.stored);
                let written: Vec<_> = written
                    .filter_map(|(slot, entry)| Some((ours.at(slot), entry.shown()?.clone())))
                    .collect();
                for (place, value) in written {
                    let key = self
                        .field(&place)
                        .map_or_else(|| self.stored_key(&place), |field| field.key.into());
                    if let Some(united) = self.member_union(&place, &value, other, theirs) {
                        members.set(key, Some(united));
                    }
                }
                Data::Object(members)
            }
            (first, second) if matches!(self[ours].body, Body::Counter(_)) => {
                Data::number(first.as_f64().unwrap_or(0.0) + second.as_f64().unwrap_or(0.0))
            }
            (_, own) => own,
        }
    }

    /// `None` if theirs stays.
    fn member_union(
        &mut self,
        place: &Place,
        value: &Value,
        other: &mut Self,
        owner: NodeId,
    ) -> Option<Data> {
        if self.is_id_field(place) {
            return None;
        }
        let theirs = Some(other[owner].entry(&place.slot))
            .filter(|entry| entry.stored)
            .and_then(|entry| entry.shown()?.node());
        let is_one_thing = |&(ours, theirs): &(NodeId, NodeId)| {
            other.is_like(theirs, self, ours)
                && (self[ours].id() == other[theirs].id() || self.shape_at(place).is_permanent())
        };
        Some(match value.node().zip(theirs).filter(is_one_thing) {
            Some((ours, theirs)) => self.union(ours, other, theirs),
            None => self.snapshot(value),
        })
    }

    /// Makes the tree equal to what a merge gave, which may break checks or repeat ids. The root
    /// keeps its id.
    pub fn become_merged(&mut self, mut data: Data) -> crate::Result<()> {
        let root = self.root();
        let id = self.entry(&root).node().and_then(|node| {
            self[node].layout()?.record.id.map(|index| node.at(Slot::Field(index)))
        });
        if let (Data::Object(members), Some(field)) = (&mut data, id.and_then(|id| self.field(&id)))
        {
            members.set(field.key.into(), None);
        }
        self.reconcile(&root, &self.with_own_id(&root, data))?;
        self.excuse_edit();
        Ok(())
    }
}
