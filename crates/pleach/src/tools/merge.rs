//! Making the changes between two values again, on a third.

use std::borrow::Cow;

use rustc_hash::FxHashSet;

use crate::data::{Array, Data, Digest, Key, Object};
use crate::path::parse_index;
use crate::schema::{Form, Shape};
use crate::tree::{Facet, Match, Print, align, differences};
use crate::{Error, ErrorKind, Result, Text};

/// `theirs`, with what was done to `base` to make `ours`. Where both set one value, ours wins.
///
/// # Errors
///
/// If we changed something inside what they removed or replaced.
pub(super) fn merge(
    shape: &'static Shape,
    base: &Data,
    ours: &Data,
    theirs: Option<&Data>,
) -> Result<Option<Data>> {
    let shape = shape.inner();
    if base == ours {
        return Ok(theirs.cloned());
    }
    if theirs == Some(base) || !is_one_thing(shape, base, ours) {
        return Ok(Some(ours.clone()));
    }
    let Some(theirs) = theirs.filter(|theirs| is_one_thing(shape, base, theirs)) else {
        return Err(Error::new(
            ErrorKind::Gone,
            "it was changed in the draft, and has been removed or replaced since",
        ));
    };
    Ok(Some(match (base, ours, theirs) {
        (Data::Object(base), Data::Object(ours), Data::Object(theirs)) => {
            Data::Object(merge_members(shape, base, ours, theirs)?)
        }
        (Data::Array(base), Data::Array(ours), Data::Array(theirs)) => {
            Data::Array(merge_items(shape.item(), base, ours, theirs)?)
        }
        (Data::Text(base), Data::Text(ours), Data::Text(theirs)) => {
            Data::Text(merge_text(base, ours, theirs))
        }
        (Data::Int(base), Data::Int(ours), Data::Int(theirs)) => Data::Int(theirs + (ours - base)),
        _ => ours.clone(),
    }))
}

