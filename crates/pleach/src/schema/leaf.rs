//! Values that are stored plain and replaced whole.

use super::callbacks::ResolveRef;
use super::{Form, Link, MODEL_TYPE, conform_stored};
use crate::value::data::{Data, Key, from_base64};
use crate::{Error, ErrorKind, Result};

pub(crate) const FROZEN: &str = "$frozen";
pub(crate) const FROZEN_DATA: &str = "data";

/// The kinds of plain value.
#[allow(missing_docs)]
pub enum Leaf {
    Bool,
    Int {
        min: i128,
        max: i128,
    },
    Float {
        single: bool,
    },
    Str,
    Bytes,
    /// An enum without data. Each variant has its name, and then its former names.
    Choice(&'static [&'static [&'static str]]),
    /// Takes the data through the user's type and back.
    Frozen(fn(&Data) -> Result<Data>),
    /// The same, for a type with a codec.
    Coded {
        stored: Link,
        normalize: fn(&Data) -> Result<Data>,
    },
    Tuple(Vec<Link>),
    Ref(RefShape),
    /// What a set holds under each of its keys.
    Member,
}

/// What a reference points at, and how it gets there.
#[allow(missing_docs)]
pub struct RefShape {
    pub target: Link,
    pub resolve: ResolveRef,
}

pub(crate) fn frozen(data: Data) -> Data {
    Data::Object(
        [(Key::new_static(FROZEN), Data::Bool(true)), (Key::new_static(FROZEN_DATA), data)]
            .into_iter()
            .collect(),
    )
}

impl Leaf {
    /// `data` in the one form that this leaf shows it in.
    pub(crate) fn read(&self, data: &Data) -> Result<Data> {
        match (self, data) {
            (Self::Bool, Data::Bool(_))
            | (Self::Str, Data::Str(_))
            | (Self::Bytes, Data::Bytes(_)) => Ok(data.clone()),
            (Self::Member, Data::Bool(true)) => Ok(data.clone()),
            (Self::Bool, _) => Err(data.unexpected("true or false")),
            (Self::Member, _) => Err(data.unexpected("true")),
            (Self::Str, Data::Text(text)) => Ok(Data::Str(text.to_string().into())),
            (Self::Str, _) => Err(data.unexpected("a string")),
            (Self::Bytes, _) => (data.as_str().and_then(from_base64))
                .map(|bytes| Data::Bytes(bytes.into()))
                .ok_or_else(|| data.unexpected("bytes, or a base64 string")),
            (&Self::Int { min, max }, _) => (integer(data)
                .filter(|number| (min..=max).contains(number)))
            .map(|number| i64::try_from(number).map_or(Data::Big(number as u64), Data::Int))
            .ok_or_else(|| data.unexpected(format_args!("an integer from {min} to {max}"))),
            (&Self::Float { single }, _) => (data.as_f64())
                .map(|number| if single { widen(number as f32) } else { number })
                .filter(|number| number.is_finite())
                .map(Data::Float)
                .ok_or_else(|| data.unexpected("a finite number")),
            (Self::Choice(variants), _) => (variants.iter())
                .find(|names| data.as_str().is_some_and(|name| names.contains(&name)))
                .map(|names| Data::Str(Key::new_static(names[0])))
                .ok_or_else(|| {
                    let names: Vec<_> = variants.iter().map(|names| names[0]).collect();
                    data.unexpected(format_args!("one of {names:?}"))
                }),
            (Self::Frozen(normalize), _) => match (data.get(FROZEN), data.get(FROZEN_DATA)) {
                (Some(Data::Bool(true)), Some(content)) => {
                    normalize(content).map(frozen).map_err(|error| error.within(FROZEN_DATA))
                }
                _ => Err(data.unexpected(r#"{"$frozen": true, "data": …}"#)),
            },
            (Self::Coded { normalize, .. }, _) => normalize(data),
            (Self::Tuple(members), Data::Array(items)) if items.len() == members.len() => {
                let read = |(index, (item, shape)): (usize, (&Data, &Link))| {
                    conform_stored(item, shape.get())
                        .map(Data::into_plain)
                        .map_err(|error| error.within(index))
                };
                items
                    .iter()
                    .zip(members)
                    .enumerate()
                    .map(read)
                    .collect::<Result<_>>()
                    .map(Data::Array)
            }
            (Self::Tuple(members), _) => {
                Err(data.unexpected(format_args!("a list of {}", members.len())))
            }
            (Self::Ref(reference), _) => match RefShape::id_in(data) {
                Some(id) => Ok(reference.write(id)),
                None => Err(data.unexpected("an id")),
            },
        }
    }

    /// Whether a container can stand for this leaf, as it does in mobx-keystone's documents and
    /// after a change of type.
    pub(crate) fn reads_containers(&self) -> bool {
        !matches!(self, Self::Bool | Self::Bytes | Self::Choice(_) | Self::Member)
    }
}

/// With the shortest digits that read back the same, so that JSON and JavaScript see `0.1`.
fn widen(single: f32) -> f64 {
    let shortest = single.to_string().parse::<f64>().ok();
    shortest.filter(|&wide| wide as f32 == single).unwrap_or(single.into())
}

fn integer(data: &Data) -> Option<i128> {
    match data {
        Data::Int(number) => Some((*number).into()),
        Data::Big(number) => Some((*number).into()),
        Data::Float(number) if number.fract() == 0.0 => Some(*number as i128),
        Data::Str(digits) => {
            let number =
                digits.parse::<u64>().ok().filter(|number| i64::try_from(*number).is_err())?;
            (number.to_string() == *digits).then_some(number.into())
        }
        _ => None,
    }
}

impl Data {
    /// Inside a plain value a text is only its characters.
    pub(crate) fn into_plain(self) -> Self {
        match self {
            Self::Text(text) => Self::Str(text.to_string().into()),
            other => other.map_children(|_, child| child.clone().into_plain()),
        }
    }
}

impl RefShape {
    pub(crate) fn id_in(data: &Data) -> Option<Key> {
        match data {
            Data::Object(reference) => reference.get("id")?.to_id(),
            id => id.to_id(),
        }
    }

    pub(crate) fn write(&self, id: Key) -> Data {
        match &self.target.get().form {
            Form::Record(record) if let Some(name) = record.ref_name => {
                let members = [("id", Data::Str(id)), (MODEL_TYPE, name.into())];
                Data::Object(
                    members.into_iter().map(|(key, value)| (Key::new_static(key), value)).collect(),
                )
            }
            _ => Data::Str(id),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::new(ErrorKind::WrongType, error)
    }
}
