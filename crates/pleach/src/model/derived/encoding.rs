//! Converting derived models to and from [`Data`].

use super::variant;
use crate::Result;
use crate::model::{Assign, Model, shape_of};
use crate::schema::{Form, Layout, Record, Shape, Variant, WRAPPED, conform_for_converter};
use crate::tree::Input;
use crate::value::data::{Data, Key};

/// Encodes a struct or a variant, given its fields in order.
pub fn encode_model<T: Model>(variant: usize, fields: Vec<Result<Data>>) -> Result<Data> {
    encode_fields(shape_of::<T>(), variant, fields)
}

fn encode_fields(shape: &'static Shape, index: usize, fields: Vec<Result<Data>>) -> Result<Data> {
    let record = match &shape.form {
        Form::Record(record) => record,
        Form::Union(union) => union.variants[index].fields(),
        Form::Leaf(_)
        | Form::Option(_)
        | Form::List { .. }
        | Form::Map { .. }
        | Form::Text
        | Form::Counter
        | Form::Any
        | Form::Alias(_) => unreachable!("the derive encodes only structs and enums this way"),
    };
    let mut members = Vec::with_capacity(fields.len() + 2);
    for (field, data) in record.fields.iter().zip(fields) {
        members.push((Key::new_static(field.key), data.map_err(|error| error.within(field.key))?));
    }
    let tags = shape.tags(Layout { record, variant: index as u16 }).into_iter().flatten();
    for (key, name) in tags {
        members.push((Key::new_static(key), Data::Str(Key::new_static(name))));
    }
    Ok(Data::Object(members.into_iter().collect()))
}

/// Encodes a variant that wraps one value.
pub fn encode_wrapped<T: Model>(index: usize, inner: Result<Data>) -> Result<Data> {
    let shape = shape_of::<T>();
    let Some(record) = variant(shape, index).and_then(Variant::flattened) else {
        return encode_fields(shape, index, vec![inner]);
    };
    encode_fields(shape, index, field_values(&inner?, record).collect())
}

pub fn decode_wrapped<T: Model, Inner: Model>(data: &Data, index: usize) -> Option<Inner> {
    let flattened = variant(shape_of::<T>(), index)?.flattened().is_some();
    Inner::__decode(if flattened { data } else { data.get(WRAPPED)? })
}

pub fn decode_variant<T: Model>(data: &Data) -> Option<usize> {
    shape_of::<T>().layout(|key| data.get(key)).ok().map(|layout| layout.variant.into())
}

pub fn decode_field<F: Model>(data: &Data, key: &str) -> Option<F> {
    F::__decode(data.get(key)?)
}

pub fn encode_choice(name: &'static str) -> Result<Data> {
    Ok(Data::Str(Key::new_static(name)))
}

pub fn decode_choice(data: &Data) -> Option<&str> {
    data.as_str()
}

pub fn encode_tuple<const N: usize>(members: [Result<Data>; N]) -> Result<Data> {
    let members = members
        .into_iter()
        .enumerate()
        .map(|(index, data)| data.map_err(|error| error.within(index)));
    members.collect::<Result<_>>().map(|members| Data::Array(members).into_plain())
}

pub fn decode_tuple<F: Model>(data: &Data, index: usize) -> Option<F> {
    let Data::Array(members) = data else { return None };
    F::__decode(members.get(index)?)
}

pub fn encode_default<F: Model>(default: impl Assign<F>) -> Result<Data> {
    match default.__input(None)? {
        Input::Data(data) | Input::Plain(data) => Ok(data),
        Input::Taken(_) => unreachable!("a taken node needs a destination"),
    }
}

/// Reads a value of a field's former type, and encodes it as the current type.
pub fn convert<Old: Model, New: Model>(
    stored: &Data,
    convert: impl FnOnce(Old) -> Option<New>,
) -> Option<Data> {
    let stored = conform_for_converter(stored, shape_of::<Old>()).ok()?;
    let old = Old::__decode(&stored)?;
    convert(old)?.__encode().ok()
}

/// Adds the fields of a flattened struct to those of its owner.
pub fn with_part<P: Model>(
    mut fields: Vec<Result<Data>>,
    part: Result<Data>,
) -> Result<Vec<Result<Data>>> {
    let part = part?;
    let layout = shape_of::<P>().layout(|_| None)?;
    fields.extend(field_values(&part, layout.record));
    Ok(fields)
}

/// Takes an encoded struct apart again, into the values of its fields in order.
fn field_values(data: &Data, record: &'static Record) -> impl Iterator<Item = Result<Data>> {
    record.fields.iter().map(|field| Ok(data.get(field.key).cloned().unwrap_or_default()))
}
