//! Marks, and which of them spread to text typed at their edges.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::value::data::{Data, Key, storable};
use crate::{Json, Result};

/// The marks on a stretch of text: names with JSON values. Where marks are being changed, null
/// removes one.
///
/// ```
/// use pleach::{Marks, json};
///
/// let marks = Marks::new().with("bold", true).with("link", "/home");
/// assert_eq!(marks.get("link"), Some(json!("/home")));
/// assert!(!marks.contains("italic"));
/// ```
#[derive(Clone, Default, PartialEq)]
pub struct Marks(Option<Arc<BTreeMap<Key, Data>>>);

impl Marks {
    /// No marks.
    pub fn new() -> Self {
        Self::default()
    }

    /// These marks, and `name` set to `value`.
    ///
    /// # Panics
    ///
    /// If `value` is nested deeper than [`MAX_DEPTH`](crate::MAX_DEPTH), or holds an integer above
    /// `i64::MAX`. Deserializing marks gives an error instead, so use that for untrusted input.
    #[must_use]
    #[track_caller]
    pub fn with(mut self, name: &str, value: impl Into<Json>) -> Self {
        match mark_value(&value.into()) {
            Ok(value) => self.set(name.into(), Some(value)),
            Err(error) => error.within(name).raise(),
        }
        self
    }

    /// The value of one mark.
    pub fn get(&self, name: &str) -> Option<Json> {
        self.value(name).map(Data::to_json)
    }

    /// Whether the mark is there.
    pub fn contains(&self, name: &str) -> bool {
        self.value(name).is_some()
    }

    /// Whether there are no marks.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The names and values, sorted by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Json)> {
        self.entries().map(|(name, value)| (name.as_str(), value.to_json()))
    }

    #[doc(hidden)]
    pub fn entries(&self) -> impl Iterator<Item = (&Key, &Data)> {
        self.0.iter().flat_map(|marks| marks.iter())
    }

    #[doc(hidden)]
    pub fn from_entries(entries: impl IntoIterator<Item = (Key, Data)>) -> Self {
        let marks: BTreeMap<_, _> = entries.into_iter().collect();
        if marks.is_empty() { Self(None) } else { Self(Some(Arc::new(marks))) }
    }

    pub(crate) fn value(&self, name: &str) -> Option<&Data> {
        self.0.as_ref()?.get(name)
    }

    pub(crate) fn set(&mut self, name: Key, value: Option<Data>) {
        let marks = Arc::make_mut(self.0.get_or_insert_default());
        match value {
            Some(value) => marks.insert(name, value),
            None => marks.remove(&name),
        };
        if marks.is_empty() {
            self.0 = None;
        }
    }

    pub(crate) fn without_nulls(self) -> Self {
        if !self.entries().any(|(_, value)| value.is_null()) {
            return self;
        }
        let kept = self.entries().filter(|(_, value)| !value.is_null());
        Self::from_entries(kept.map(|(name, value)| (name.clone(), value.clone())))
    }

    /// What must be set to turn these marks into `wanted`.
    #[doc(hidden)]
    pub fn changes_to(&self, wanted: &Self) -> Self {
        let removed = self
            .entries()
            .filter(|(name, _)| !wanted.contains(name))
            .map(|(name, _)| (name, &Data::Null));
        let set = wanted.entries().filter(|(name, value)| self.value(name) != Some(value));
        Self::from_entries(removed.chain(set).map(|(name, value)| (name.clone(), value.clone())))
    }
}

pub(crate) fn mark_value(json: &Json) -> Result<Data> {
    storable(Data::from_json(json)?)
}

impl fmt::Debug for Marks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl Serialize for Marks {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().collect::<Vec<_>>())
    }
}

impl<'de> Deserialize<'de> for Marks {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut entries = Vec::new();
        for (name, value) in BTreeMap::<String, Json>::deserialize(deserializer)? {
            let value = mark_value(&value).map_err(serde::de::Error::custom)?;
            entries.push((name.into(), value));
        }
        Ok(Self::from_entries(entries))
    }
}

/// At which edges a mark spreads to newly typed text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Expand {
    None,
    Before,
    #[default]
    After,
    Both,
}

/// What a store's models declare about marks.
#[derive(Debug, Clone, Default)]
pub struct MarkRules(pub BTreeMap<&'static str, Expand>);

impl MarkRules {
    /// `comment:17` follows the rule for `comment`, as it does in Loro.
    pub(crate) fn expand(&self, name: &str) -> Expand {
        let family = name.split_once(':').map_or(name, |(family, _)| family);
        self.0.get(family).copied().unwrap_or_default()
    }

    /// The marks for text typed between a character marked `left` and one marked `right`.
    pub(crate) fn inherited(&self, left: &Marks, right: &Marks) -> Marks {
        let from_right = right
            .entries()
            .filter(|(name, _)| matches!(self.expand(name), Expand::Before | Expand::Both));
        let from_left = left.entries().filter(|(name, value)| {
            matches!(self.expand(name), Expand::After | Expand::Both)
                || right.value(name) == Some(value)
        });
        Marks::from_entries(
            from_right.chain(from_left).map(|(name, value)| (name.clone(), value.clone())),
        )
    }
}
