//! Plain values and container ids, to and from yrs.

use std::collections::HashMap;
use std::sync::Arc;

use pleach::__binding::{ContainerId, Data, Kind};
use pleach::{Error, ErrorKind, MAX_DEPTH, Marks, Result};
use yrs::any::Number;
use yrs::block::ClientID;
use yrs::branch::{Branch, BranchPtr};
use yrs::encoding::read::Cursor;
use yrs::types::Attrs;
use yrs::{Any, BranchID, ID, ReadTxn};

use crate::error::unreadable_update;

// Default containers and seeds have author ids that are hashes of 53 bits, and they are in stored
// documents. With `small-client`, yrs 0.28.2 would cut them short, and peers would silently
// diverge.
const _: () = assert!(
    size_of::<ClientID>() == size_of::<u64>(),
    "Pleach needs 53-bit author ids, so yrs's `small-client` feature must be off; \
     `cargo tree -e features -i yrs` shows what turns it on"
);

/// Reads one value in lib0's encoding. It must have been validated, because yrs reads by recursion.
pub(crate) fn decode_any(encoded: &[u8]) -> Result<Any> {
    Any::decode(&mut Cursor::new(encoded)).map_err(unreadable_update)
}

/// Reads one validated value as a store sees it. It gives `None` if a store cannot read the value.
pub(crate) fn decode_data(encoded: &[u8]) -> Option<Data> {
    to_data(&decode_any(encoded).ok()?)
}

/// Returns `None` if the value is nested too deep.
pub(crate) fn to_data(any: &Any) -> Option<Data> {
    fn convert(any: &Any, levels: usize) -> Option<Data> {
        let child = |any| convert(any, levels - 1);
        Some(match any {
            Any::Null | Any::Undefined => Data::Null,
            Any::Bool(value) => Data::Bool(*value),
            Any::Number(Number::Int(value)) => Data::Int(*value),
            Any::Number(Number::Float(value)) => Data::number(*value),
            Any::String(text) => Data::Str(text.clone().into()),
            Any::Buffer(bytes) => Data::Bytes(bytes.clone()),
            Any::Array(_) | Any::Map(_) if levels == 0 => return None,
            Any::Array(items) => Data::Array(items.iter().map(child).collect::<Option<_>>()?),
            Any::Map(members) => Data::Object(
                members
                    .iter()
                    .map(|(key, value)| Some((key.into(), child(value)?)))
                    .collect::<Option<_>>()?,
            ),
        })
    }
    convert(any, MAX_DEPTH)
}

pub(crate) fn to_any(data: &Data) -> Any {
    match data {
        Data::Null => Any::Null,
        Data::Bool(value) => Any::Bool(*value),
        Data::Int(value) => Any::Number(Number::Int(*value)),
        Data::Big(value) => value.to_string().into(),
        Data::Float(value) => Any::Number(Number::Float(*value)),
        Data::Str(text) => Any::String(text.clone().into()),
        Data::Text(text) => text.to_string().into(),
        Data::Bytes(bytes) => Any::Buffer(bytes.clone()),
        Data::Array(items) => Any::Array(items.iter().map(to_any).collect()),
        Data::Object(members) => Any::Map(Arc::new(
            members
                .iter()
                .map(|(key, value)| (key.to_string(), to_any(value)))
                .collect::<HashMap<_, _>>(),
        )),
    }
}

pub(crate) fn to_marks(attributes: Option<&Attrs>) -> Marks {
    Marks::from_entries(
        attributes
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.clone().into(), to_data(value).unwrap_or_default())),
    )
}

pub(crate) fn to_attributes(marks: &Marks) -> Attrs {
    marks.entries().map(|(name, value)| (name.clone().into(), to_any(value))).collect()
}

pub(crate) fn container_id(branch: &Branch, kind: Kind) -> ContainerId {
    match branch.id() {
        BranchID::Root(name) => ContainerId::Named(name, kind),
        BranchID::Nested(id) => {
            ContainerId::Made { author: id.client.get(), clock: id.clock, kind }
        }
    }
}

pub(crate) fn branch_id(container: &ContainerId) -> Option<BranchID> {
    match container {
        ContainerId::Document => None,
        ContainerId::Named(name, _) => Some(BranchID::Root(name.clone())),
        ContainerId::Made { author, clock, .. } => {
            Some(BranchID::Nested(ID::new(ClientID::new(*author), *clock)))
        }
    }
}

/// Looks up a container that has not been deleted.
///
/// A reference of yrs 0.28.2 dangles once its container is collected, so each is looked up by id
/// under the transaction that uses it, and none is kept. See
/// <https://github.com/rustsec/advisory-db/issues/3118>.
pub(crate) fn find(txn: &impl ReadTxn, id: Option<&BranchID>) -> Result<BranchPtr> {
    let branch = id.and_then(|id| id.get_branch(txn)).filter(|branch| !branch.is_deleted());
    branch.ok_or_else(|| Error::new(ErrorKind::Gone, "the container is no longer in the document"))
}
