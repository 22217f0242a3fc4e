//! Copying a value with new ids.

use rustc_hash::FxHashMap;

use crate::schema::{Form, Leaf, Record, RefShape, Shape, conform};
use crate::value::data::{Data, Key};
use crate::{Error, ErrorKind, Id, Result};

/// For each old id, the new one of each model that had it.
type Renames = FxHashMap<Key, Vec<(&'static Shape, &'static Record, Key)>>;

pub(crate) fn with_fresh_ids(data: &Data, shape: &'static Shape) -> Result<Data> {
    let mut renames = Renames::default();
    gather(data, shape, &mut renames)?;
    Ok(rename(data, shape, &renames))
}

fn record_of(data: &Data, shape: &'static Shape) -> Option<&'static Record> {
    (shape.is_model() && !data.is_null())
        .then(|| shape.layout(|key| data.get(key)).ok())?
        .map(|layout| layout.record)
}

fn gather(data: &Data, shape: &'static Shape, renames: &mut Renames) -> Result<()> {
    let shape = shape.inner();
    let Some(record) = record_of(data, shape) else {
        let mut items =
            data.children().filter(|_| matches!(shape.form, Form::List { .. } | Form::Map { .. }));
        return items.try_for_each(|item| gather(item, shape.item(), renames));
    };
    if let Some((id, index)) = shape.id_in(data).zip(record.id) {
        let new = Id::new().0;
        let unfit = |_| {
            Error::new(
                ErrorKind::Unsupported,
                format!("the id of {} is an integer, so none can be generated", shape.type_name),
            )
        };
        conform(&Data::Str(new.clone()), record.fields[index].shape.get()).map_err(unfit)?;
        renames.entry(id).or_default().push((shape, record, new));
    }
    record.fields.iter().try_for_each(|field| {
        data.get(field.key).map_or(Ok(()), |value| gather(value, field.shape.get(), renames))
    })
}

fn rename(data: &Data, shape: &'static Shape, renames: &Renames) -> Data {
    let shape = shape.inner();
    let new_id = |old: Key, target: &Shape| {
        let is_target = |(shape, record, _): &&(&Shape, &Record, Key)| {
            shape.is(target) || record.is_or_has(target)
        };
        Some(renames.get(&old)?.iter().find(is_target)?.2.clone())
    };
    match (&shape.form, data, record_of(data, shape)) {
        (Form::Leaf(Leaf::Ref(reference)), ..) => {
            let new = RefShape::id_in(data).and_then(|old| new_id(old, reference.target.get()));
            new.map_or_else(|| data.clone(), |id| reference.write(id))
        }
        (Form::Leaf(Leaf::Tuple(members)), Data::Array(items), _) => Data::Array(
            items
                .iter()
                .zip(members)
                .map(|(item, member)| rename(item, member.get(), renames))
                .collect(),
        ),
        (Form::List { .. }, ..) => data.map_children(|_, item| rename(item, shape.item(), renames)),
        (Form::Map { .. }, Data::Object(members), _) => {
            let entry = |(key, old): (&Key, &Data)| {
                let new = rename(old, shape.item(), renames);
                let is_own_id = shape.item().id_in(old).as_ref() == Some(key);
                (shape.item().id_in(&new).filter(|_| is_own_id).unwrap_or_else(|| key.clone()), new)
            };
            Data::Object(members.iter().map(entry).collect())
        }
        (.., Some(record)) => data.map_children(|key, value| match record.field_index(key) {
            Some(index) if record.id == Some(index) => value
                .to_id()
                .and_then(|old| new_id(old, shape))
                .map_or_else(|| value.clone(), Data::Str),
            Some(index) => rename(value, record.fields[index].shape.get(), renames),
            None => value.clone(),
        }),
        _ => data.clone(),
    }
}
