//! Converting [`Data`] to and from JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use super::{Data, MAX_DEPTH, too_deep};
use crate::Result;

impl Data {
    pub(crate) fn from_json(json: &Json) -> Result<Self> {
        from_json(json, MAX_DEPTH)
    }

    /// JSON text that is the same for equal values.
    pub fn to_sorted_json(&self) -> String {
        let mut json = self.to_json();
        json.sort_all_objects();
        json.to_string()
    }

    /// Bytes become base64, and a text becomes a string. A float that is not finite becomes null.
    pub(crate) fn to_json(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Bool(value) => (*value).into(),
            Self::Int(value) => (*value).into(),
            Self::Big(value) => (*value).into(),
            Self::Float(value) => (*value).into(),
            Self::Str(text) => text.as_str().into(),
            Self::Bytes(bytes) => to_base64(bytes).into(),
            Self::Text(text) => text.to_string().into(),
            Self::Array(items) => items.iter().map(Self::to_json).collect(),
            Self::Object(members) => {
                members.iter().map(|(key, value)| (key.as_str(), value.to_json())).collect()
            }
        }
    }
}

fn from_json(json: &Json, levels: usize) -> Result<Data> {
    let child = |json| from_json(json, levels - 1);
    Ok(match json {
        Json::Null => Data::Null,
        Json::Bool(value) => Data::Bool(*value),
        Json::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(int), _) => Data::Int(int),
            (None, Some(big)) => Data::Big(big),
            (None, None) => Data::number(number.as_f64().unwrap_or(f64::NAN)),
        },
        Json::String(text) => text.as_str().into(),
        Json::Array(_) | Json::Object(_) if levels == 0 => return Err(too_deep()),
        Json::Array(items) => {
            let items = items
                .iter()
                .enumerate()
                .map(|(index, item)| child(item).map_err(|error| error.within(index)));
            Data::Array(items.collect::<Result<_>>()?)
        }
        Json::Object(members) => {
            let members = members.iter().map(|(key, value)| {
                let value = child(value).map_err(|error| error.within(key))?;
                Ok((key.into(), value))
            });
            Data::Object(members.collect::<Result<_>>()?)
        }
    })
}

impl Serialize for Data {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Array(items) => serializer.collect_seq(items.iter().collect::<Vec<_>>()),
            Self::Object(members) => {
                let members: Vec<_> =
                    members.iter().map(|(key, value)| (key.as_str(), value)).collect();
                serializer.collect_map(members)
            }
            leaf => leaf.to_json().serialize(serializer),
        }
    }
}

pub(crate) fn to_base64(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}

pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok()
}
