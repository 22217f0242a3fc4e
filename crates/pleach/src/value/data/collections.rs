//! Arrays and objects that share their structure once they are too large to copy cheaply.

use std::sync::Arc;

use super::{Data, Key};

/// Up to this many members, copying a flat vector is cheaper than a persistent tree.
pub(crate) const FEW: usize = 32;

/// An immutable array.
#[derive(Debug, Clone)]
pub struct Array(Arc<Items>);

#[derive(Debug, Clone)]
enum Items {
    Flat(Vec<Data>),
    Shared(imbl::Vector<Data>),
}

#[allow(missing_docs)]
impl Array {
    pub fn len(&self) -> usize {
        match &*self.0 {
            Items::Flat(items) => items.len(),
            Items::Shared(items) => items.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<&Data> {
        match &*self.0 {
            Items::Flat(items) => items.get(index),
            Items::Shared(items) => items.get(index),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Data> {
        let (flat, shared) = match &*self.0 {
            Items::Flat(items) => (items.as_slice(), None),
            Items::Shared(items) => (&[][..], Some(items)),
        };
        flat.iter().chain(shared.into_iter().flatten())
    }

    /// Changes the items in O(log n), leaving earlier clones as they were.
    pub(crate) fn change(&mut self, change: impl FnOnce(&mut imbl::Vector<Data>)) {
        let items = Arc::make_mut(&mut self.0);
        if let Items::Flat(flat) = items {
            *items = Items::Shared(std::mem::take(flat).into());
        }
        if let Items::Shared(shared) = items {
            change(shared);
        }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl FromIterator<Data> for Array {
    fn from_iter<I: IntoIterator<Item = Data>>(items: I) -> Self {
        Self(Arc::new(Items::Flat(items.into_iter().collect())))
    }
}

impl PartialEq for Array {
    fn eq(&self, other: &Self) -> bool {
        self.is_same(other) || (self.len() == other.len() && self.iter().eq(other.iter()))
    }
}

/// An immutable object. Its keys are distinct, and their order means nothing.
#[derive(Debug, Clone)]
pub struct Object(Arc<Members>);

#[derive(Debug, Clone)]
enum Members {
    Few(Vec<(Key, Data)>),
    Many(imbl::OrdMap<Key, Data>),
}

#[allow(missing_docs)]
impl Object {
    pub fn len(&self) -> usize {
        match &*self.0 {
            Members::Few(members) => members.len(),
            Members::Many(members) => members.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, key: &str) -> Option<&Data> {
        match &*self.0 {
            Members::Few(members) => members.iter().find(|(k, _)| k == key).map(|(_, value)| value),
            Members::Many(members) => members.get(key),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Data)> {
        let (few, many) = match &*self.0 {
            Members::Few(members) => (members.as_slice(), None),
            Members::Many(members) => (&[][..], Some(Box::new(members.iter()))),
        };
        few.iter().map(|(key, value)| (key, value)).chain(many.into_iter().flatten())
    }

    /// The members by key, for output that must be the same on every peer.
    pub fn sorted(&self) -> Vec<(&Key, &Data)> {
        let mut members: Vec<_> = self.iter().collect();
        members.sort_unstable_by_key(|(key, _)| *key);
        members
    }

    /// Sets or removes one member, leaving earlier clones as they were.
    pub(crate) fn set(&mut self, key: Key, value: Option<Data>) {
        match (Arc::make_mut(&mut self.0), value) {
            (Members::Many(members), Some(value)) => {
                members.insert(key, value);
            }
            (Members::Many(members), None) => {
                members.remove(&key);
            }
            (Members::Few(members), value) => {
                members.retain(|(other, _)| *other != key);
                if let Some(value) = value {
                    members.push((key, value));
                }
                if members.len() > FEW {
                    *self = std::mem::take(members).into_iter().collect();
                }
            }
        }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl FromIterator<(Key, Data)> for Object {
    fn from_iter<I: IntoIterator<Item = (Key, Data)>>(members: I) -> Self {
        let members: Vec<_> = members.into_iter().collect();
        if members.len() <= FEW {
            Self(Arc::new(Members::Few(members)))
        } else {
            Self(Arc::new(Members::Many(members.into_iter().collect())))
        }
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.is_same(other)
            || (self.len() == other.len()
                && self.iter().all(|(key, value)| other.get(key) == Some(value)))
    }
}
