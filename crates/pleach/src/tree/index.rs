//! Putting an entry in its place: parents, liveness, and the indexes of ids, references and flaws.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::node::Reason;
use super::{Entry, Facet, Mode, NodeId, Place, Slot, Tree, Value};
use crate::binding::ContainerId;
use crate::data::Key;
use crate::schema::{Form, Leaf, RefShape};

/// These cover every node that exists. Whoever reads them picks out the live ones.
#[derive(Default)]
pub(super) struct Indexes {
    pub ids: FxHashMap<Key, SmallVec<[NodeId; 2]>>,
    /// Ids that more than one node has.
    pub contested: FxHashSet<Key>,
    pub references: FxHashMap<Key, FxHashSet<Place>>,
    /// Entries that belong in the list of problems.
    pub flawed: FxHashSet<Place>,
}

impl Tree {
    /// Swaps `new` in, and ties or unties the nodes of both entries.
    pub(super) fn install(&mut self, place: &Place, new: Entry) {
        let (nodes, shown) =
            (SmallVec::<[NodeId; 2]>::from_iter(new.nodes()), new.shown().and_then(Value::node));
        if let Slot::Item(item) = place.slot
            && new.is_vacant()
        {
            self.litter.tombstones.push((place.node, item));
        }
        for node in self.swap_indexed(place, new).nodes().filter(|node| !nodes.contains(node)) {
            self.cast_off(node);
        }
        for node in nodes {
            self.tie(node, place, shown == Some(node));
        }
    }

    pub(super) fn tie(&mut self, node: NodeId, place: &Place, shown: bool) {
        (self[node].parent, self[node].shown) = (Some(place.clone()), shown);
        self.set_live(node, shown && self[place.node].live);
    }

    pub(super) fn cast_off(&mut self, node: NodeId) {
        (self[node].parent, self[node].shown) = (None, false);
        self.set_live(node, false);
        self.litter.nodes.push(node);
    }

    pub(super) fn swap_indexed(&mut self, place: &Place, new: Entry) -> Entry {
        let added = self.index_keys(place, &new);
        let old = self[place.node].swap(&place.slot, new);
        let removed = self.index_keys(place, &old);
        if added != removed || added.flawed {
            self.unindex(place, removed);
            self.index(place, added);
        }
        old
    }

    pub(super) fn index_keys(&self, place: &Place, entry: &Entry) -> IndexKeys {
        let twin = entry.masked && matches!(place.slot, Slot::Item(_));
        let flawed = twin || matches!(entry.reason(), Some(Reason::Unfit(_) | Reason::Shadowed));
        let Some(Value::Plain(data)) = &entry.value else {
            return IndexKeys { flawed, ..IndexKeys::default() };
        };
        let is_id = self.is_id_field(place);
        let is_reference = matches!(self.shape_at(place).inner().form, Form::Leaf(Leaf::Ref(_)));
        IndexKeys {
            id: is_id.then(|| data.to_id()).flatten(),
            reference: is_reference.then(|| RefShape::id_in(data)).flatten(),
            flawed,
        }
    }

    pub(super) fn index(&mut self, place: &Place, keys: IndexKeys) {
        self.touch_indexes(&keys);
        if let Some(id) = keys.id {
            let nodes = self.index.ids.entry(id.clone()).or_default();
            nodes.push(place.node);
            if nodes.len() > 1 {
                self.index.contested.insert(id);
                self.touch(self.top, Facet::Problems);
                if self.mode != Mode::Receiving {
                    self.newcomers.push(place.node);
                }
            }
        }
        if let Some(id) = keys.reference {
            self.index.references.entry(id).or_default().insert(place.clone());
        }
        if keys.flawed {
            self.index.flawed.insert(place.clone());
        }
    }

    pub(super) fn unindex(&mut self, place: &Place, keys: IndexKeys) {
        self.touch_indexes(&keys);
        if let Some(id) = keys.id
            && let Some(nodes) = self.index.ids.get_mut(&id)
        {
            nodes.retain(|node| *node != place.node);
            match nodes.len() {
                0 => drop(self.index.ids.remove(&id)),
                1 => drop(self.index.contested.remove(&id)),
                _ => {}
            }
            if self.index.ids.contains_key(&id) {
                self.touch(self.top, Facet::Problems);
            }
        }
        if let Some(id) = keys.reference
            && let Some(places) = self.index.references.get_mut(&id)
        {
            places.remove(place);
            if places.is_empty() {
                self.index.references.remove(&id);
            }
        }
        if keys.flawed {
            self.index.flawed.remove(place);
        }
    }

    fn touch_indexes(&mut self, keys: &IndexKeys) {
        if let Some(id) = &keys.id {
            self.touch(self.top, Facet::Id(Facet::hash_of(id)));
        }
        if let Some(id) = &keys.reference {
            self.touch(self.top, Facet::Referrers(Facet::hash_of(id)));
        }
        if keys.flawed {
            self.touch(self.top, Facet::Problems);
        }
    }

    fn set_live(&mut self, start: NodeId, live: bool) {
        if self[start].live == live {
            return;
        }
        let mut pending = vec![start];
        while let Some(node) = pending.pop() {
            self[node].live = live;
            self.touch(node, Facet::Presence);
            if live {
                self.queue_all_checks(node);
            } else {
                self.feeds.strand(node);
                if self.mode == Mode::Editing && !self.index.references.is_empty() {
                    self.departed.push(node);
                }
            }
            pending.extend(self[node].entries().filter_map(|(_, entry)| entry.shown()?.node()));
        }
    }

    /// Every node that has `id`, live or not.
    pub fn with_id(&self, id: &str) -> impl Iterator<Item = NodeId> + use<'_> {
        self.index.ids.get(id).into_iter().flatten().copied()
    }

    /// The other nodes of the same model with the same id, live or not.
    pub(super) fn namesakes(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let all = self[node].id().map(|id| self.with_id(&id));
        all.into_iter()
            .flatten()
            .filter(move |&other| other != node && self[other].is_same_model(&self[node]))
    }

    pub(super) fn set_container(&mut self, node: NodeId, container: Option<ContainerId>) {
        if self[node].container == container
            && container.as_ref().is_none_or(|id| self.node_for(id) == Some(node))
        {
            return;
        }
        // The container may have gone to a newer node since.
        if let Some(old) = self[node].container.take()
            && self.node_for(&old) == Some(node)
        {
            self.containers.remove(&old);
        }
        self.containers.extend(container.clone().map(|id| (id, node)));
        self[node].container = container;
    }

    pub fn node_for(&self, container: &ContainerId) -> Option<NodeId> {
        self.containers.get(container).copied()
    }

    /// Forgets the document.
    pub fn unbind(&mut self) {
        self.nodes.values_mut().for_each(|node| node.container = None);
        self.containers = FxHashMap::default();
        (self.bound, self.out_of_step) = (None, false);
    }
}

/// Under what an entry is found in the indexes.
#[derive(Default, PartialEq)]
pub(super) struct IndexKeys {
    id: Option<Key>,
    reference: Option<Key>,
    flawed: bool,
}
