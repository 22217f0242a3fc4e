//! Between the JSON that users see and the tree's own form, where a model says that they differ.
//!
//! Patches and documents always have the tree's form, so that concurrent edits still merge.

use serde_json::Map;

use super::WRAPPED;
use super::{Field, Form, Leaf, Record, Shape, Union, Variant, conform};
use crate::value::data::Data;
use crate::{Error, ErrorKind, Json, Result};

/// How a map is written in JSON.
#[derive(Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub enum MapForm {
    Object,
    Entries,
    ById,
}

/// Users' JSON in the tree's form, not yet checked.
pub(crate) fn data_from_json(json: &Json, shape: &'static Shape) -> Result<Data> {
    // First, since it limits the depth.
    let data = Data::from_json(json)?;
    if shape.features().reshapes_json {
        Data::from_json(&inward(json.clone(), shape)?)
    } else {
        Ok(data)
    }
}

pub(crate) fn json_from_data(data: &Data, shape: &'static Shape) -> Json {
    if shape.features().reshapes_json { outward(data.to_json(), shape) } else { data.to_json() }
}

/// What does not fit is passed on as it is, for `conform` to refuse.
fn inward(mut json: Json, shape: &'static Shape) -> Result<Json> {
    if json.is_null() && matches!(shape.form, Form::Option(_)) {
        return Ok(json);
    }
    let shape = shape.inner();
    json = shape
        .behaviours()
        .iter()
        .filter_map(|own| own.from_json)
        .try_fold(json, |json, process| process(json))?;
    let record = match &shape.form {
        Form::Record(record) => Some(record),
        Form::Union(union) => {
            let variant = union.put_tag(&mut json)?;
            let wrapped = variant
                .and_then(Variant::flattened)
                .into_iter()
                .flat_map(|record| &record.behaviours);
            for process in wrapped.filter_map(|own| own.from_json) {
                let tag = json.as_object_mut().and_then(|members| members.remove_entry(union.tag));
                json = process(json)?;
                json.as_object_mut().into_iter().for_each(|members| members.extend(tag.clone()));
            }
            variant.map(Variant::fields)
        }
        _ => None,
    };
    for_each_child(&mut json, shape, record, |child, shape, field| {
        match (field.map(|field| field.map_form), child) {
            (Some(form @ (MapForm::Entries | MapForm::ById)), Json::Array(items)) => {
                map_from(items, shape.inner().item(), form)
            }
            (_, child) => inward(child, shape),
        }
    })?;
    Ok(json)
}

fn outward(mut json: Json, shape: &'static Shape) -> Json {
    if json.is_null() {
        return json;
    }
    let shape = shape.inner();
    let (record, variant) = match &shape.form {
        Form::Record(record) => (Some(record), None),
        Form::Union(union) => {
            let variant =
                union.variants.iter().find(|variant| json[union.tag] == union.name_of(variant));
            (variant.map(Variant::fields), variant.map(|variant| (union, variant)))
        }
        _ => (None, None),
    };
    let _ = for_each_child(&mut json, shape, record, |child, shape, field| {
        Ok(match (field.map(|field| field.map_form), outward(child, shape)) {
            (Some(MapForm::ById), Json::Object(members)) => members.into_values().collect(),
            (Some(MapForm::Entries), Json::Object(members)) => members
                .into_iter()
                .map(|(key, value)| Json::from(vec![typed_key(key, shape.inner()), value]))
                .collect(),
            (_, child) => child,
        })
    });
    let finish = |json, behaviours: &[super::Behaviour]| {
        behaviours
            .iter()
            .rev()
            .filter_map(|own| own.to_json)
            .fold(json, |json, process| process(json))
    };
    if let Some((union, variant)) = variant {
        json.as_object_mut().and_then(|members| members.remove(union.tag));
        json = finish(json, variant.flattened().map_or(&[], |record| &record.behaviours));
        json = union.show_tag(json, variant);
    }
    finish(json, shape.behaviours())
}

fn for_each_child(
    json: &mut Json,
    shape: &'static Shape,
    record: Option<&'static Record>,
    change: impl Fn(Json, &'static Shape, Option<&'static Field>) -> Result<Json>,
) -> Result<()> {
    match (json, &shape.form) {
        (Json::Array(items), Form::List { .. }) => {
            items.iter_mut().enumerate().try_for_each(|(index, item)| {
                change(item.take(), shape.item(), None)
                    .map(|new| *item = new)
                    .map_err(|error| error.within(index))
            })
        }
        (Json::Object(members), _) => members.iter_mut().try_for_each(|(key, member)| {
            let field = record.and_then(|record| Some(&record.fields[record.field_index(key)?]));
            let shape = match (field, &shape.form) {
                (Some(field), _) => field.shape.get(),
                (None, Form::Map { .. }) => shape.item(),
                _ => return Ok(()),
            };
            change(member.take(), shape, field)
                .map(|new| *member = new)
                .map_err(|error| error.within(key))
        }),
        _ => Ok(()),
    }
}

fn map_from(items: Vec<Json>, shape: &'static Shape, form: MapForm) -> Result<Json> {
    let mut members = Map::new();
    for (index, item) in items.into_iter().enumerate() {
        let entry = || match form {
            MapForm::ById => {
                let value = conform(&Data::from_json(&inward(item, shape)?)?, shape)?;
                Ok((shape.id_in(&value).unwrap_or_default().into(), value.to_json()))
            }
            _ => key_and_value(item).and_then(|(key, value)| Ok((key, inward(value, shape)?))),
        };
        let added = entry().and_then(|(key, value)| add_once(&mut members, key, value));
        added.map_err(|error| error.within(index))?;
    }
    Ok(members.into())
}

