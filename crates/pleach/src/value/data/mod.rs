//! The immutable value that snapshots, patches and plain fields are made of.

mod collections;
mod digest;
mod json;
mod parse;
mod placeholder;
mod storable;

use std::sync::Arc;

pub(crate) use collections::FEW;
pub use collections::{Array, Object};
pub(crate) use digest::Digest;
pub(crate) use json::{from_base64, to_base64};
pub use parse::parse_json;
pub(crate) use placeholder::id_placeholder;
use smol_str::{SmolStr, ToSmolStr};
pub(crate) use storable::storable;

use crate::value::path::parse_index;
use crate::{Error, ErrorKind, Path, Text};

/// How many maps, lists and models may lie one inside the other. An edit that goes deeper is
/// refused, and what a peer puts deeper is hidden.
pub const MAX_DEPTH: usize = 128;

/// The largest integer that JavaScript and an `f64` count to without a gap.
pub(crate) const MAX_EXACT: i64 = 1 << 53;

/// A map key, a field name or an id.
pub type Key = SmolStr;

/// A value that is cheap to clone.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs)]
pub enum Data {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    /// An integer above `i64::MAX`. Neither engine has such a number, so it is stored as a string.
    Big(u64),
    Float(f64),
    Str(SmolStr),
    Bytes(Arc<[u8]>),
    Array(Array),
    Object(Object),
    Text(Text),
}

impl Data {
    /// A number in the one form that it keeps on its way through either engine and JavaScript.
    pub fn number(float: f64) -> Self {
        // 2^63 is included because yrs writes `i64::MAX` as that float.
        let integral = float.fract() == 0.0 && float.abs() <= i64::MAX as f64;
        let negative_zero = float == 0.0 && float.is_sign_negative();
        if integral && !negative_zero { Self::Int(float as i64) } else { Self::Float(float) }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        match self {
            Self::Str(text) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Int(number) => Some(number as f64),
            Self::Big(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => None,
        }
    }

    /// This value as an id. Integer ids are known by their digits.
    pub(crate) fn to_id(&self) -> Option<Key> {
        match self {
            Self::Str(id) => Some(id.clone()),
            Self::Int(id) => Some(id.to_smolstr()),
            Self::Big(id) => Some(id.to_smolstr()),
            _ => None,
        }
    }

    /// The member or item that one path segment names.
    pub(crate) fn get(&self, segment: &str) -> Option<&Self> {
        match self {
            Self::Object(object) => object.get(segment),
            Self::Array(array) => array.get(parse_index(segment)?),
            _ => None,
        }
    }

    pub(crate) fn at(&self, path: &Path) -> Option<&Self> {
        path.segments().try_fold(self, |data, segment| data.get(&segment))
    }

    /// The items of an array or the members of an object.
    pub(crate) fn children(&self) -> impl Iterator<Item = &Self> {
        let (array, object) = match self {
            Self::Array(array) => (Some(array), None),
            Self::Object(object) => (None, Some(object)),
            _ => (None, None),
        };
        let members = object.into_iter().flat_map(Object::iter).map(|(_, value)| value);
        array.into_iter().flat_map(Array::iter).chain(members)
    }

    /// A copy with `change` applied to each direct child, which is told its path segment.
    pub(crate) fn map_children(&self, mut change: impl FnMut(&str, &Self) -> Self) -> Self {
        match self {
            Self::Array(array) => Self::Array(
                array.iter().enumerate().map(|(i, item)| change(&i.to_smolstr(), item)).collect(),
            ),
            Self::Object(object) => Self::Object(
                object.iter().map(|(key, value)| (key.clone(), change(key, value))).collect(),
            ),
            other => other.clone(),
        }
    }

    /// Replaces each text by its characters, since a plain value cannot hold marks.
    pub(crate) fn into_plain(self) -> Self {
        match self {
            Self::Text(text) => Self::Str(text.to_string().into()),
            other => other.map_children(|_, child| child.clone().into_plain()),
        }
    }

    /// How many values it has, counting 256 bytes of a string as one more.
    pub(crate) fn weight(&self) -> usize {
        let bytes = match self {
            Self::Str(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::Text(text) => text.char_count(),
            Self::Object(members) => members.iter().map(|(key, _)| key.len()).sum(),
            _ => 0,
        };
        1 + bytes / 256 + self.children().map(Self::weight).sum::<usize>()
    }

    pub(crate) fn is_deeper_than(&self, levels: usize) -> bool {
        matches!(self, Self::Array(_) | Self::Object(_))
            && (levels == 0 || self.children().any(|child| child.is_deeper_than(levels - 1)))
    }

    /// The error for finding this where `expected` should be.
    pub(crate) fn unexpected(&self, expected: impl std::fmt::Display) -> Error {
        const MAX_QUOTED_BYTES: usize = 40;
        let found = match self {
            Self::Null => "null".into(),
            Self::Bool(value) => value.to_string(),
            Self::Int(value) => value.to_string(),
            Self::Big(value) => value.to_string(),
            Self::Float(value) => format!("{value:?}"),
            Self::Str(text) if text.len() <= MAX_QUOTED_BYTES => format!("{text:?}"),
            Self::Str(_) => "a long string".into(),
            Self::Bytes(_) => "bytes".into(),
            Self::Array(_) => "a list".into(),
            Self::Object(_) => "a map".into(),
            Self::Text(_) => "a text".into(),
        };
        Error::new(ErrorKind::WrongType, format!("expected {expected}, found {found}"))
    }
}

pub(crate) fn too_deep() -> Error {
    Error::new(ErrorKind::TooDeep, format!("nested more than {MAX_DEPTH} levels deep"))
}

impl From<&str> for Data {
    fn from(text: &str) -> Self {
        Self::Str(text.into())
    }
}

/// A value equals the JSON that it is shown as, so that applying a JSON snapshot changes nothing.
impl PartialEq for Data {
    fn eq(&self, other: &Self) -> bool {
        use Data::*;
        match (self, other) {
            (Null, Null) => true,
            (Bool(a), Bool(b)) => a == b,
            (Int(a), Int(b)) => a == b,
            (Big(a), Big(b)) => a == b,
            (Float(a), Float(b)) => a == b || (a.is_nan() && b.is_nan()),
            (Int(a), Float(b)) | (Float(b), Int(a)) => *a as f64 == *b && *a == *b as i64,
            (Float(a), Null) | (Null, Float(a)) => !a.is_finite(),
            (Str(a), Str(b)) => a == b,
            (Bytes(a), Bytes(b)) => a == b,
            (Bytes(a), Str(b)) | (Str(b), Bytes(a)) => json::to_base64(a) == b.as_str(),
            (Array(a), Array(b)) => a == b,
            (Object(a), Object(b)) => a == b,
            (Text(a), Text(b)) => a == b,
            (Text(a), Str(b)) | (Str(b), Text(a)) => a == b.as_str(),
            _ => false,
        }
    }
}
