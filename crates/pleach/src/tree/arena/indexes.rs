//! The indexes of ids, references and entries with problems.

use hashbrown::HashTable;
use rustc_hash::{FxHashMap, FxHashSet};
use slotmap::SlotMap;
use smallvec::SmallVec;

use super::{Arena, Entry, Facet, Node, NodeId, Place, Reason, Slot, Value, reference_shape};
use crate::schema::RefShape;
use crate::value::data::Key;

/// These cover every node that exists. Whoever reads them picks out the live ones.
#[derive(Default)]
pub(crate) struct Indexes {
    /// Nodes by the hash of their id. Only the node holds the id itself, to save memory.
    ids: HashTable<NodeId>,
    /// Ids that more than one node has.
    repeated_ids: FxHashSet<Key>,
    references: FxHashMap<Key, FxHashSet<Place>>,
    /// Entries that belong in the list of problems.
    problem_places: FxHashSet<Place>,
}

/// Under what one entry is found in the indexes.
#[derive(Default, PartialEq)]
pub(crate) struct IndexKeys {
    pub id: Option<Key>,
    pub reference: Option<Key>,
    pub is_problem: bool,
}

type Nodes = SlotMap<NodeId, Node>;

impl IndexKeys {
    /// The keys that `entry` has, or would have, at `place`.
    pub fn of(arena: &Arena, place: &Place, entry: &Entry) -> Self {
        let is_duplicate = entry.masked && matches!(place.slot, Slot::Item(_));
        let is_unread = matches!(entry.reason(), Some(Reason::Unfit(_) | Reason::Shadowed));
        let mut keys = Self { is_problem: is_duplicate || is_unread, ..Self::default() };
        let Some(Value::Plain(data)) = &entry.value else { return keys };
        if arena.is_id_field(place) {
            keys.id = data.to_id();
        }
        if reference_shape(arena, place).is_some() {
            keys.reference = RefShape::id_in(data);
        }
        keys
    }
}

impl Indexes {
    pub(super) fn add(&mut self, nodes: &Nodes, place: &Place, keys: IndexKeys) -> bool {
        if let Some(id) = keys.reference {
            self.references.entry(id).or_default().insert(place.clone());
        }
        if keys.is_problem {
            self.problem_places.insert(place.clone());
        }
        let Some(id) = keys.id else { return false };
        let is_repeated = !self.with_id(nodes, &id).is_empty();
        self.ids.insert_unique(Facet::hash_of(&id), place.node, |&node| hash_of_id(&nodes[node]));
        if is_repeated {
            self.repeated_ids.insert(id);
        }
        is_repeated
    }

    pub(super) fn remove(&mut self, nodes: &Nodes, place: &Place, keys: IndexKeys) -> bool {
        if let Some(id) = keys.reference
            && let Some(places) = self.references.get_mut(&id)
        {
            places.remove(place);
            if places.is_empty() {
                self.references.remove(&id);
            }
        }
        if keys.is_problem {
            self.problem_places.remove(place);
        }
        let Some(id) = keys.id else { return false };
        let Ok(found) = self.ids.find_entry(Facet::hash_of(&id), |&node| node == place.node) else {
            return false;
        };
        found.remove();
        let was_repeated = self.repeated_ids.contains(&id);
        if was_repeated && self.with_id(nodes, &id).len() < 2 {
            self.repeated_ids.remove(&id);
        }
        was_repeated
    }

    pub(super) fn with_id(&self, nodes: &Nodes, id: &str) -> SmallVec<[NodeId; 2]> {
        let mut found = SmallVec::new();
        for &node in self.ids.iter_hash(Facet::hash_of(id)) {
            if nodes[node].has_id(id) {
                found.push(node);
            }
        }
        found
    }

    pub(super) fn reserve_ids(&mut self, nodes: &Nodes, count: usize) {
        self.ids.reserve(count, |&node| hash_of_id(&nodes[node]));
    }

    pub fn nodes_with_ids(&self) -> impl Iterator<Item = NodeId> {
        self.ids.iter().copied()
    }

    pub fn repeated_ids(&self) -> &FxHashSet<Key> {
        &self.repeated_ids
    }

    pub fn has_references(&self) -> bool {
        !self.references.is_empty()
    }

    pub fn references_to(&self, id: &Key) -> impl Iterator<Item = &Place> + use<'_> {
        self.references.get(id).into_iter().flatten()
    }

    pub fn problem_places(&self) -> &FxHashSet<Place> {
        &self.problem_places
    }
}

fn hash_of_id(node: &Node) -> u64 {
    Facet::hash_of(&node.id().unwrap_or_default())
}
