//! Converting between the JSON that users see and the stored form, where a model makes them differ.
//!
//! Patches and documents always have the stored form, so that concurrent edits still merge.

use serde_json::Map;

use super::{Behaviour, Field, Form, Record, Shape, Union, Variant, WRAPPED, conform};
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

/// Converts a user's JSON to the stored form. It does not check the result against the shape.
pub(crate) fn data_from_json(json: &Json, shape: &'static Shape) -> Result<Data> {
    // This comes first, since it refuses JSON that is too deep to recurse through.
    let data = Data::from_json(json)?;
    if shape.features().reshapes_json {
        Data::from_json(&to_stored(json.clone(), shape)?)
    } else {
        Ok(data)
    }
}

pub(crate) fn json_from_data(data: &Data, shape: &'static Shape) -> Json {
    if shape.features().reshapes_json { to_shown(data.to_json(), shape) } else { data.to_json() }
}

/// What does not fit the shape is passed on as it is, for `conform` to refuse.
fn to_stored(mut json: Json, shape: &'static Shape) -> Result<Json> {
    if json.is_null() && shape.is_option() {
        return Ok(json);
    }
    let shape = shape.inner();
    for from_json in shape.behaviours().iter().filter_map(|own| own.from_json) {
        json = from_json(json)?;
    }
    let mut record = None;
    if let Form::Record(own) = &shape.form {
        record = Some(own);
    } else if let Form::Union(union) = &shape.form
        && let Some(variant) = union.add_stored_tag(&mut json)?
    {
        json = run_wrapped_from_json(json, union.tag, variant)?;
        record = Some(variant.fields());
    }
    convert_children(&mut json, shape, record, |child, shape, map_form| match (map_form, child) {
        (MapForm::Entries, Json::Array(items)) => {
            map_from_list(items, shape.inner().item(), entry_from_pair)
        }
        (MapForm::ById, Json::Array(items)) => {
            map_from_list(items, shape.inner().item(), entry_by_id)
        }
        (_, child) => to_stored(child, shape),
    })?;
    Ok(json)
}

/// Runs the `from_json` functions of the struct that `variant` wraps. They do not see the tag.
fn run_wrapped_from_json(mut json: Json, tag: &str, variant: &Variant) -> Result<Json> {
    for from_json in wrapped_behaviours(variant).iter().filter_map(|own| own.from_json) {
        let removed = json.as_object_mut().and_then(|members| members.remove_entry(tag));
        json = from_json(json)?;
        if let Some((key, value)) = removed
            && let Some(members) = json.as_object_mut()
        {
            members.insert(key, value);
        }
    }
    Ok(json)
}

fn to_shown(mut json: Json, shape: &'static Shape) -> Json {
    if json.is_null() {
        return json;
    }
    let shape = shape.inner();
    if let Form::Record(record) = &shape.form {
        children_to_shown(&mut json, shape, Some(record));
    } else if let Form::Union(union) = &shape.form
        && let Some(variant) = union.stored_variant(&json)
    {
        children_to_shown(&mut json, shape, Some(variant.fields()));
        if let Some(members) = json.as_object_mut() {
            members.remove(union.tag);
        }
        json = run_to_json(json, wrapped_behaviours(variant));
        json = union.add_shown_tag(json, variant);
    } else {
        children_to_shown(&mut json, shape, None);
    }
    run_to_json(json, shape.behaviours())
}

fn children_to_shown(json: &mut Json, shape: &'static Shape, record: Option<&'static Record>) {
    // The closure never fails, so there is no error to handle.
    let _ = convert_children(json, shape, record, |child, shape, map_form| {
        Ok(match (map_form, to_shown(child, shape)) {
            (MapForm::ById, Json::Object(members)) => members.into_values().collect(),
            (MapForm::Entries, Json::Object(members)) => members
                .into_iter()
                .map(|(key, value)| Json::from(vec![typed_key(key, shape.inner()), value]))
                .collect(),
            (_, child) => child,
        })
    });
}

/// The functions run in reverse order, since they undo the `from_json` functions.
fn run_to_json(mut json: Json, behaviours: &[Behaviour]) -> Json {
    for to_json in behaviours.iter().rev().filter_map(|own| own.to_json) {
        json = to_json(json);
    }
    json
}

fn wrapped_behaviours(variant: &Variant) -> &'static [Behaviour] {
    variant.flattened().map_or(&[], |record| &record.behaviours)
}

