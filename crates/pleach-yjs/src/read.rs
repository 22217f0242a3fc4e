//! Reading containers whole.

use pleach::__binding::{Container, Content, Data, Kind, Raw};
use pleach::{MAX_DEPTH, Text};
use yrs::branch::{Branch, BranchPtr};
use yrs::types::text::YChange;
use yrs::types::{Attrs, TypeRef};
use yrs::{Any, Array, ArrayRef, GetString, Map, MapRef, OffsetKind, Out, TextRef, TransactionMut};

use crate::text_length;
use crate::values::{container_id, to_data, to_marks};

pub(crate) fn value(txn: &TransactionMut<'_>, out: &Out) -> Raw {
    value_within(txn, out, MAX_DEPTH)
}

pub(crate) fn container(txn: &TransactionMut<'_>, branch: BranchPtr, kind: Kind) -> Container {
    container_within(txn, branch, kind, MAX_DEPTH)
}

/// The kind of a nested container. For a root it is only the type that local code last asked for.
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
        Kind::Map | Kind::List if levels == 0 => Content::Opaque,
        Kind::Map => {
            let map = MapRef::from(branch);
            Content::Map(map.iter(txn).map(|(key, out)| (key.into(), child(&out))).collect())
        }
        Kind::List if has_characters(txn, branch) => Content::Opaque,
        Kind::List => {
            Content::List(ArrayRef::from(branch).iter(txn).map(|out| child(&out)).collect())
        }
        Kind::MovableList | Kind::Counter | Kind::Other => Content::Opaque,
    };
    Container::new(container_id(&branch, kind), content)
}

/// Whether `branch` has text in it. yrs 0.28.2 can loop for ever over an array that has, so such an
/// array must not be read.
pub(crate) fn has_characters(txn: &TransactionMut<'_>, branch: BranchPtr) -> bool {
    !TextRef::from(branch).get_string(txn).is_empty()
}

fn text(txn: &TransactionMut<'_>, branch: BranchPtr) -> Text {
    let mut text = Text::new();
    let mut len_in_bytes = 0;
    for chunk in yrs::Text::diff(&TextRef::from(branch), txn, YChange::identity) {
        text.append(&text_chunk(&chunk.insert, chunk.attributes.as_deref()));
        len_in_bytes += text_length::chunk_len(&chunk.insert, OffsetKind::Bytes);
    }
    text_length::correct(txn, branch, len_in_bytes);
    text
}

/// A run of characters or an embedded value, with its marks.
pub(crate) fn text_chunk(out: &Out, attributes: Option<&Attrs>) -> Text {
    match out {
        Out::Any(Any::String(characters)) => Text::marked(characters, to_marks(attributes)),
        Out::Any(embedded) => {
            Text::embedding(to_data(embedded).unwrap_or_default(), to_marks(attributes))
        }
        _ => Text::embedding(Data::Null, to_marks(attributes)),
    }
}
