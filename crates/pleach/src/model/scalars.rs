//! Numbers, strings, bytes, text and counters.

use std::ops::{Deref, DerefMut};

use super::{Model, read_through};
use crate::model::shape_of;
use crate::schema::{Form, Leaf, conform};
use crate::session::Held;
use crate::value::data::{Data, from_base64};
use crate::{__read_as_value, Id, Result, Text};

/// Binary data, stored as one value. In JSON it is base64. A `Vec<u8>` would be a list of numbers.
///
/// ```
/// use pleach::{Bytes, Store};
///
/// assert_eq!(Store::new(Bytes::from(*b"hi"))?.to_json(), "aGk=");
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub Vec<u8>);

/// An integer that peers add to, so that concurrent changes all count. It holds up to ±2^53.
///
/// ```
/// use pleach::{Counter, Store};
///
/// let votes = Store::new(Counter(2))?;
/// votes.edit(|votes| votes.add(3))?;
/// assert_eq!(votes.get(), Counter(5));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(transparent)]
pub struct Counter(pub i64);

/// Implements `Model` for each type, given its leaf, how to encode it and how to decode it.
macro_rules! leaf {
    ($($type:ty: $leaf:expr, |$value:ident| $encode:expr, |$data:ident| $decode:expr;)*) => {$(
        impl Model for $type {
            __read_as_value!();

            fn __form() -> Form {
                Form::Leaf($leaf)
            }
            #[inline]
            fn __encode(&self) -> Result<Data> {
                let $value = self;
                $encode
            }
            #[inline]
            fn __decode($data: &Data) -> Option<Self> {
                $decode
            }
        }
    )*};
}

leaf! {
    bool: Leaf::Bool,
        |value| Ok(Data::Bool(*value)),
        |data| if let Data::Bool(value) = data { Some(*value) } else { None };
    String: Leaf::Str,
        |value| Ok(value.as_str().into()),
        |data| data.as_str().map(Self::from);
    Id: Leaf::Str,
        |value| Ok(Data::Str(value.0.clone())),
        |data| data.to_id().map(Self);
    f64: Leaf::Float { single: false },
        |value| finite(*value, false),
        |data| data.as_f64();
    f32: Leaf::Float { single: true },
        |value| finite((*value).into(), true),
        |data| data.as_f64().map(|value| value as Self);
    Bytes: Leaf::Bytes,
        |value| Ok(Data::Bytes(value.0.as_slice().into())),
        |data| match data {
            Data::Bytes(bytes) => Some(Self(bytes.to_vec())),
            other => other.as_str().and_then(from_base64).map(Self),
        };
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        leaf! {
            $type: Leaf::Int { min: Self::MIN as i128, max: Self::MAX as i128 },
            |value| Ok(integer(*value as i128)),
            |data| match *data {
                Data::Int(value) => Self::try_from(i128::from(value)).ok(),
                Data::Big(value) => Self::try_from(i128::from(value)).ok(),
                _ => None,
            };
        }
    )*};
}
integers!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

fn integer(value: i128) -> Data {
    i64::try_from(value).map_or(Data::Big(value as u64), Data::Int)
}

/// Encodes a float. It refuses NaN and infinity, which JSON cannot hold.
fn finite(value: f64, single: bool) -> Result<Data> {
    Leaf::Float { single }.read(&Data::Float(value))
}

impl Model for Text {
    read_through!(TextView);

    fn __form() -> Form {
        Form::Text
    }
    fn __encode(&self) -> Result<Data> {
        Ok(Data::Text(self.clone()))
    }
    fn __decode(data: &Data) -> Option<Self> {
        match data {
            Data::Text(text) => Some(text.clone()),
            other => other.as_str().map(Self::from),
        }
    }
}

impl Model for Counter {
    read_through!(CounterView);

    fn __form() -> Form {
        Form::Counter
    }
    fn __encode(&self) -> Result<Data> {
        conform(&Data::Int(self.0), shape_of::<Self>())
    }
    fn __decode(data: &Data) -> Option<Self> {
        i64::__decode(data).map(Self)
    }
}

impl<T: Into<Vec<u8>>> From<T> for Bytes {
    fn from(bytes: T) -> Self {
        Self(bytes.into())
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Deref for Bytes {
    type Target = Vec<u8>;
    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Bytes {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}
