//! The view of data that has no schema.

use std::fmt;

use serde_json::Number;

use super::{CounterView, Editing, ListView, MapView, Mode, TextView};
use crate::session::Held;
use crate::tree::{Body, Value};
use crate::value::data::{Data, to_base64};
use crate::{Bytes, Json, Node, Reading};

/// A live [`Json`] value. Objects and arrays merge per key and per item, like maps and lists.
///
/// ```
/// use pleach::{Store, json};
///
/// let store = Store::new(json!({ "tags": ["a"] }))?;
/// store.edit(|root| root.get("tags").unwrap().as_array().unwrap().push(json!("b")))?;
/// assert_eq!(store.get(), json!({ "tags": ["a", "b"] }));
/// # Ok::<(), pleach::Error>(())
/// ```
#[non_exhaustive]
pub enum JsonView<'a, M = Reading> {
    /// Null.
    Null,
    /// A boolean.
    Bool(bool),
    /// A number. One with no fraction is an integer, however it was written.
    Number(Number),
    /// A string.
    String(String),
    /// An array.
    Array(ListView<'a, Json, M>),
    /// An object.
    Object(MapView<'a, String, Json, M>),
    /// Binary data that a peer wrote. In JSON it is base64.
    Bytes(Bytes),
    /// A text that a peer made. In JSON it is a string.
    Text(TextView<'a, M>),
    /// A Loro counter that a peer made. In JSON it is a number.
    Counter(CounterView<'a, M>),
}

/// A JSON value inside an edit.
pub type JsonEdit<'a> = JsonView<'a, Editing>;

impl<'a, M: Mode> JsonView<'a, M> {
    pub(crate) fn new(held: Held<'a>) -> Self {
        let node = match held.value() {
            Value::Plain(Data::Bytes(bytes)) => return Self::Bytes(Bytes(bytes.to_vec())),
            Value::Plain(data) => {
                return match data.to_json() {
                    Json::Bool(value) => Self::Bool(value),
                    Json::Number(value) => Self::Number(value),
                    Json::String(value) => Self::String(value),
                    _ => Self::Null,
                };
            }
            Value::Node(_) => held.node(),
        };
        match node.session.tree()[node.node].body {
            Body::List(_) => Self::Array(ListView::new(node)),
            Body::Text { .. } => Self::Text(TextView::new(node)),
            Body::Counter(_) => Self::Counter(CounterView::new(node)),
            Body::Map { .. } => Self::Object(MapView::new(node)),
            // Data with no schema has none of these, but each reads as a map with no entries.
            Body::Record { .. } | Body::Top(_) | Body::Opaque => Self::Object(MapView::new(node)),
        }
    }

    /// The member of an object.
    pub fn get(&self, key: &str) -> Option<M::Of<'a, Json>> {
        self.as_object()?.get(key)
    }

    /// The value, if it is an object.
    pub fn as_object(&self) -> Option<MapView<'a, String, Json, M>> {
        if let Self::Object(object) = self { Some(*object) } else { None }
    }

    /// The value, if it is an array.
    pub fn as_array(&self) -> Option<ListView<'a, Json, M>> {
        if let Self::Array(array) = self { Some(*array) } else { None }
    }

    /// A copy as plain JSON.
    pub fn to_json(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Bool(value) => (*value).into(),
            Self::Number(value) => value.clone().into(),
            Self::String(value) => value.as_str().into(),
            Self::Bytes(bytes) => to_base64(bytes).into(),
            Self::Array(view) => view.to_json(),
            Self::Object(view) => view.to_json(),
            Self::Text(view) => view.to_json(),
            Self::Counter(view) => view.to_json(),
        }
    }
}

impl<M: Mode> fmt::Debug for JsonView<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.to_json(), f)
    }
}
