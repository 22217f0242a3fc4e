//! Checking a whole value against a shape, and filling in what it leaves out.

use std::cell::RefCell;

use super::map_layouts::from_map_layout;
use super::{Field, Form, Leaf, Shape, with_new_ids};
use crate::value::data::{Array, Data, Key, MAX_EXACT, Object, storable};
use crate::{Error, ErrorKind, Id, Path, Result};

/// Makes a user's value complete: defaults are filled in and missing ids generated. Anything that
/// would be dropped is an error.
pub(crate) fn conform(data: &Data, shape: &'static Shape) -> Result<Data> {
    conform_over(data, shape, None)
}

/// Like [`conform`], but a missing field takes its value from `default` before its own default.
pub(crate) fn conform_over(
    data: &Data,
    shape: &'static Shape,
    default: Option<&Data>,
) -> Result<Data> {
    Conformer { from_user: true, ..Conformer::default() }.value(data, shape, default)
}

/// Like [`conform`], for a value in a document. Every peer must read it alike, so unknown keys are
/// skipped and no ids are generated.
pub(crate) fn conform_stored(data: &Data, shape: &'static Shape) -> Result<Data> {
    Conformer::default().value(data, shape, None)
}

/// Like [`conform_stored`], for a field's former type, whose counters and lists may be laid out as
/// maps.
pub(crate) fn conform_for_converter(data: &Data, shape: &'static Shape) -> Result<Data> {
    Conformer { reads_map_layouts: true, ..Conformer::default() }.value(data, shape, None)
}

/// Like [`conform`], but it goes on after an error to find the others.
pub(crate) fn conform_with_all_errors(
    data: &Data,
    shape: &'static Shape,
) -> Result<Data, Vec<Error>> {
    let conformer =
        Conformer { from_user: true, errors: Some(RefCell::default()), ..Conformer::default() };
    let result = conformer.value(data, shape, None);
    let errors = conformer.errors.unwrap_or_default().into_inner();
    if !errors.is_empty() {
        return Err(errors);
    }
    result.map_err(|error| vec![error.under(&Path::root())])
}

#[derive(Default)]
struct Conformer {
    from_user: bool,
    reads_map_layouts: bool,
    /// The errors so far, if all are wanted. Otherwise the first error ends the walk.
    errors: Option<RefCell<Vec<Error>>>,
}

impl Conformer {
    /// Reads what lies under `segment`. While errors are collected, a value with one reads as null.
    fn within(
        &self,
        segment: impl std::fmt::Display,
        read: impl FnOnce() -> Result<Data>,
    ) -> Result<Data> {
        let Some(errors) = &self.errors else {
            return read().map_err(|error| error.within(segment));
        };
        let before = errors.borrow().len();
        let result = read();
        let mut errors = errors.borrow_mut();
        let data = result.unwrap_or_else(|error| {
            errors.push(error);
            Data::Null
        });
        for error in &mut errors[before..] {
            *error = error.clone().within(&segment);
        }
        Ok(data)
    }

    fn value(&self, data: &Data, shape: &'static Shape, default: Option<&Data>) -> Result<Data> {
        let converted = if self.reads_map_layouts { from_map_layout(data, shape) } else { None };
        let data = converted.as_ref().unwrap_or(data);
        match &shape.form {
            Form::Leaf(leaf) => leaf.read(data),
            Form::Option(_) if data.is_null() => Ok(Data::Null),
            Form::Option(inner) | Form::Alias(inner) => self.value(data, inner.get(), None),
            Form::Any => storable(data.clone()),
            Form::Text => match data {
                Data::Str(_) | Data::Text(_) => Ok(data.clone()),
                _ => Err(data.unexpected("a string")),
            },
            Form::Counter => {
                Leaf::Int { min: (-MAX_EXACT).into(), max: MAX_EXACT.into() }.read(data)
            }
            Form::List { item, .. } => match data {
                Data::Array(items) => self.list(items, item.get()),
                _ => Err(data.unexpected("a list")),
            },
            Form::Map { is_key, value, .. } => match data {
                Data::Object(members) => self.map(members, *is_key, value.get()),
                Data::Array(items) if shape.is_set() => {
                    self.map(&set_members(items)?, *is_key, value.get())
                }
                _ => Err(data.unexpected("a map")),
            },
            Form::Record(_) => match data {
                Data::Object(members) => self.model(members, shape, default),
                _ => Err(data.unexpected("a map")),
            },
            Form::Union(union) => match data {
                Data::Object(members) => self.model(members, shape, default),
                Data::Str(_) => {
                    let tagged = Object::from_iter([(Key::new_static(union.tag), data.clone())]);
                    self.model(&tagged, shape, default)
                }
                _ => Err(data.unexpected("a map")),
            },
        }
    }

