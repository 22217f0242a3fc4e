//! Values that are stored plain and replaced whole.

use super::callbacks::ResolveRef;
use super::{Form, Link, MODEL_TYPE, conform_stored};
use crate::Result;
use crate::value::data::{Data, Key, from_base64};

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
    /// A serde type. The function normalizes the data by converting it to that type and back.
    Frozen(fn(&Data) -> Result<Data>),
    /// A type with a codec. `normalize` converts the data to that type and back.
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
    /// Converts `data` to this leaf's canonical form, or says why it does not fit.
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
            (Self::Bytes, _) => match data.as_str().and_then(from_base64) {
                Some(bytes) => Ok(Data::Bytes(bytes.into())),
                None => Err(data.unexpected("bytes, or a base64 string")),
            },
            (&Self::Int { min, max }, _) => read_integer(data, min, max),
            (&Self::Float { single }, _) => read_float(data, single),
            (Self::Choice(variants), _) => read_choice(data, variants),
            (Self::Frozen(normalize), _) => match (data.get(FROZEN), data.get(FROZEN_DATA)) {
                (Some(Data::Bool(true)), Some(content)) => {
                    normalize(content).map(frozen).map_err(|error| error.within(FROZEN_DATA))
                }
                _ => Err(data.unexpected(r#"{"$frozen": true, "data": …}"#)),
            },
            (Self::Coded { normalize, .. }, _) => normalize(data),
            (Self::Tuple(members), _) => read_tuple(data, members),
            (Self::Ref(reference), _) => match RefShape::id_in(data) {
                Some(id) => Ok(reference.write(id)),
                None => Err(data.unexpected("an id")),
            },
        }
    }

    /// Whether a container can stand for this leaf, as it does in mobx-keystone's documents and
    /// after a change of type.
    pub(crate) fn reads_containers(&self) -> bool {
        match self {
            Self::Int { .. }
            | Self::Float { .. }
            | Self::Str
            | Self::Frozen(_)
            | Self::Coded { .. }
            | Self::Tuple(_)
            | Self::Ref(_) => true,
            Self::Bool | Self::Bytes | Self::Choice(_) | Self::Member => false,
        }
    }
}

fn read_integer(data: &Data, min: i128, max: i128) -> Result<Data> {
    match integer(data) {
        Some(number) if (min..=max).contains(&number) => {
            Ok(i64::try_from(number).map_or(Data::Big(number as u64), Data::Int))
        }
        _ => Err(data.unexpected(format_args!("an integer from {min} to {max}"))),
    }
}

fn read_float(data: &Data, single: bool) -> Result<Data> {
    if let Some(number) = data.as_f64() {
        let number = if single { widen(number as f32) } else { number };
        if number.is_finite() {
            return Ok(Data::Float(number));
        }
    }
    Err(data.unexpected("a finite number"))
}

fn read_choice(data: &Data, variants: &[&[&'static str]]) -> Result<Data> {
    if let Some(name) = data.as_str()
        && let Some(names) = variants.iter().find(|names| names.contains(&name))
    {
        return Ok(Data::Str(Key::new_static(names[0])));
    }
    let names: Vec<_> = variants.iter().map(|names| names[0]).collect();
    Err(data.unexpected(format_args!("one of {names:?}")))
}

fn read_tuple(data: &Data, members: &[Link]) -> Result<Data> {
    let items = match data {
        Data::Array(items) if items.len() == members.len() => items,
        _ => return Err(data.unexpected(format_args!("a list of {}", members.len()))),
    };
    let mut tuple = Vec::with_capacity(members.len());
    for (index, (item, member)) in items.iter().zip(members).enumerate() {
        let item = conform_stored(item, member.get()).map_err(|error| error.within(index))?;
        tuple.push(item.into_plain());
    }
    Ok(Data::Array(tuple.into_iter().collect()))
}

/// Converts to the `f64` with the same shortest digits, so that JSON and JavaScript see `0.1`.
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
            // Only a number above `i64::MAX` is stored as a string, and it has one spelling.
            let number = digits.parse::<u64>().ok()?;
            let is_big = i64::try_from(number).is_err();
            if is_big && number.to_string() == *digits { Some(number.into()) } else { None }
        }
        _ => None,
    }
}

impl RefShape {
    pub(crate) fn id_in(data: &Data) -> Option<Key> {
        match data {
            Data::Object(reference) => reference.get("id")?.to_id(),
            id => id.to_id(),
        }
    }

    /// The stored form of a reference to `id`.
    pub(crate) fn write(&self, id: Key) -> Data {
        if let Form::Record(record) = &self.target.get().form
            && let Some(name) = record.ref_name
        {
            let members = [
                (Key::new_static("id"), Data::Str(id)),
                (Key::new_static(MODEL_TYPE), name.into()),
            ];
            return Data::Object(members.into_iter().collect());
        }
        Data::Str(id)
    }
}