/// `base`, with only those changes of `ours` that lie at `path`, whose indexes are those of `ours`.
pub(super) fn restrict(
    shape: &'static Shape,
    base: Option<&Data>,
    ours: Option<&Data>,
    path: &[Cow<'_, str>],
) -> Option<Data> {
    let (shape, whole) = (shape.inner(), || ours.cloned());
    let (Some((segment, rest)), Some((base, ours))) = (path.split_first(), base.zip(ours)) else {
        return whole();
    };
    match (base, ours) {
        _ if !is_one_thing(shape, base, ours) => whole(),
        (Data::Object(members), Data::Object(_)) => {
            let mut members = members.clone();
            let member = restrict(
                member_shape(shape, &members, segment),
                base.get(segment),
                ours.get(segment),
                rest,
            );
            members.set(segment.as_ref().into(), member);
            Some(Data::Object(members))
        }
        (Data::Array(old), Data::Array(new)) => {
            let (matches, mut items) =
                (match_items(shape.item(), old, new).0, old.iter().cloned().collect::<Vec<_>>());
            match parse_index(segment)
                .and_then(|index| Some((index, *matches.get(index)?, new.get(index)?)))
            {
                Some((index, Match::New, item)) => items.insert(
                    anchor(&matches[..index], Some).map_or(0, |before| before + 1),
                    item.clone(),
                ),
                Some((_, Match::Stays(index) | Match::Moves(index), item)) => {
                    items[index] = restrict(shape.item(), old.get(index), Some(item), rest)?
                }
                None => {}
            }
            Some(Data::Array(items.into_iter().collect()))
        }
        _ => whole(),
    }
}

/// Whether the one is the other changed in place, and not a replacement for it.
fn is_one_thing(shape: &'static Shape, a: &Data, b: &Data) -> bool {
    match (&shape.form, a, b) {
        (Form::Leaf(_), ..) => false,
        (Form::Record(_) | Form::Union(_), Data::Object(_), Data::Object(_)) => {
            shape.layout(|key| a.get(key)).is_ok_and(|layout| shape.has_layout(b, layout))
                && shape.id_in(a) == shape.id_in(b)
        }
        (_, Data::Object(_), Data::Object(_)) | (_, Data::Array(_), Data::Array(_)) => true,
        (_, Data::Text(_), Data::Text(_)) | (Form::Counter, Data::Int(_), Data::Int(_)) => true,
        _ => false,
    }
}

fn member_shape(shape: &'static Shape, members: &Object, key: &str) -> &'static Shape {
    let record = shape
        .is_model()
        .then(|| shape.layout(|key| members.get(key)).ok())
        .flatten()
        .map(|layout| layout.record);
    record
        .and_then(|record| Some(record.fields[record.field_index(key)?].shape.get()))
        .unwrap_or_else(|| shape.item())
}

fn merge_members(
    shape: &'static Shape,
    base: &Object,
    ours: &Object,
    theirs: &Object,
) -> Result<Object> {
    let mut merged = theirs.clone();
    base.iter()
        .filter(|(key, _)| ours.get(key).is_none())
        .for_each(|(key, _)| merged.set(key.clone(), None));
    for (key, new) in ours.iter().filter(|(key, new)| base.get(key) != Some(new)) {
        let member = base.get(key).map_or(Ok(Some(new.clone())), |old| {
            merge(member_shape(shape, base, key), old, new, theirs.get(key))
        });
        merged.set(key.clone(), member.map_err(|error| error.within(key))?);
    }
    Ok(merged)
}

fn match_items(shape: &'static Shape, old: &Array, new: &Array) -> (Vec<Match>, Vec<usize>) {
    let print = |item| match shape.id_in(item) {
        Some(id) => Print::Identity(Facet::hash_of(&id)),
        None => Print::Content(Digest::default().data(item).finish()),
    };
    align(&old.iter().map(print).collect::<Vec<_>>(), &new.iter().map(print).collect::<Vec<_>>())
}

/// Where the last of these items that we left in place is, by `locate`.
fn anchor(earlier: &[Match], locate: impl Fn(usize) -> Option<usize>) -> Option<usize> {
    earlier
        .iter()
        .rev()
        .find_map(|found| if let Match::Stays(index) = found { locate(*index) } else { None })
}

fn merge_items(shape: &'static Shape, base: &Array, ours: &Array, theirs: &Array) -> Result<Array> {
    let mut in_theirs = vec![None; base.len()];
    for (position, found) in match_items(shape, base, theirs).0.into_iter().enumerate() {
        if let Match::Stays(index) | Match::Moves(index) = found {
            in_theirs[index] = Some(position);
        }
    }
    let (matches, removed) = match_items(shape, base, ours);
    let mut kept: Vec<_> = theirs.iter().cloned().map(Some).collect();
    removed
        .into_iter()
        .filter_map(|index| in_theirs[index])
        .for_each(|position| kept[position] = None);

    // What we put before each of their items, and after the last.
    let (mut placed, mut gap, mut new_ids) =
        (vec![Vec::new(); theirs.len() + 1], 0, FxHashSet::<Key>::default());
    for (number, (found, item)) in matches.into_iter().zip(ours.iter()).enumerate() {
        let (Match::Stays(index) | Match::Moves(index)) = found else {
            new_ids.extend(shape.id_in(item));
            placed[gap].push(item.clone());
            continue;
        };
        let (old, position) = (base.get(index).unwrap_or(item), in_theirs[index]);
        let current = position.and_then(|position| kept[position].take());
        let merged =
            merge(shape, old, item, current.as_ref()).map_err(|error| error.within(number))?;
        match (found, position) {
            (Match::Stays(_), Some(position)) => (kept[position], gap) = (merged, position + 1),
            _ => placed[gap].extend(merged),
        }
    }
    let is_not_ours_too = |item: &Data| shape.id_in(item).is_none_or(|id| !new_ids.contains(&id));
    let kept = kept.into_iter().map(|item| item.filter(is_not_ours_too)).chain([None]);
    Ok(placed
        .into_iter()
        .zip(kept)
        .flat_map(|(before, item)| before.into_iter().chain(item))
        .collect())
}

fn merge_text(base: &Text, ours: &Text, theirs: &Text) -> Text {
    let old = base.comparable();
    let [our_changes, their_changes] =
        [ours, theirs].map(|text| differences(&old, &text.comparable()).collect::<Vec<_>>());
    // Where each character of the base is now, if it is still there. Changes come the last first.
    let [in_ours, in_theirs] = [&our_changes, &their_changes].map(|changes| {
        let mut positions: Vec<_> = (0..old.len()).map(Some).collect();
        let mut end = old.len();
        for (from, to) in changes {
            (from.end..end).for_each(|index| positions[index] = Some(to.end + index - from.end));
            positions[from.clone()].fill(None);
            end = from.start;
        }
        positions
    });

    let mut merged = theirs.clone();
    let survivors = in_ours
        .iter()
        .zip(&in_theirs)
        .enumerate()
        .filter(|_| !(base.is_plain() && ours.is_plain()));
    for (index, (own, position)) in
        survivors.filter_map(|(index, (own, position))| Some((index, own.zip(*position)?)))
    {
        for (name, value) in base.marks_at(index).changes_to(&ours.marks_at(own)).entries() {
            merged.set_mark(position..position + 1, name, value);
        }
    }
    for (from, to) in our_changes {
        in_theirs[from.clone()]
            .iter()
            .rev()
            .flatten()
            .for_each(|&position| merged.splice(position..position + 1, &Text::new()));
        let position =
            in_theirs[..from.start].iter().rev().flatten().next().map_or(0, |before| before + 1);
        merged.splice(position..position, &ours.slice(to));
    }
    merged
}
