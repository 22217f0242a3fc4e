//! Keeping outside things in step with plain data.

use std::collections::HashSet;
use std::fmt;
use std::hash::Hash;

use indexmap::IndexMap;
use indexmap::map::Entry;

use crate::{Error, ErrorKind, Result};

type Update<D, E> = dyn FnMut(&D, &mut E) + Send;

/// Keeps one entity, such as a marker or a widget, for each datum of the latest slice. Data are
/// matched by key, so a move destroys nothing. Dropping the join destroys every entity. For data in
/// a store, see [`Live::mirror`](crate::Live::mirror).
///
/// ```
/// let mut labels = pleach::Join::new(
///     |(id, _): &(u8, &str)| *id,
///     |_| String::new(),
///     |(_, name), label| *label = name.to_uppercase(),
///     drop,
/// );
/// labels.set(&[(1, "ash"), (2, "elm")])?;
/// labels.set(&[(2, "oak"), (3, "yew")])?;
///
/// assert_eq!(labels.entity(&(2, "")).unwrap(), "OAK");
/// assert_eq!(labels.datum(&"YEW".into()), Some(&(3, "yew")));
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Join<K, D, E> {
    pairs: IndexMap<K, (D, E)>,
    key: Box<dyn Fn(&D) -> K + Send>,
    create: Box<dyn FnMut(&D) -> E + Send>,
    update: Box<Update<D, E>>,
    destroy: Box<dyn FnMut(E) + Send>,
}

impl<K: Eq + Hash, D: Clone + PartialEq, E> Join<K, D, E> {
    /// `update` is called after `create`, and whenever the datum with that key differs from the last.
    pub fn new(
        key: impl Fn(&D) -> K + Send + 'static,
        create: impl FnMut(&D) -> E + Send + 'static,
        update: impl FnMut(&D, &mut E) + Send + 'static,
        destroy: impl FnMut(E) + Send + 'static,
    ) -> Self {
        Self {
            pairs: IndexMap::new(),
            key: Box::new(key),
            create: Box::new(create),
            update: Box::new(update),
            destroy: Box::new(destroy),
        }
    }

    /// Destroys, creates and updates entities to match `data`, in linear time.
    ///
    /// # Errors
    ///
    /// If two data have the same key. No entity is then created, updated or destroyed.
    pub fn set(&mut self, data: &[D]) -> Result<()> {
        let mut keys = HashSet::with_capacity(data.len());
        for (index, datum) in data.iter().enumerate() {
            if !keys.insert((self.key)(datum)) {
                let error = Error::new(ErrorKind::DuplicateId, "an earlier datum has this key");
                return Err(error.within(index));
            }
        }
        for (_, (_, entity)) in self.pairs.extract_if(.., |key, _| !keys.contains(key)) {
            (self.destroy)(entity);
        }
        for (index, datum) in data.iter().enumerate() {
            let entry = self.pairs.entry((self.key)(datum));
            let is_new = matches!(entry, Entry::Vacant(_));
            let position = entry.index();
            let (known, entity) = entry.or_insert_with(|| (datum.clone(), (self.create)(datum)));
            if is_new || known != datum {
                known.clone_from(datum);
                (self.update)(datum, entity);
            }
            self.pairs.swap_indices(index, position);
        }
        Ok(())
    }

    /// The entity of the datum with this one's key.
    pub fn entity(&self, datum: &D) -> Option<&E> {
        self.get(&(self.key)(datum)).map(|(_, entity)| entity)
    }

    /// The datum of an entity, in linear time.
    pub fn datum(&self, entity: &E) -> Option<&D>
    where
        E: PartialEq,
    {
        self.iter().find(|(_, own)| *own == entity).map(|(datum, _)| datum)
    }

    /// The datum and the entity with this key.
    pub fn get(&self, key: &K) -> Option<(&D, &E)> {
        self.pairs.get(key).map(|(datum, entity)| (datum, entity))
    }

    /// Every datum with its entity, in the order of the latest slice.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&D, &E)> {
        self.pairs.values().map(|(datum, entity)| (datum, entity))
    }
}

impl<K, D, E> Drop for Join<K, D, E> {
    fn drop(&mut self) {
        for (_, (_, entity)) in self.pairs.drain(..) {
            (self.destroy)(entity);
        }
    }
}

impl<K, D, E> fmt::Debug for Join<K, D, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("len", &self.pairs.len()).finish_non_exhaustive()
    }
}