pub(crate) fn key_and_value(entry: Json) -> Result<(String, Json)> {
    match serde_json::from_value(entry) {
        Ok((Json::String(key), value)) => Ok((key, value)),
        Ok((Json::Number(key), value)) => Ok((key.to_string(), value)),
        _ => Err(Error::new(ErrorKind::WrongType, "expected a list of a key and a value")),
    }
}

pub(crate) fn add_once(members: &mut Map<String, Json>, key: String, value: Json) -> Result<()> {
    if members.contains_key(&key) {
        return Err(Error::new(ErrorKind::DuplicateId, format!("the key {key:?} occurs twice")));
    }
    members.insert(key, value);
    Ok(())
}

pub(crate) fn typed_key(key: String, map: &Shape) -> Json {
    if map.has_integer_keys() { key.parse().unwrap_or(Json::String(key)) } else { key.into() }
}

impl Union {
    /// What stands for `variant` in JSON.
    pub(crate) fn literal(&self, variant: &Variant) -> Json {
        variant.literal.map_or_else(|| self.name_of(variant).into(), |literal| literal())
    }

    /// Finds the variant, and gives `json` the tag that the tree knows it by.
    fn put_tag(&'static self, json: &mut Json) -> Result<Option<&'static Variant>> {
        let is_written_as = |variant: &Variant, found: &Json| {
            self.literal(variant) == *found || variant.aliases.iter().any(|alias| found == alias)
        };
        let is_named = |variant: &Variant, found: &Json| {
            is_written_as(variant, found) || *found == self.name_of(variant)
        };
        let named = |found: &Json| self.variants.iter().find(|variant| is_named(variant, found));
        let variant = match (json.get(self.tag), self.pick) {
            (Some(tag), _) => named(tag),
            (None, Some(pick)) => pick(json).and_then(|name| named(&name.into())),
            (None, None) if self.untagged => {
                self.variants.iter().find(|variant| match variant.fields().fields[..] {
                    [] => is_written_as(variant, json),
                    _ => variant.may_be(json),
                })
            }
            (None, None) => named(json),
        };
        let Some(variant) = variant else {
            let is_tagged =
                !self.untagged && self.variants.iter().all(|variant| variant.literal.is_none());
            let literals: Json =
                self.variants.iter().map(|variant| self.literal(variant)).collect();
            return if is_tagged {
                Ok(None)
            } else {
                Err(Error::new(ErrorKind::WrongType, format!("it is none of {literals}")))
            };
        };
        let mut members = match json.take() {
            Json::Object(members) if members.contains_key(self.tag) => members,
            value if variant.wrapped_value().is_some() => Map::from_iter([(WRAPPED.into(), value)]),
            Json::Object(members) => members,
            _ => Map::new(),
        };
        members.insert(self.tag.into(), self.name_of(variant).into());
        *json = members.into();
        Ok(Some(variant))
    }

    fn show_tag(&self, mut json: Json, variant: &'static Variant) -> Json {
        match json.as_object_mut() {
            Some(members) if !self.untagged => {
                drop(members.insert(self.tag.into(), self.literal(variant)))
            }
            _ if variant.fields().fields.is_empty() => return self.literal(variant),
            Some(members) if variant.wrapped_value().is_some() => {
                return members.remove(WRAPPED).unwrap_or_default();
            }
            _ => {}
        }
        json
    }
}

impl Variant {
    /// The shape of what it wraps, if that is not a struct.
    pub(crate) fn wrapped_value(&self) -> Option<&'static Shape> {
        (self.wraps && self.flattened().is_none()).then(|| self.record.fields[0].shape.get())
    }

    /// It looks one level down, since trying each variant in full would take exponential time.
    fn may_be(&'static self, json: &Json) -> bool {
        let (record, members) = match (self.wrapped_value(), json) {
            (Some(shape), _) => return shape.may_be(json),
            (None, Json::Object(members)) => (self.fields(), members),
            _ => return false,
        };
        let fits = |field: &Field| match field.find(|key| members.get(key)) {
            Some((_, value)) => {
                field.map_form != MapForm::Object || field.shape.get().may_be(value)
            }
            None => field.is_id || field.default().is_some(),
        };
        record.fields.iter().all(fits)
            && members.keys().all(|key| key.starts_with('$') || record.field_index(key).is_some())
    }
}

impl Shape {
    pub(crate) fn has_integer_keys(&self) -> bool {
        matches!(self.form, Form::Map { is_key, .. } if !is_key("name"))
    }

    fn may_be(&'static self, json: &Json) -> bool {
        match &self.form {
            Form::Option(_) => json.is_null() || self.inner().may_be(json),
            Form::List { .. } => json.is_array(),
            Form::Map { .. } => {
                json.is_object()
                    || (json.is_array() && matches!(self.item().form, Form::Leaf(Leaf::Member)))
            }
            Form::Record(record) => {
                json.is_object() || record.behaviours.iter().any(|own| own.from_json.is_some())
            }
            Form::Union(_) | Form::Any => true,
            _ => Data::from_json(json).and_then(|data| conform(&data, self)).is_ok(),
        }
    }
}
