//! Copying a value with new ids.

use rustc_hash::FxHashMap;

use crate::schema::{Form, Leaf, Record, RefShape, Shape, conform};
use crate::value::data::{Data, Key};
use crate::{Error, ErrorKind, Id, Result};

/// For each old id, the new one of each model that had it.
type NewIds = FxHashMap<Key, Vec<NewId>>;

struct NewId {
    shape: &'static Shape,
    record: &'static Record,
    id: Key,
}

/// A copy in which every model has a new id, and references among those models follow.
pub(crate) fn with_fresh_ids(data: &Data, shape: &'static Shape) -> Result<Data> {
    let mut new_ids = NewIds::default();
    generate_ids(data, shape, &mut new_ids)?;
    Ok(replace_ids(data, shape, &new_ids))
}

fn record_of(data: &Data, shape: &'static Shape) -> Option<&'static Record> {
    if data.is_null() {
        return None;
    }
    Some(shape.layout_of(data)?.record)
}

fn generate_ids(data: &Data, shape: &'static Shape, new_ids: &mut NewIds) -> Result<()> {
    let shape = shape.inner();
    match &shape.form {
        Form::List { item, .. } | Form::Map { value: item, .. } => {
            for child in data.children() {
                generate_ids(child, item.get(), new_ids)?;
            }
        }
        Form::Record(_) | Form::Union(_) => {
            let Some(record) = record_of(data, shape) else { return Ok(()) };
            if let Some(index) = record.id
                && let Some(old) = shape.id_in(data)
            {
                let id = generate_id(shape, record.fields[index].shape.get())?;
                new_ids.entry(old).or_default().push(NewId { shape, record, id });
            }
            for field in &record.fields {
                if let Some(value) = data.get(field.key) {
                    generate_ids(value, field.shape.get(), new_ids)?;
                }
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

fn generate_id(model: &Shape, id_shape: &'static Shape) -> Result<Key> {
    let id = Id::new().0;
    if conform(&Data::Str(id.clone()), id_shape).is_err() {
        let cause =
            format!("the id of {} is an integer, so none can be generated", model.type_name);
        return Err(Error::new(ErrorKind::Unsupported, cause));
    }
    Ok(id)
}

/// The new id of the `target` that had the id `old`, if it is part of the copy.
fn new_id_of(new_ids: &NewIds, old: &Key, target: &Shape) -> Option<Key> {
    let candidates = new_ids.get(old)?;
    let found =
        candidates.iter().find(|new| new.shape.is(target) || new.record.is_or_has(target))?;
    Some(found.id.clone())
}

fn replace_ids(data: &Data, shape: &'static Shape, new_ids: &NewIds) -> Data {
    let shape = shape.inner();
    match &shape.form {
        Form::Leaf(Leaf::Ref(reference)) => {
            if let Some(old) = RefShape::id_in(data)
                && let Some(new) = new_id_of(new_ids, &old, reference.target.get())
            {
                return reference.write(new);
            }
            data.clone()
        }
        Form::Leaf(Leaf::Tuple(members)) => {
            let Data::Array(items) = data else { return data.clone() };
            let items = items
                .iter()
                .zip(members)
                .map(|(item, member)| replace_ids(item, member.get(), new_ids));
            Data::Array(items.collect())
        }
        Form::List { item, .. } => {
            data.map_children(|_, child| replace_ids(child, item.get(), new_ids))
        }
        Form::Map { value, .. } => replace_ids_in_map(data, value.get(), new_ids),
        Form::Record(_) | Form::Union(_) => replace_ids_in_model(data, shape, new_ids),
        Form::Leaf(_)
        | Form::Option(_)
        | Form::Text
        | Form::Counter
        | Form::Any
        | Form::Alias(_) => data.clone(),
    }
}

/// A model that is stored under its own id moves to its new one.
fn replace_ids_in_map(data: &Data, value_shape: &'static Shape, new_ids: &NewIds) -> Data {
    let Data::Object(members) = data else { return data.clone() };
    let members = members.iter().map(|(key, old)| {
        let new = replace_ids(old, value_shape, new_ids);
        if value_shape.id_in(old).as_ref() == Some(key)
            && let Some(new_key) = value_shape.id_in(&new)
        {
            return (new_key, new);
        }
        (key.clone(), new)
    });
    Data::Object(members.collect())
}

fn replace_ids_in_model(data: &Data, shape: &'static Shape, new_ids: &NewIds) -> Data {
    let Some(record) = record_of(data, shape) else { return data.clone() };
    data.map_children(|key, value| {
        let Some(index) = record.field_index(key) else { return value.clone() };
        if record.id != Some(index) {
            return replace_ids(value, record.fields[index].shape.get(), new_ids);
        }
        match value.to_id().and_then(|old| new_id_of(new_ids, &old, shape)) {
            Some(new) => Data::Str(new),
            None => value.clone(),
        }
    })
}
