//! Putting an entry in its place: parents, liveness, and the indexes of ids, references and flaws.

use hashbrown::HashTable;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::node::Reason;
use super::{Body, Entry, Facet, Mode, Node, NodeId, Place, Slot, Tree, Value};
use crate::document::ContainerId;
use crate::schema::{Form, Leaf, RefShape};
use crate::value::data::Key;

/// These cover every node that exists. Whoever reads them picks out the live ones.
#[derive(Default)]
pub(super) struct Indexes {
    /// By the hash of the id, which only the node holds.
    pub ids: HashTable<NodeId>,
    /// Ids that more than one node has.
    pub contested: FxHashSet<Key>,
    pub references: FxHashMap<Key, FxHashSet<Place>>,
    /// Entries that belong in the list of problems.
    pub flawed: FxHashSet<Place>,
}

impl Tree {
    /// Swaps `new` in, and ties or unties the nodes of both entries.
    #[inline]
    pub(super) fn install(&mut self, place: &Place, new: Entry) {
        if let (Body::Record { record, fields, .. }, &Slot::Field(index)) =
            (&mut self[place.node].body, &place.slot)
            && fields[index].is_plain()
            && new.is_plain()
            && !record.fields[index].is_indexed()
        {
            fields[index] = new;
        } else {
            self.install_and_tie(place, new);
        }
    }

    fn install_and_tie(&mut self, place: &Place, new: Entry) {
        let nodes = SmallVec::<[NodeId; 2]>::from_iter(new.nodes());
        let shown = new.shown().and_then(Value::node);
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
            let is_taken = self.with_id(&id).next().is_some();
            self.index.ids.insert_unique(Facet::hash_of(&id), place.node, |&node| {
                hash_of_id(&self.nodes[node])
            });
            if is_taken {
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
            && let Ok(found) =
                self.index.ids.find_entry(Facet::hash_of(&id), |&node| node == place.node)
        {
            found.remove();
            if self.index.contested.contains(&id) {
                if self.with_id(&id).nth(1).is_none() {
                    self.index.contested.remove(&id);
                }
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
        if self[self.top].observed.get() == 0 {
            return;
        }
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
        let mut pending = SmallVec::<[NodeId; 4]>::from_slice(&[start]);
        while let Some(node) = pending.pop() {
            self[node].live = live;
            self.touch(node, Facet::Presence);
            if self.presence_changes.is_some() && self[node].layout().is_some() {
                self.note_presence(node, start);
            }
            if live {
                self.queue_all_checks(node);
            } else {
                if self[node].has_feeds {
                    self.feeds.strand(node);
                }
                if self.mode == Mode::Editing && !self.index.references.is_empty() {
                    self.departed.push(node);
                }
            }
            self[node].push_children(&mut pending);
        }
    }

    /// Every node that has `id`, live or not.
    pub fn with_id(&self, id: &str) -> impl Iterator<Item = NodeId> + use<> {
        let mut found = SmallVec::<[NodeId; 2]>::new();
        for &node in self.index.ids.iter_hash(Facet::hash_of(id)) {
            if self[node].has_id(id) {
                found.push(node);
            }
        }
        found.into_iter()
    }

    pub(super) fn reserve_ids(&mut self, count: usize) {
        self.index.ids.reserve(count, |&node| hash_of_id(&self.nodes[node]));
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
        self.mirrors_document |= matches!(container, Some(ContainerId::Document));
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

fn hash_of_id(node: &Node) -> u64 {
    Facet::hash_of(&node.id().unwrap_or_default())
}

/// Under what an entry is found in the indexes.
#[derive(Default, PartialEq)]
pub(super) struct IndexKeys {
    id: Option<Key>,
    reference: Option<Key>,
    flawed: bool,
}
