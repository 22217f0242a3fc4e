//! Reading and making a [`Snapshot`] through its model.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{decode, shape_of};
use crate::schema::{conform, data_from_json, json_from_data};
use crate::{Json, Model, Result, Snapshot};

impl<T: Model> Snapshot<T> {
    /// Reads JSON as a `T`. Missing fields get their defaults, and missing ids are generated.
    ///
    /// # Errors
    ///
    /// If a value has the wrong type, a field without a default is missing, or a key is unknown.
    pub fn from_json(json: &Json) -> Result<Self> {
        let shape = shape_of::<T>();
        let data = data_from_json(json, shape)?;
        conform(&data, shape).map(Self::new)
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
        decode(self.data())
    }

    /// The JSON form, in time linear in its size. Bytes are base64, and a text is its characters.
    pub fn to_json(&self) -> Json {
        json_from_data(self.data(), shape_of::<T>())
    }
}

impl<T: Model> Serialize for Snapshot<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if shape_of::<T>().features().reshapes_json {
            self.to_json().serialize(serializer)
        } else {
            self.data().serialize(serializer)
        }
    }
}

impl<'de, T: Model> Deserialize<'de> for Snapshot<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(&Json::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
