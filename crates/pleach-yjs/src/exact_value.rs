//! Encoding the plain values that a store writes, where yrs 0.28.2 would alter them.
//!
//! A store reads `5n` as 5 and `undefined` as null, and keeps no order of keys. JavaScript tells those
//! apart, so after an edit to one member of a value the others are written in their old bytes.

use std::collections::{HashMap, VecDeque};

use indexmap::IndexMap;
use pleach::__binding::{Data, Object};
use yrs::Any;
use yrs::encoding::write::Write;

use crate::update::value::{ARRAY, BIG_INT, OBJECT, array_items, object_members};
use crate::values::{decode_data, to_any};

/// Encodes `new` as lib0 does. `old` is the encoded value that it replaces, which has been
/// validated.
pub(crate) fn encode(new: &Data, old: Option<&[u8]>) -> Vec<u8> {
    let mut encoded = Vec::new();
    write_value(new, old, &mut encoded);
    encoded
}

/// yrs 0.28.2 takes `i64::MAX` for a number that a float can hold, and so writes 2^63 in its place.
pub(crate) fn has_largest_integer(value: &Data) -> bool {
    match value {
        Data::Int(number) => *number == i64::MAX,
        Data::Array(items) => items.iter().any(has_largest_integer),
        Data::Object(members) => members.iter().any(|(_, member)| has_largest_integer(member)),
        _ => false,
    }
}

/// Whether a value that yrs holds would lose something if it were written from what a store reads.
pub(crate) fn has_undefined(value: &Any) -> bool {
    match value {
        Any::Undefined => true,
        Any::Array(items) => items.iter().any(has_undefined),
        Any::Map(members) => members.values().any(has_undefined),
        _ => false,
    }
}

fn write_value(new: &Data, old: Option<&[u8]>, encoded: &mut Vec<u8>) {
    if let Some(old) = old.filter(|old| reads_as(old, new)) {
        encoded.extend(old);
        return;
    }
    match new {
        Data::Object(members) => {
            let old_members = old.and_then(object_members).unwrap_or_default();
            write_object(members, &old_members, encoded);
        }
        Data::Array(items) => {
            let items: Vec<_> = items.iter().collect();
            let old_items = old.and_then(array_items).unwrap_or_default();
            write_array(&items, &old_items, encoded);
        }
        Data::Int(i64::MAX) => {
            encoded.write_u8(BIG_INT);
            encoded.write_i64(i64::MAX);
        }
        scalar => to_any(scalar).encode(encoded),
    }
}

fn reads_as(encoded: &[u8], expected: &Data) -> bool {
    decode_data(encoded)
        .is_some_and(|data| data == *expected && data.content_hash() == expected.content_hash())
}

/// Members keep their order, and new ones come last, as they would in JavaScript.
fn write_object(members: &Object, old_members: &IndexMap<&str, &[u8]>, encoded: &mut Vec<u8>) {
    encoded.write_u8(OBJECT);
    encoded.write_var(members.len());
    for (key, old) in old_members {
        if let Some(member) = members.get(key) {
            encoded.write_string(key);
            write_value(member, Some(old), encoded);
        }
    }
    for (key, member) in members.iter() {
        if !old_members.contains_key(key.as_str()) {
            encoded.write_string(key);
            write_value(member, None, encoded);
        }
    }
}

fn write_array(items: &[&Data], old_items: &[&[u8]], encoded: &mut Vec<u8>) {
    encoded.write_u8(ARRAY);
    encoded.write_var(items.len());
    for (item, old_index) in items.iter().zip(pair_items(items, old_items)) {
        write_value(item, old_index.map(|index| old_items[index]), encoded);
    }
}

/// For each new item, the index of the old one that it is, or is an edit of.
///
/// Unchanged items are paired first, wherever they have moved. The rest are paired in their order.
fn pair_items(items: &[&Data], old_items: &[&[u8]]) -> Vec<Option<usize>> {
    let mut unpaired = HashMap::<u64, VecDeque<usize>>::new();
    for (index, old) in old_items.iter().enumerate() {
        let hash = decode_data(old).unwrap_or_default().content_hash();
        unpaired.entry(hash).or_default().push_back(index);
    }
    let mut pairs: Vec<_> = items
        .iter()
        .map(|item| unpaired.get_mut(&item.content_hash()).and_then(VecDeque::pop_front))
        .collect();

    let mut remaining: Vec<_> = unpaired.into_values().flatten().collect();
    remaining.sort_unstable();
    for (pair, index) in pairs.iter_mut().filter(|pair| pair.is_none()).zip(remaining) {
        *pair = Some(index);
    }
    pairs
}
