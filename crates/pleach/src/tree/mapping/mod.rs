//! How the tree's nodes map to the document's containers and keys.

mod rereads;

pub(crate) use rereads::Rereads;
use rustc_hash::FxHashMap;

use crate::document::{ContainerId, Profile};
use crate::tree::arena::{Arena, NodeId, Place, Slot};
use crate::value::data::Key;

#[derive(Default)]
pub(crate) struct DocumentMap {
    /// It is set while there is a document to make operations for.
    profile: Option<Profile>,
    nodes_by_container: FxHashMap<ContainerId, NodeId>,
    /// For a field that was found under an old name, which of its keys that is.
    aliases: FxHashMap<(NodeId, usize), usize>,
    /// The root is a whole document.
    mirrors_document: bool,
    /// There has been a node that the document does not have as it is, such as a default.
    has_unwritten: bool,
    /// A diff made no sense, so the document must be read again.
    is_out_of_step: bool,
}

impl DocumentMap {
    pub fn bind(&mut self, profile: Profile) {
        self.profile = Some(profile);
    }

    pub fn unbind(&mut self, arena: &mut Arena) {
        for node in arena.iter_mut() {
            node.container = None;
        }
        self.nodes_by_container = FxHashMap::default();
        self.profile = None;
        self.is_out_of_step = false;
    }

    #[inline]
    pub fn is_bound(&self) -> bool {
        self.profile.is_some()
    }

    #[inline]
    pub fn profile(&self) -> Profile {
        self.profile.unwrap_or(Profile::UNBOUND)
    }

    #[inline]
    pub fn node_for(&self, container: &ContainerId) -> Option<NodeId> {
        self.nodes_by_container.get(container).copied()
    }

    pub fn containers(&self) -> impl Iterator<Item = (&ContainerId, &NodeId)> {
        self.nodes_by_container.iter()
    }

    pub fn set_container(&mut self, arena: &mut Arena, id: NodeId, container: Option<ContainerId>) {
        let node = arena.node_mut(id);
        if node.container == container
            && container.as_ref().is_none_or(|container| self.node_for(container) == Some(id))
        {
            return;
        }
        // The old container may have gone to a newer node since.
        if let Some(old) = node.container.take()
            && self.node_for(&old) == Some(id)
        {
            self.nodes_by_container.remove(&old);
        }
        if let Some(container) = &container {
            self.mirrors_document |= matches!(container, ContainerId::Document);
            self.nodes_by_container.insert(container.clone(), id);
        }
        node.container = container;
    }

    pub fn reserve(&mut self, containers: usize) {
        if self.is_bound() {
            self.nodes_by_container.reserve(containers);
        }
    }

    /// The key that the document has, or will have, for a field, a map entry or a keyed list's item.
    pub fn stored_key(&self, arena: &Arena, place: &Place) -> Key {
        match (&place.slot, arena.field(place)) {
            (_, Some(field)) if field.aliases.is_empty() => Key::new_static(field.key),
            (Slot::Field(index), Some(field)) => {
                let which = self.aliases.get(&(place.node, *index)).copied().unwrap_or(0);
                Key::new_static(field.keys().nth(which).unwrap_or(field.key))
            }
            (Slot::Key(key), _) => key.clone(),
            (Slot::Item(_), _) => arena.id_at(place).unwrap_or_default(),
            (Slot::Top | Slot::Field(_), _) => Key::default(),
        }
    }

    /// Notes which of a field's keys the document has. Zero is its present name.
    pub fn set_key_in_use(&mut self, node: NodeId, field: usize, which: usize) {
        if which == 0 {
            self.aliases.remove(&(node, field));
        } else {
            self.aliases.insert((node, field), which);
        }
    }

    pub fn has_aliases_in_use(&self) -> bool {
        !self.aliases.is_empty()
    }

    pub fn is_stored_under_alias(&self, node: NodeId, field: usize) -> bool {
        self.aliases.contains_key(&(node, field))
    }

    #[inline]
    pub fn mirrors_document(&self) -> bool {
        self.mirrors_document
    }

    #[inline]
    pub fn has_unwritten(&self) -> bool {
        self.has_unwritten
    }

    pub fn note_unwritten(&mut self) {
        self.has_unwritten = true;
    }

    #[inline]
    pub fn is_out_of_step(&self) -> bool {
        self.is_out_of_step
    }

    #[inline]
    pub fn set_out_of_step(&mut self, is_out_of_step: bool) {
        self.is_out_of_step = is_out_of_step;
    }
}
