//! Reading containers whole.

use pleach::__binding::{Container, Content, Data, Kind, Raw};
use pleach::{MAX_DEPTH, Text};
use yrs::branch::{Branch, BranchPtr};
use yrs::types::text::YChange;
use yrs::types::{Attrs, TypeRef};
use yrs::{Any, Array, ArrayRef, GetString, Map, MapRef, OffsetKind, Out, TextRef, TransactionMut};

use crate::values::{container_id, to_data, to_marks};

pub(crate) fn value(txn: &TransactionMut<'_>, out: &Out) -> Raw {
    value_within(txn, out, MAX_DEPTH)
}

pub(crate) fn container(txn: &TransactionMut<'_>, branch: BranchPtr, kind: Kind) -> Container {
    container_within(txn, branch, kind, MAX_DEPTH)
}

/// The kind of a nested container. A root's own type is only what someone here last called it.
pub(crate) fn kind_of(branch: &Branch) -> Kind {
    match branch.type_ref() {
        TypeRef::Map => Kind::Map,
        TypeRef::Array => Kind::List,
        TypeRef::Text => Kind::Text,
        _ => Kind::Other,
    }
}

fn value_within(txn: &TransactionMut<'_>, out: &Out, levels: usize) -> Raw {
    let branch: &Branch = match out {
        Out::Any(any) => return to_data(any).map_or_else(Raw::opaque, Raw::Plain),
        Out::YMap(map) => map.as_ref(),
        Out::YArray(array) => array.as_ref(),
        Out::YText(text) => text.as_ref(),
        _ => return Raw::opaque(),
    };
    container_within(txn, branch.into(), kind_of(branch), levels).into()
}

fn container_within(
    txn: &TransactionMut<'_>,
    branch: BranchPtr,
    kind: Kind,
    levels: usize,
) -> Container {
    let child = |out: &Out| value_within(txn, out, levels - 1);
    let content = match kind {
        Kind::Text => Content::Text(text(txn, branch)),
        Kind::Map if levels > 0 => Content::Map(
            MapRef::from(branch).iter(txn).map(|(key, out)| (key.into(), child(&out))).collect(),
        ),
        Kind::List if levels > 0 && !has_characters(txn, branch) => {
            Content::List(ArrayRef::from(branch).iter(txn).map(|out| child(&out)).collect())
        }
        _ => Content::Opaque,
    };
    Container::new(container_id(&branch, kind), content)
}

/// yrs can loop for ever over an array that has text in it.
pub(crate) fn has_characters(txn: &TransactionMut<'_>, branch: BranchPtr) -> bool {
    !TextRef::from(branch).get_string(txn).is_empty()
}

fn text(txn: &TransactionMut<'_>, mut branch: BranchPtr) -> Text {
    let mut text = Text::new();
    let mut len_in_bytes = 0;
    for chunk in yrs::Text::diff(&TextRef::from(branch), txn, YChange::identity) {
        text.append(&inserted(&chunk.insert, chunk.attributes.as_deref()));
        len_in_bytes += match &chunk.insert {
            Out::Any(Any::String(characters)) => characters.len(),
            _ => 1,
        };
    }
    // When a peer splits a surrogate pair, yrs 0.28 leaves the text's length in bytes too short. A
    // later deletion would take that length below zero.
    if txn.doc().offset_kind() == OffsetKind::Bytes {
        branch.content_len = branch.content_len.max(len_in_bytes as u32);
    }
    text
}

pub(crate) fn inserted(out: &Out, attributes: Option<&Attrs>) -> Text {
    match out {
        Out::Any(Any::String(characters)) => Text::marked(characters, to_marks(attributes)),
        Out::Any(embedded) => {
            Text::embedding(to_data(embedded).unwrap_or_default(), to_marks(attributes))
        }
        _ => Text::embedding(Data::Null, to_marks(attributes)),
    }
}
