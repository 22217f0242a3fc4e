//! Converting one yrs event into a diff.

use pleach::__binding::{Data, DeltaOp, Diff, Key, ListOp, Raw};
use yrs::TransactionMut;
use yrs::types::array::ArrayEvent;
use yrs::types::map::MapEvent;
use yrs::types::text::TextEvent;
use yrs::types::{Change, Delta, EntryChange, Event};

use crate::read;
use crate::values::to_marks;

/// Returns `None` for a kind of container that a store does not read, such as XML.
pub(crate) fn from_event(txn: &TransactionMut<'_>, event: &Event) -> Option<Diff> {
    match event {
        Event::Map(event) => Some(map_diff(txn, event)),
        Event::Array(event) => Some(list_diff(txn, event)),
        Event::Text(event) => Some(text_diff(txn, event)),
        _ => None,
    }
}

fn map_diff(txn: &TransactionMut<'_>, event: &MapEvent) -> Diff {
    let changes = event.keys(txn);
    let mut entries = Vec::with_capacity(changes.len());
    for (key, change) in changes {
        let value = match change {
            EntryChange::Inserted(new) | EntryChange::Updated(_, new) => {
                Some(read::value(txn, new))
            }
            EntryChange::Removed(_) => None,
        };
        entries.push((Key::from(key.clone()), value));
    }
    // yrs gives the keys in hash order, and patches should not depend on that.
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    Diff::Map(entries)
}

fn list_diff(txn: &TransactionMut<'_>, event: &ArrayEvent) -> Diff {
    let mut ops = Vec::new();
    for change in event.delta(txn) {
        match change {
            Change::Retain(len) => ops.push(ListOp::Retain(*len as usize)),
            Change::Removed(len) => ops.push(ListOp::Delete(*len as usize)),
            Change::Added(items) => {
                ops.extend(items.iter().map(|item| ListOp::Insert(read::value(txn, item))));
            }
        }
    }
    Diff::List(ops)
}

fn text_diff(txn: &TransactionMut<'_>, event: &TextEvent) -> Diff {
    let to_op = |step: &Delta| match step {
        Delta::Retain(len, attributes) => {
            DeltaOp::Retain(*len as usize, to_marks(attributes.as_deref()))
        }
        Delta::Deleted(len) => DeltaOp::Delete(*len as usize),
        Delta::Inserted(out, attributes) => {
            DeltaOp::Insert(read::text_chunk(out, attributes.as_deref()))
        }
    };
    Diff::Text(event.delta(txn).iter().map(to_op).collect())
}

/// Whether `diff` may be of text that a peer has put into an array. Such text shows in the event as
/// one item for each character.
pub(crate) fn may_put_text_in_array(diff: &Diff) -> bool {
    match diff {
        Diff::List(ops) => ops.iter().any(inserts_one_character),
        Diff::Map(_) | Diff::Text(_) | Diff::Counter(_) => false,
    }
}

fn inserts_one_character(op: &ListOp) -> bool {
    matches!(op, ListOp::Insert(Raw::Plain(Data::Str(text))) if text.chars().nth(1).is_none())
}
