//! Checking a whole value against a shape, and filling in what it leaves out.

use std::cell::RefCell;

use super::map_layouts::{counter_total, items_in_order};
use super::{Form, Layout, Leaf, Shape};
use crate::value::data::{Data, Key, MAX_EXACT, Object, storable};
use crate::{Error, ErrorKind, Id, Result};

/// Makes a user's value complete: defaults are filled in and missing ids generated. Anything that
/// would be dropped is an error.
pub(crate) fn conform(data: &Data, shape: &'static Shape) -> Result<Data> {
    conform_over(data, shape, None)
}

/// The same, where the fields of `default` come before each field's own.
pub(crate) fn conform_over(
    data: &Data,
    shape: &'static Shape,
    default: Option<&Data>,
) -> Result<Data> {
    Conformer { from_user: true, ..Conformer::default() }.value(data, shape, default)
}

/// The same for a value in a document, which every peer must read alike: unknown keys are passed
/// over, and nothing is generated.
pub(crate) fn conform_stored(data: &Data, shape: &'static Shape) -> Result<Data> {
    Conformer::default().value(data, shape, None)
}

/// The same for a field's former type, whose counters and lists may be laid out as maps.
pub(crate) fn conform_for_converter(data: &Data, shape: &'static Shape) -> Result<Data> {
    Conformer { reads_map_layouts: true, ..Conformer::default() }.value(data, shape, None)
}

/// Like [`conform`], and it goes on after an error to find the rest.
pub(crate) fn faults(data: &Data, shape: &'static Shape) -> Result<Data, Vec<Error>> {
    let conformer =
        Conformer { from_user: true, faults: Some(RefCell::default()), ..Conformer::default() };
    let result =
        conformer.value(data, shape, None).map_err(|error| vec![error.under(&crate::Path::root())]);
    match conformer.faults.unwrap_or_default().into_inner() {
        faults if faults.is_empty() => result,
        faults => Err(faults),
    }
}

#[derive(Default)]
struct Conformer {
    from_user: bool,
    reads_map_layouts: bool,
    faults: Option<RefCell<Vec<Error>>>,
}

impl Conformer {
    /// Reads what lies under `segment`. While faults are gathered, null stands in for one.
    fn within(
        &self,
        segment: impl std::fmt::Display,
        read: impl FnOnce() -> Result<Data>,
    ) -> Result<Data> {
        let Some(faults) = &self.faults else {
            return read().map_err(|error| error.within(segment));
        };
        let before = faults.borrow().len();
        let result = read();
        let mut faults = faults.borrow_mut();
        let data = result.unwrap_or_else(|error| {
            faults.push(error);
            Data::Null
        });
        faults[before..].iter_mut().for_each(|error| *error = error.clone().within(&segment));
        Ok(data)
    }

