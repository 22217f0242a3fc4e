//! Views of `BTreeMap` and `HashMap`.

use std::collections::BTreeMap;

use super::{Editing, Mode, Taken, assign, node_view};
use crate::model::template_of;
use crate::session::{AnyView, Held};
use crate::tree::{Facet, Slot, gone, map};
use crate::value::data::Key;
use crate::{Assign, Id, MapKey, Model, Result};

node_view! {
    /// A live map. A reader of one key runs again only when that key changes.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    ///
    /// let store = pleach::Store::new(BTreeMap::<String, Vec<u8>>::new())?;
    /// store.edit(|tags| tags.get_or_create("home")?.push(7))?;
    /// assert_eq!(store.read(|tags| tags.get("home").map(|items| items.len())), Some(1));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    MapView<K: MapKey, V: Model> of BTreeMap<K, V>
}

/// A map inside an edit.
pub type MapEdit<'a, K, V> = MapView<'a, K, V, Editing>;

/// What can stand for a key of type `K`: a `K`, a `&K`, or a `&str` for a string or an [`Id`].
pub trait AsKey<K> {
    #[doc(hidden)]
    fn __key(&self) -> Key;

    #[doc(hidden)]
    fn __to_key(&self) -> K
    where
        K: MapKey,
    {
        K::from_key(&self.__key()).expect("a key reads back as itself")
    }
}

impl<K: MapKey> AsKey<K> for K {
    fn __key(&self) -> Key {
        self.to_key()
    }
}

impl<K: MapKey> AsKey<K> for &K {
    fn __key(&self) -> Key {
        self.to_key()
    }
}

impl AsKey<String> for &str {
    fn __key(&self) -> Key {
        (*self).into()
    }
}

impl AsKey<Id> for &str {
    fn __key(&self) -> Key {
        (*self).into()
    }
}

fn entry(map: AnyView<'_>, key: Key) -> Option<Held<'_>> {
    let facet = Facet::key(&key);
    map.child(Slot::Key(key), facet)
}

impl<'a, K: MapKey, V: Model, M: Mode> MapView<'a, K, V, M> {
    /// How many entries there are.
    pub fn len(self) -> usize {
        self.any.read(Facet::Len, |map| map.len())
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The value under `key`.
    pub fn get(self, key: impl AsKey<K>) -> Option<M::Of<'a, V>> {
        entry(self.any, key.__key()).map(M::wrap::<V>)
    }

    /// A plain copy of the value under `key`.
    pub fn get_value(self, key: impl AsKey<K>) -> Option<V> {
        entry(self.any, key.__key()).map(Held::decode)
    }

    /// Whether there is a value under `key`.
    pub fn contains_key(self, key: impl AsKey<K>) -> bool {
        entry(self.any, key.__key()).is_some()
    }

    /// The keys in ascending order, which is the same on every peer.
    pub fn keys(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator {
        let mut keys: Vec<K> = self.any.read(Facet::Members, |map| {
            let shown = map.entries().filter(|(_, entry)| entry.shown().is_some());
            shown.filter_map(|(slot, _)| K::from_key(slot.key()?)).collect()
        });
        keys.sort_unstable();
        keys.into_iter()
    }

    /// The entries, by key.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = (K, M::Of<'a, V>)> {
        self.keys().filter_map(move |key| self.get(&key).map(|value| (key, value)))
    }

    /// The values, by key.
    pub fn values(self) -> impl DoubleEndedIterator<Item = M::Of<'a, V>> {
        self.iter().map(|(_, value)| value)
    }
}

impl<'a, K: MapKey, V: Model> MapEdit<'a, K, V> {
    /// Sets the value under `key`. If two peers do so at once, one value wins whole.
    pub fn insert(self, key: impl AsKey<K>, value: impl Assign<V>) -> Result<()> {
        assign(self.any, Slot::Key(key.__key()), value)
    }

    /// The value under `key`, made from `V::default()` if there is none. If two peers do so at once
    /// they make the same value, and what each then puts in it merges.
    ///
    /// On Yjs each entry made this way adds an author or two to the document, and thousands of
    /// authors slow every transaction. Use [`insert`](Self::insert) for keys that only one peer makes.
    pub fn get_or_create(self, key: impl AsKey<K>) -> Result<V::Edit<'a>>
    where
        V: Default,
    {
        let key = key.__key();
        if entry(self.any, key.clone()).is_none() {
            let place = self.any.node.key(&key);
            let template = template_of::<V>();
            self.any.write(|editor| {
                let template = template.map_err(|error| error.under(&editor.path(&place)))?;
                map::create(editor, &place, &template)
            })?;
        }
        entry(self.any, key).map(V::__edit).ok_or_else(gone)
    }

    /// Removes the entry, and says whether there was one.
    pub fn remove(self, key: impl AsKey<K>) -> Result<bool> {
        self.take(key).map(|taken| taken.is_some())
    }

    /// Removes the entry, for its value to be put somewhere else.
    pub fn take(self, key: impl AsKey<K>) -> Result<Option<Taken<'a, V>>> {
        let place = self.any.node.at(Slot::Key(key.__key()));
        let removed = self.any.write(|editor| editor.remove(&place))?;
        Ok(removed.map(|value| Taken::new(self.any.hold(value))))
    }

    /// Removes every entry.
    pub fn clear(self) -> Result<()> {
        self.any.session.atomically(|| {
            for key in self.keys() {
                self.remove(key)?;
            }
            Ok(())
        })
    }
}