    fn list(&self, items: &Array, shape: &'static Shape) -> Result<Data> {
        let items = items
            .iter()
            .enumerate()
            .map(|(index, item)| self.within(index, || self.value(item, shape, None)));
        Ok(Data::Array(items.collect::<Result<_>>()?))
    }

    fn map(
        &self,
        members: &Object,
        is_key: fn(&str) -> bool,
        shape: &'static Shape,
    ) -> Result<Data> {
        let members = members.iter().map(|(key, member)| {
            let member = self.within(key, || {
                if !is_key(key) {
                    return Err(Data::Str(key.clone()).unexpected("a key of the map's type"));
                }
                self.value(member, shape, None)
            })?;
            Ok((key.clone(), member))
        });
        Ok(Data::Object(members.collect::<Result<_>>()?))
    }

    fn model(
        &self,
        members: &Object,
        shape: &'static Shape,
        default: Option<&Data>,
    ) -> Result<Data> {
        let layout = shape.layout(|key| members.get(key))?;
        let record = layout.record;
        let [variant_tag, name_tag] = shape.tags(layout);
        if let Some((key, name)) = name_tag
            && let Some(found) = members.get(key)
            && found.as_str() != Some(name)
        {
            self.within(key, || Err(found.unexpected(format_args!("{name:?}"))))?;
        }
        let tags = [variant_tag, name_tag].into_iter().flatten();
        if self.from_user {
            for (key, _) in members.iter() {
                let is_known =
                    record.field_index(key).is_some() || tags.clone().any(|(tag, _)| tag == key);
                if !is_known {
                    let message = format!("{} has no such field", shape.type_name);
                    self.within(key, || Err(Error::new(ErrorKind::WrongType, message)))?;
                }
            }
        }

        let inherited = default.filter(|default| shape.has_layout(default, layout));
        let mut complete = Vec::with_capacity(record.fields.len() + 2);
        for (index, field) in record.fields.iter().enumerate() {
            let default = inherited
                .and_then(|outer| outer.get(field.key))
                .or_else(|| Some(&field.default()?.data));
            let value =
                self.within(field.key, || match field.keys().find_map(|key| members.get(key)) {
                    Some(data) => self.value(data, field.shape.get(), default),
                    None => self.missing_field(field, default, record.id == Some(index)),
                })?;
            complete.push((Key::new_static(field.key), value));
        }
        for (key, name) in tags {
            complete.push((Key::new_static(key), Data::Str(Key::new_static(name))));
        }
        Ok(Data::Object(complete.into_iter().collect()))
    }

    /// The value of a field that was left out.
    fn missing_field(&self, field: &Field, default: Option<&Data>, is_id: bool) -> Result<Data> {
        match default {
            Some(default) if self.from_user => Ok(with_new_ids(default)),
            Some(default) => Ok(default.clone()),
            None if self.from_user && is_id => {
                // A generated id is a string, so it does not fit a field of an integer type.
                let id = Data::Str(Id::new().0);
                self.value(&id, field.shape.get(), None).map_err(|_| missing())
            }
            None => Err(missing()),
        }
    }
}

/// Converts the list of a set's members to the map that a set is stored as.
fn set_members(items: &Array) -> Result<Object> {
    let mut members = Object::from_iter([]);
    for (index, item) in items.iter().enumerate() {
        let Some(key) = item.to_id() else {
            return Err(item.unexpected("a string or an integer").within(index));
        };
        members.set(key, Some(Data::Bool(true)));
    }
    Ok(members)
}

/// The error for a field that is left out and has no default.
pub(crate) fn missing() -> Error {
    Error::new(ErrorKind::WrongType, "missing, and the field has no default")
}