    fn value(&self, data: &Data, shape: &'static Shape, default: Option<&Data>) -> Result<Data> {
        let from_map = match &shape.form {
            _ if !self.reads_map_layouts => None,
            Form::Counter | Form::Leaf(Leaf::Int { .. } | Leaf::Float { .. }) => {
                counter_total(data)
            }
            Form::List { item, .. } => items_in_order(data, item.get()),
            _ => None,
        };
        let data = from_map.as_ref().unwrap_or(data);
        match (&shape.form, data) {
            (Form::Leaf(leaf), _) => leaf.read(data),
            (Form::Option(_), Data::Null) => Ok(Data::Null),
            (Form::Option(inner) | Form::Alias(inner), _) => self.value(data, inner.get(), None),
            (Form::Any, _) => storable(data.clone()),
            (Form::Text, Data::Str(_) | Data::Text(_)) => Ok(data.clone()),
            (Form::Text, _) => Err(data.unexpected("a string")),
            (Form::Counter, _) => {
                Leaf::Int { min: (-MAX_EXACT).into(), max: MAX_EXACT.into() }.read(data)
            }
            (Form::List { item, .. }, Data::Array(items)) => (items.iter().enumerate())
                .map(|(index, data)| self.within(index, || self.value(data, item.get(), None)))
                .collect::<Result<_>>()
                .map(Data::Array),
            (Form::List { .. }, _) => Err(data.unexpected("a list")),
            (Form::Map { is_key, value, .. }, Data::Object(members)) => (members.iter())
                .map(|(key, data)| {
                    let value = || match is_key(key) {
                        true => self.value(data, value.get(), None),
                        false => Err(Data::Str(key.clone()).unexpected("a key of the map's type")),
                    };
                    Ok((key.clone(), self.within(key, value)?))
                })
                .collect::<Result<_>>()
                .map(Data::Object),
            (Form::Map { value, .. }, Data::Array(items))
                if matches!(value.get().form, Form::Leaf(Leaf::Member)) =>
            {
                let mut members = Object::from_iter([]);
                for (index, item) in items.iter().enumerate() {
                    let key = item
                        .to_id()
                        .ok_or_else(|| item.unexpected("a string or an integer").within(index))?;
                    members.set(key, Some(Data::Bool(true)));
                }
                self.value(&Data::Object(members), shape, None)
            }
            (Form::Record(_) | Form::Union(_), Data::Object(members)) => {
                self.model(members, shape, shape.layout(|key| members.get(key))?, default)
            }
            (Form::Union(union), Data::Str(_)) => {
                let tagged = Object::from_iter([(Key::new_static(union.tag), data.clone())]);
                self.value(&Data::Object(tagged), shape, default)
            }
            (Form::Map { .. } | Form::Record(_) | Form::Union(_), _) => {
                Err(data.unexpected("a map"))
            }
        }
    }

    fn model(
        &self,
        members: &Object,
        shape: &'static Shape,
        layout: Layout,
        default: Option<&Data>,
    ) -> Result<Data> {
        let record = layout.record;
        let tags = shape.tags(layout);
        if let Some((key, name)) = tags[1]
            && let Some(found) = members.get(key).filter(|found| found.as_str() != Some(name))
        {
            self.within(key, || Err(found.unexpected(format_args!("{name:?}"))))?;
        }
        let tags = tags.into_iter().flatten();
        let is_known = |key: &str| {
            record.field_index(key).is_some() || tags.clone().any(|(tag, _)| tag == key)
        };
        for (key, _) in members.iter().filter(|(key, _)| self.from_user && !is_known(key)) {
            let message = format!("{} has no such field", shape.type_name);
            self.within(key, || Err(Error::new(ErrorKind::WrongType, message)))?;
        }

        let inherited = default.filter(|default| shape.has_layout(default, layout));
        let mut complete = Vec::with_capacity(record.fields.len() + 2);
        for (index, field) in record.fields.iter().enumerate() {
            let default = inherited
                .and_then(|outer| outer.get(field.key))
                .or_else(|| Some(&field.default()?.data));
            let value = || match (field.keys().find_map(|key| members.get(key)), default) {
                (Some(data), _) => self.value(data, field.shape.get(), default),
                (None, Some(default)) if self.from_user => {
                    Ok(super::defaults::with_new_ids(default))
                }
                (None, Some(default)) => Ok(default.clone()),
                (None, None) if self.from_user && record.id == Some(index) => self
                    .value(&Data::Str(Id::new().0), field.shape.get(), None)
                    .map_err(|_| missing()),
                (None, None) => Err(missing()),
            };
            let value = self.within(field.key, value)?;
            complete.push((Key::new_static(field.key), value));
        }
        complete.extend(
            tags.map(|(key, name)| (Key::new_static(key), Data::Str(Key::new_static(name)))),
        );
        Ok(Data::Object(complete.into_iter().collect()))
    }
}

pub(crate) fn missing() -> Error {
    Error::new(ErrorKind::WrongType, "missing, and the field has no default")
}

impl Shape {
    /// Whether `data`, a value of this shape, is the variant that `layout` is for.
    pub(crate) fn has_layout(&'static self, data: &Data, layout: Layout) -> bool {
        self.is_model()
            && self.layout(|key| data.get(key)).is_ok_and(|other| other.variant == layout.variant)
    }
}
