//! A tree at one moment.

use std::fmt;
use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::data::Data;
use crate::model::decode;
use crate::schema::{conform, data_from_json, json_from_data, shape_of};
use crate::{Json, Model, Result};

/// The immutable state of a `T`. Clones are free, and snapshots of one store share every part that
/// did not change between them, so taking one after an edit costs only the edited path.
///
/// ```
/// use pleach::{Store, json};
///
/// let store = Store::new(vec![vec![1], vec![2]])?;
/// let before = store.snapshot();
/// store.edit(|rows| rows.push(vec![3]))?;
/// let after = store.snapshot();
///
/// assert_eq!(before.to_value(), [[1], [2]]);
/// assert_eq!(after.to_json(), json!([[1], [2], [3]]));
/// assert!(before.at("/0").unwrap().is_shared_with(&after.at("/0").unwrap()));
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Snapshot<T = Json> {
    data: Data,
    model: PhantomData<fn() -> T>,
}

impl<T> Snapshot<T> {
    pub(crate) fn new(data: Data) -> Self {
        Self { data, model: PhantomData }
    }

    pub(crate) fn data(&self) -> &Data {
        &self.data
    }

    /// The JSON form, in time linear in its size. Bytes are base64, and a text is its characters.
    pub fn to_json(&self) -> Json
    where
        T: Model,
    {
        json_from_data(&self.data, shape_of::<T>())
    }

    /// The part at a JSON Pointer.
    pub fn at(&self, path: impl AsRef<str>) -> Option<Snapshot> {
        self.data.at(&path.as_ref().parse().ok()?).cloned().map(Snapshot::new)
    }

    /// Whether both are the very same list, map or model in memory, which proves them equal in
    /// constant time.
    pub fn is_shared_with(&self, other: &Self) -> bool {
        match (&self.data, &other.data) {
            (Data::Array(a), Data::Array(b)) => a.is_same(b),
            (Data::Object(a), Data::Object(b)) => a.is_same(b),
            _ => false,
        }
    }
}

impl<T: Model> Snapshot<T> {
    /// Reads JSON as a `T`. Missing fields get their defaults, and missing ids are generated.
    ///
    /// # Errors
    ///
    /// If a value has the wrong type, a field without a default is missing, or a key is unknown.
    pub fn from_json(json: &Json) -> Result<Self> {
        conform(&data_from_json(json, shape_of::<T>())?, shape_of::<T>()).map(Self::new)
    }

    /// The snapshot of a plain value.
    ///
    /// # Errors
    ///
    /// If it holds what cannot be stored, such as a NaN.
    pub fn from_value(value: &T) -> Result<Self> {
        value.__encode().map(Self::new)
    }

    /// The plain value, in time linear in its size.
    pub fn to_value(&self) -> T {
        decode(&self.data)
    }
}

impl<T> Clone for Snapshot<T> {
    fn clone(&self) -> Self {
        Self::new(self.data.clone())
    }
}

impl<T> PartialEq for Snapshot<T> {
    fn eq(&self, other: &Self) -> bool {
        self.data == other.data
    }
}

impl<T> fmt::Debug for Snapshot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.data.to_json(), f)
    }
}

impl<T: Model> Serialize for Snapshot<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match shape_of::<T>().features().reshapes_json {
            true => self.to_json().serialize(serializer),
            false => self.data.serialize(serializer),
        }
    }
}

impl<'de, T: Model> Deserialize<'de> for Snapshot<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(&Json::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