/// Replaces each item, entry or field of `json` by what `convert` makes of it.
fn convert_children(
    json: &mut Json,
    shape: &'static Shape,
    record: Option<&'static Record>,
    convert: impl Fn(Json, &'static Shape, MapForm) -> Result<Json>,
) -> Result<()> {
    match &shape.form {
        Form::List { item, .. } => {
            let Json::Array(items) = json else { return Ok(()) };
            for (index, child) in items.iter_mut().enumerate() {
                *child = convert(child.take(), item.get(), MapForm::Object)
                    .map_err(|error| error.within(index))?;
            }
        }
        Form::Map { value, .. } => {
            let Json::Object(members) = json else { return Ok(()) };
            for (key, child) in members {
                *child = convert(child.take(), value.get(), MapForm::Object)
                    .map_err(|error| error.within(key))?;
            }
        }
        Form::Record(_) | Form::Union(_) => {
            let Some(record) = record else { return Ok(()) };
            let Json::Object(members) = json else { return Ok(()) };
            for (key, child) in members {
                let Some(index) = record.field_index(key) else { continue };
                let field = &record.fields[index];
                *child = convert(child.take(), field.shape.get(), field.map_form)
                    .map_err(|error| error.within(key))?;
            }
        }
        Form::Leaf(_)
        | Form::Option(_)
        | Form::Text
        | Form::Counter
        | Form::Any
        | Form::Alias(_) => {}
    }
    Ok(())
}

/// Builds a map from the list that it is written as. `shape` is that of its values.
fn map_from_list(
    items: Vec<Json>,
    shape: &'static Shape,
    read_entry: fn(Json, &'static Shape) -> Result<(String, Json)>,
) -> Result<Json> {
    let mut members = Map::new();
    for (index, item) in items.into_iter().enumerate() {
        let (key, value) = read_entry(item, shape).map_err(|error| error.within(index))?;
        add_once(&mut members, key, value).map_err(|error| error.within(index))?;
    }
    Ok(members.into())
}

fn entry_from_pair(pair: Json, shape: &'static Shape) -> Result<(String, Json)> {
    let (key, value) = key_and_value(pair)?;
    Ok((key, to_stored(value, shape)?))
}

fn entry_by_id(model: Json, shape: &'static Shape) -> Result<(String, Json)> {
    let stored = Data::from_json(&to_stored(model, shape)?)?;
    // Conforming generates the id if the model has none.
    let complete = conform(&stored, shape)?;
    let id = shape.id_in(&complete).unwrap_or_default();
    Ok((id.into(), complete.to_json()))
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

/// A key of `map` as JSON, which is a number if the map has integer keys.
pub(crate) fn typed_key(key: String, map: &Shape) -> Json {
    if map.has_integer_keys() { key.parse().unwrap_or(Json::String(key)) } else { key.into() }
}

impl Union {
    /// What stands for `variant` in JSON.
    pub(crate) fn literal(&self, variant: &Variant) -> Json {
        variant.literal.map_or_else(|| self.name_of(variant).into(), |literal| literal())
    }

    /// The variant of a value that is in the stored form.
    fn stored_variant(&'static self, json: &Json) -> Option<&'static Variant> {
        self.variants.iter().find(|variant| json[self.tag] == self.name_of(variant))
    }

    /// The variant of a value that a user wrote.
    fn shown_variant(&'static self, json: &Json) -> Option<&'static Variant> {
        if let Some(tag) = json.get(self.tag) {
            return self.variant_named(tag);
        }
        if let Some(pick) = self.pick {
            return self.variant_named(&pick(json)?.into());
        }
        if !self.untagged {
            return self.variant_named(json);
        }
        self.variants.iter().find(|variant| {
            if variant.fields().fields.is_empty() {
                self.is_written_as(variant, json)
            } else {
                may_be_variant(json, variant)
            }
        })
    }

    fn variant_named(&'static self, name: &Json) -> Option<&'static Variant> {
        self.variants
            .iter()
            .find(|variant| self.is_written_as(variant, name) || *name == self.name_of(variant))
    }

    fn is_written_as(&self, variant: &Variant, json: &Json) -> bool {
        self.literal(variant) == *json || variant.aliases.iter().any(|alias| json == alias)
    }

    /// Finds the variant of a user's value, and gives `json` the tag that it is stored with.
    fn add_stored_tag(&'static self, json: &mut Json) -> Result<Option<&'static Variant>> {
        let Some(variant) = self.shown_variant(json) else {
            let shows_stored_tags =
                !self.untagged && self.variants.iter().all(|variant| variant.literal.is_none());
            if shows_stored_tags {
                // `conform` will refuse it, with the names that the user can write.
                return Ok(None);
            }
            let literals: Json =
                self.variants.iter().map(|variant| self.literal(variant)).collect();
            return Err(Error::new(ErrorKind::WrongType, format!("it is none of {literals}")));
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

    /// Marks `json`, which has no tag, as `variant` in the way that users see.
    fn add_shown_tag(&self, mut json: Json, variant: &'static Variant) -> Json {
        if !self.untagged
            && let Some(members) = json.as_object_mut()
        {
            members.insert(self.tag.into(), self.literal(variant));
            return json;
        }
        if variant.fields().fields.is_empty() {
            return self.literal(variant);
        }
        if variant.wrapped_value().is_some()
            && let Some(members) = json.as_object_mut()
        {
            return members.remove(WRAPPED).unwrap_or_default();
        }
        json
    }
}

/// Whether `json` could be this variant of an untagged enum. It looks only one level down, since
/// trying each variant in full would take exponential time.
fn may_be_variant(json: &Json, variant: &'static Variant) -> bool {
    if let Some(shape) = variant.wrapped_value() {
        return may_have_shape(json, shape);
    }
    let Json::Object(members) = json else { return false };
    let record = variant.fields();
    let fits = |field: &Field| match field.find(|key| members.get(key)) {
        Some((_, value)) => {
            field.map_form != MapForm::Object || may_have_shape(value, field.shape.get())
        }
        None => field.is_id || field.default().is_some(),
    };
    record.fields.iter().all(fits)
        && members.keys().all(|key| key.starts_with('$') || record.field_index(key).is_some())
}

fn may_have_shape(json: &Json, shape: &'static Shape) -> bool {
    match &shape.form {
        Form::Option(_) => json.is_null() || may_have_shape(json, shape.inner()),
        Form::List { .. } => json.is_array(),
        Form::Map { .. } => json.is_object() || (json.is_array() && shape.is_set()),
        Form::Record(record) => {
            json.is_object() || record.behaviours.iter().any(|own| own.from_json.is_some())
        }
        Form::Union(_) | Form::Any => true,
        Form::Leaf(_) | Form::Text | Form::Counter | Form::Alias(_) => {
            Data::from_json(json).and_then(|data| conform(&data, shape)).is_ok()
        }
    }
}
