//! Listing one author's changes, one for each counter, so that two documents give the same list
//! however they have joined or split their operations.

use std::ops::Range;

use loro::{
    IdSpan, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOpContent, JsonTextOp, LoroDoc, LoroValue,
};
use pleach::__binding::{AuthoredChange, Data};

use crate::values::to_data;

/// What one operation does in its container, and the value that it puts there.
type Step = (String, Option<Data>);

pub(crate) fn changes_by(doc: &LoroDoc, author: u64, clocks: Range<u32>) -> Vec<AuthoredChange> {
    let first_kept = doc.shallow_since_vv().get(&author).copied().unwrap_or(0);
    let start = clocks.start.cast_signed().max(first_kept);
    let end = clocks.end.cast_signed();
    if start >= end {
        return Vec::new();
    }
    let mut changes = Vec::new();
    for change in doc.export_json_in_id_span(IdSpan::new(author, start, end)) {
        for operation in change.ops {
            let clocks = operation.counter.cast_unsigned()..;
            for (clock, (action, content)) in clocks.zip(steps(&operation.content)) {
                let target = format!("{} {action}", operation.container);
                changes.push(AuthoredChange { clock, target, content });
            }
        }
    }
    changes
}

fn steps(operation: &JsonOpContent) -> Vec<Step> {
    use JsonOpContent::{List, Map, MovableList, Text};
    match operation {
        List(JsonListOp::Insert { pos, value })
        | MovableList(JsonMovableListOp::Insert { pos, value }) => {
            insertions(*pos, value.iter().map(content))
        }
        Text(JsonTextOp::Insert { pos, text }) => {
            insertions(*pos, text.chars().map(|c| Some(Data::Int(u32::from(c).into()))))
        }
        List(JsonListOp::Delete { pos, len, .. })
        | MovableList(JsonMovableListOp::Delete { pos, len, .. })
        | Text(JsonTextOp::Delete { pos, len, .. }) => {
            // A negative length deletes backwards from the position.
            let position = |step: i32| if *len < 0 { pos - step } else { *pos };
            (0..len.abs()).map(|step| (format!("delete {}", position(step)), None)).collect()
        }
        Map(JsonMapOp::Insert { key, value }) => vec![(format!("set {key:?}"), content(value))],
        MovableList(JsonMovableListOp::Set { elem_id, value }) => {
            vec![(format!("set {elem_id}"), content(value))]
        }
        Text(JsonTextOp::Mark { start, end, style_key, style_value, .. }) => {
            vec![(format!("mark {start} {end} {style_key:?}"), content(style_value))]
        }
        // The other operations hold no map, so their `Debug` text is the same in every document.
        other => vec![(format!("{other:?}"), None)],
    }
}

fn insertions(first: u32, contents: impl Iterator<Item = Option<Data>>) -> Vec<Step> {
    (first..).zip(contents).map(|(at, content)| (format!("insert {at}"), content)).collect()
}

fn content(value: &LoroValue) -> Option<Data> {
    match value {
        LoroValue::Container(id) => Some(id.to_string().as_str().into()),
        plain => to_data(plain),
    }
}
