//! A map that keeps its entries in the order in which they were inserted.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use indexmap::IndexMap;

use super::derived::{encode_model, field, set_field};
use super::{Assign, Counter, MapKey, Model, read_through};
use crate::model::shape_of;
use crate::model::view::{AsKey, node_view};
use crate::schema::{Behaviour, Form, Link, Shape, add_once, key_and_value, typed_key};
use crate::session::Held;
use crate::tree::Input;
use crate::value::data::{Data, Key};
use crate::{AnyView, Editing, Json, MapView, Mode, Node, Reading, Result, json};

/// The stored form of an `IndexMap`. Peers' concurrent inserts add up in `inserted`, so it is never
/// lower than an entry's `order`.
#[derive(crate::Model)]
#[model(bound = "K: MapKey, V: Model")]
struct Ordered<K, V> {
    inserted: Counter,
    entries: BTreeMap<K, Numbered<V>>,
}

#[derive(crate::Model)]
struct Numbered<V> {
    order: i64,
    value: V,
}

// The indexes of the fields of `Ordered` and `Numbered`.
const INSERTED: usize = 0;
const ENTRIES: usize = 1;
const VALUE: usize = 1;

impl<K: MapKey, V: Model, S: BuildHasher + Default + 'static> Model for IndexMap<K, V, S> {
    read_through!(OrderedMapView<K, V>);

    fn __form() -> Form {
        // Maps share one shape whatever their hasher, since they share one view.
        if TypeId::of::<S>() != TypeId::of::<RandomState>() {
            return Form::Alias(Link::to::<IndexMap<K, V>>());
        }
        let Form::Record(mut record) = Ordered::<K, V>::__form() else {
            unreachable!("it is a struct")
        };
        let empty = || Self::default().__encode();
        let to_json = |stored| pairs_from_stored(stored, shape_of::<BTreeMap<K, V>>());
        record.behaviours = vec![Behaviour {
            empty: Some(empty),
            from_json: Some(stored_from_pairs),
            to_json: Some(to_json),
            ..Behaviour::default()
        }];
        Form::Record(record)
    }

    fn __encode(&self) -> Result<Data> {
        let entry = |((key, value), order): ((&K, &V), i64)| {
            let entry =
                encode_model::<Numbered<V>>(0, vec![Ok(Data::Int(order)), value.__encode()]);
            entry.map(|entry| (key.to_key(), entry)).map_err(|error| error.within(key.to_key()))
        };
        let entries = self.iter().zip(0..).map(entry).collect::<Result<_>>().map(Data::Object);
        encode_model::<Ordered<K, V>>(0, vec![Ok(Data::Int(self.len() as i64)), entries])
    }

    fn __decode(data: &Data) -> Option<Self> {
        let mut entries: Vec<_> = Ordered::<K, V>::__decode(data)?.entries.into_iter().collect();
        entries.sort_by_key(|(_, entry)| entry.order);
        Some(entries.into_iter().map(|(key, entry)| (key, entry.value)).collect())
    }
}

/// Converts `[[key, value], …]` to the stored form. Other JSON is passed on as it is.
fn stored_from_pairs(json: Json) -> Result<Json> {
    let Json::Array(items) = json else { return Ok(json) };
    let mut entries = serde_json::Map::new();
    for (order, item) in items.into_iter().enumerate() {
        let (key, value) = key_and_value(item).map_err(|error| error.within(order))?;
        let entry = json!({ "order": order, "value": value });
        add_once(&mut entries, key, entry).map_err(|error| error.within(order))?;
    }
    Ok(json!({ "inserted": entries.len(), "entries": entries }))
}

fn pairs_from_stored(mut stored: Json, map: &Shape) -> Json {
    let Json::Object(entries) = stored["entries"].take() else { return stored };
    let mut entries: Vec<_> =
        entries.into_iter().map(|(key, entry)| (typed_key(key, map), entry)).collect();
    // Entries that peers inserted concurrently have the same order, and are sorted by key.
    entries.sort_by_cached_key(|(key, entry)| {
        let integer_key = key.as_number().and_then(|number| number.as_i128());
        let string_key = key.as_str().map(Key::from);
        (entry["order"].as_i64(), integer_key, string_key)
    });
    entries.into_iter().map(|(key, mut entry)| json!([key, entry["value"].take()])).collect()
}

