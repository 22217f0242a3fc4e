//! Reading a `Counter` or a `MovableList` that is laid out as a map, for a model that declares
//! another type there. Yjs has neither type, so it stores both as maps.

use super::{Form, Leaf, Shape};
use crate::value::data::Data;

/// The key of a counter's starting value. Its other keys are its writers' ids.
pub(crate) const COUNTER_BASE: &str = "base";

/// Where an item of a list keeps its order key.
pub(crate) const ORDER_KEY: &str = "$order";

/// The number or the list that `data` stands for, if `shape` wants one and `data` is its map.
pub(super) fn from_map_layout(data: &Data, shape: &Shape) -> Option<Data> {
    match &shape.form {
        Form::Counter | Form::Leaf(Leaf::Int { .. } | Leaf::Float { .. }) => counter_total(data),
        Form::List { item, .. } => items_in_order(data, item.get()),
        Form::Leaf(_)
        | Form::Option(_)
        | Form::Record(_)
        | Form::Union(_)
        | Form::Map { .. }
        | Form::Text
        | Form::Any
        | Form::Alias(_) => None,
    }
}

/// The total of `data`, if it is a map that has nothing but a counter's keys and numbers.
pub(crate) fn counter_total(data: &Data) -> Option<Data> {
    let Data::Object(shares) = data else { return None };
    let mut total = 0.0;
    // The shares are added in key order, so that every peer rounds alike.
    for (key, share) in shares.sorted() {
        if key != COUNTER_BASE && key.parse::<u64>().is_err() {
            return None;
        }
        total += share.as_f64().filter(|share| share.is_finite())?;
    }
    Some(Data::Int(total as i64))
}

/// The members of `data` as a list in their order, if it is a map of `item`s by id.
fn items_in_order(data: &Data, item: &'static Shape) -> Option<Data> {
    let Data::Object(members) = data else { return None };
    if !members.iter().all(|(key, member)| item.id_in(member).as_ref() == Some(key)) {
        return None;
    }
    let mut members: Vec<_> = members.iter().collect();
    members.sort_by_cached_key(|(id, member)| {
        let order = member.get(ORDER_KEY).and_then(Data::as_str).unwrap_or_default();
        [order, id].map(|text| text.encode_utf16().collect::<Vec<_>>())
    });
    Some(Data::Array(members.into_iter().map(|(_, member)| member.clone()).collect()))
}
