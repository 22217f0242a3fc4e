//! Lists, maps and sets.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::ops::{Deref, DerefMut};

use smol_str::ToSmolStr;

use super::{Identified, Model, read_through};
use crate::schema::{Form, Leaf, Link};
use crate::session::Held;
use crate::value::data::{Data, Key};
use crate::{__read_as_value, Id, Result};

/// A list of models with ids, in which a move keeps the item: one peer can move it while another
/// edits it, and both changes last. As a plain value it is a `Vec`.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model)]
/// struct Card {
///     #[model(id)]
///     id: u32,
/// }
///
/// let cards = Store::new(MovableList::from([Card { id: 1 }, Card { id: 2 }]))?;
/// cards.edit(|cards| cards.move_item(1, 0))?;
/// assert_eq!(cards.get()[0].id, 2);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub struct MovableList<T>(pub Vec<T>);

impl<T: Model> Model for Vec<T> {
    read_through!(ListView<T>);

    fn __form() -> Form {
        Form::List { item: Link::to::<T>(), movable: false }
    }
    fn __encode(&self) -> Result<Data> {
        let items = self
            .iter()
            .enumerate()
            .map(|(index, item)| item.__encode().map_err(|error| error.within(index)));
        items.collect::<Result<_>>().map(Data::Array)
    }
    fn __decode(data: &Data) -> Option<Self> {
        data.children().map(T::__decode).collect()
    }
}

impl<T: Identified> Model for MovableList<T> {
    read_through!(ListView<T>);

    fn __form() -> Form {
        Form::List { item: Link::to::<T>(), movable: true }
    }
    fn __encode(&self) -> Result<Data> {
        self.0.__encode()
    }
    fn __decode(data: &Data) -> Option<Self> {
        Vec::__decode(data).map(Self)
    }
}

impl<T> MovableList<T> {
    /// An empty list.
    pub fn new() -> Self {
        Self(Vec::new())
    }
}

impl<T> Default for MovableList<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Deref for MovableList<T> {
    type Target = Vec<T>;
    fn deref(&self) -> &Vec<T> {
        &self.0
    }
}

impl<T> DerefMut for MovableList<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.0
    }
}

impl<T> From<Vec<T>> for MovableList<T> {
    fn from(items: Vec<T>) -> Self {
        Self(items)
    }
}

impl<T, const N: usize> From<[T; N]> for MovableList<T> {
    fn from(items: [T; N]) -> Self {
        Self(items.into())
    }
}

impl<T> FromIterator<T> for MovableList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

impl<T> IntoIterator for MovableList<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;
    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a MovableList<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;
    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

/// A type that can key a map or a set, or be a model's id: `String`, [`Id`] or an integer.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a key or an id",
    label = "not a `String`, an `Id` or an integer"
)]
pub trait MapKey: sealed::MapKey + Model + Ord + Hash {}

mod sealed {
    pub trait MapKey: Sized {
        fn to_key(&self) -> super::Key;
        /// Each value has one spelling, so `007` is no integer's key.
        fn from_key(key: &str) -> Option<Self>;
        fn compare(a: &str, b: &str) -> std::cmp::Ordering;
    }
}

macro_rules! map_keys {
    ($($type:ty),* => |$key:ident| $parse:expr, $sort_key:expr) => {$(
        impl MapKey for $type {}

        impl sealed::MapKey for $type {
            fn to_key(&self) -> Key {
                self.to_smolstr()
            }
            fn from_key($key: &str) -> Option<Self> {
                $parse
            }
            fn compare(a: &str, b: &str) -> std::cmp::Ordering {
                $sort_key(a).cmp(&$sort_key(b))
            }
        }
    )*};
}
map_keys!(String, Id => |key| Some(key.into()), str::as_bytes);
map_keys!(
    i8, i16, i32, i64, isize, u8, u16, u32, u64, usize
    => |key| key.parse().ok().filter(|number: &Self| number.to_smolstr() == key), Self::from_key
);

/// What a set has under each key.
pub(crate) struct Member;

impl Model for Member {
    __read_as_value!();

    fn __form() -> Form {
        Form::Leaf(Leaf::Member)
    }
    fn __encode(&self) -> Result<Data> {
        Ok(Data::Bool(true))
    }
    fn __decode(_: &Data) -> Option<Self> {
        Some(Self)
    }
}

fn map_form<K: MapKey, V: Model>() -> Form {
    Form::Map {
        key: std::any::TypeId::of::<K>(),
        is_key: |key| K::from_key(key).is_some(),
        value: Link::to::<V>(),
    }
}

fn encode_map<'a, K: MapKey, V: Model>(
    entries: impl Iterator<Item = (&'a K, &'a V)>,
) -> Result<Data> {
    // The entries are sorted, so that a hash map's defaults and seeds are alike on every peer.
    let mut entries: Vec<_> = entries.map(|(key, value)| (key.to_key(), value)).collect();
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    let members = entries.into_iter().map(|(key, value)| {
        let data = value.__encode().map_err(|error| error.within(&key))?;
        Ok((key, data))
    });
    members.collect::<Result<_>>().map(Data::Object)
}

fn decode_map<K: MapKey, V: Model, E, C: FromIterator<E>>(
    data: &Data,
    entry: fn(K, V) -> E,
) -> Option<C> {
    let Data::Object(members) = data else { return None };
    members.iter().map(|(key, value)| Some(entry(K::from_key(key)?, V::__decode(value)?))).collect()
}

macro_rules! maps {
    ($($map:ident, $set:ident $(, $hasher:ident)?;)*) => {$(
        impl<K: MapKey, V: Model $(, $hasher: BuildHasher + Default + 'static)?> Model for $map<K, V $(, $hasher)?> {
            read_through!(MapView<K, V>);

            fn __form() -> Form {
                map_form::<K, V>()
            }
            fn __encode(&self) -> Result<Data> {
                encode_map(self.iter())
            }
            fn __decode(data: &Data) -> Option<Self> {
                decode_map(data, |key, value| (key, value))
            }
        }

        impl<K: MapKey $(, $hasher: BuildHasher + Default + 'static)?> Model for $set<K $(, $hasher)?> {
            read_through!(SetView<K>);

            fn __form() -> Form {
                map_form::<K, Member>()
            }
            fn __encode(&self) -> Result<Data> {
                encode_map(self.iter().map(|key| (key, &Member)))
            }
            fn __decode(data: &Data) -> Option<Self> {
                decode_map(data, |key: K, Member| key)
            }
        }
    )*};
}

maps! {
    BTreeMap, BTreeSet;
    HashMap, HashSet, S;
}