node_view! {
    /// A live [`IndexMap`]. Entries that peers insert at once are ordered alike on all of them. In
    /// JSON it is a list of `[key, value]`. Assigning a whole map numbers its entries afresh, which
    /// is a write even if they are the same.
    ///
    /// ```
    /// use pleach::{IndexMap, Store, json};
    ///
    /// let store = Store::new(IndexMap::<String, u8>::new())?;
    /// store.edit(|steps| {
    ///     for step in ["wash", "dry", "fold"] {
    ///         steps.insert(step, 5)?;
    ///     }
    ///     Ok(())
    /// })?;
    /// store.edit(|steps| steps.insert("wash", 40))?;
    /// assert_eq!(store.to_json(), json!([["wash", 40], ["dry", 5], ["fold", 5]]));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    OrderedMapView<K: MapKey, V: Model> of IndexMap<K, V>
}

/// An [`IndexMap`] inside an edit.
pub type OrderedMapEdit<'a, K, V> = OrderedMapView<'a, K, V, Editing>;

impl<'a, K: MapKey, V: Model, M: Mode> OrderedMapView<'a, K, V, M> {
    fn entries<N>(self) -> MapView<'a, K, Numbered<V>, N> {
        MapView::new(field::<Ordered<K, V>>(self.any, ENTRIES).node())
    }

    fn entry(self, key: impl AsKey<K>) -> Option<AnyView<'a>> {
        self.entries::<Reading>().get(key).map(Node::as_any)
    }

    /// How many entries there are.
    pub fn len(self) -> usize {
        self.entries::<M>().len()
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The value under `key`.
    pub fn get(self, key: impl AsKey<K>) -> Option<M::Of<'a, V>> {
        self.entry(key).map(|entry| M::wrap::<V>(field::<Numbered<V>>(entry, VALUE)))
    }

    /// Whether there is a value under `key`.
    pub fn contains_key(self, key: impl AsKey<K>) -> bool {
        self.entry(key).is_some()
    }

    /// The keys, the oldest first. It sorts them, in O(n log n).
    pub fn keys(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator {
        let mut keys: Vec<_> =
            self.entries::<Reading>().iter().map(|(key, entry)| (entry.order(), key)).collect();
        keys.sort_unstable();
        keys.into_iter().map(|(_, key)| key)
    }

    /// The entries, the oldest first.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = (K, M::Of<'a, V>)> {
        self.keys().filter_map(move |key| self.get(&key).map(|value| (key, value)))
    }

    /// The values, the oldest first.
    pub fn values(self) -> impl DoubleEndedIterator<Item = M::Of<'a, V>> {
        self.iter().map(|(_, value)| value)
    }
}

impl<K: MapKey, V: Model> OrderedMapEdit<'_, K, V> {
    /// Sets the value under `key`. A key that is there keeps its place, and a new one goes last.
    pub fn insert(self, key: impl AsKey<K>, value: impl Assign<V>) -> Result<()> {
        let key = key.__to_key();
        if let Some(entry) = self.entry(&key) {
            return set_field::<Numbered<V>, V>(entry, VALUE, value);
        }
        let source = value.__source();
        let value = match value.__input(Some(self.any))? {
            Input::Data(data) | Input::Plain(data) => data,
            Input::Taken(node) => self.any.to(node).data(),
        };
        let inserted = Counter::__edit(field::<Ordered<K, V>>(self.any, INSERTED));
        let entry = encode_model::<Numbered<V>>(0, vec![Ok(Data::Int(inserted.get())), Ok(value)])?;
        let place = self.entries::<Editing>().as_any().node.key(&key.to_key());
        let session = self.any.session;
        session.atomically(|| {
            // If an undo lowered the count, the next entry could be ordered before an older one.
            session.without_records(|| inserted.add(1))?;
            self.any.assign_input(&place, Input::Data(entry), source)
        })
    }

    /// Removes the entry, and says whether there was one.
    pub fn remove(self, key: impl AsKey<K>) -> Result<bool> {
        self.entries::<Editing>().remove(key)
    }

    /// Removes every entry.
    pub fn clear(self) -> Result<()> {
        self.entries::<Editing>().clear()
    }
}
