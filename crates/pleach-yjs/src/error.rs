//! The errors that several parts of the binding give.

use std::fmt::Display;

use pleach::__binding::Kind;
use pleach::{Error, ErrorKind};

/// Bytes that yrs or another library refused to read.
#[derive(Debug, thiserror::Error)]
#[error("not a Yjs {what}: {source}")]
struct Unreadable {
    /// What the bytes should have been, such as an update or a cursor.
    what: &'static str,
    source: Box<dyn std::error::Error + Send + Sync>,
}

/// The error for bytes that a library could not read as `what`.
pub(crate) fn unreadable(
    what: &'static str,
    source: impl std::error::Error + Send + Sync + 'static,
) -> Error {
    Error::new(ErrorKind::InvalidBytes, Unreadable { what, source: Box::new(source) })
}

/// The error for an update that a library could not read or apply.
pub(crate) fn unreadable_update(source: impl std::error::Error + Send + Sync + 'static) -> Error {
    unreadable("update", source)
}

/// The error for an update that fails one of our own checks.
pub(crate) fn invalid(reason: impl Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Yjs update: {reason}"))
}

pub(crate) fn too_deep(limit: usize) -> Error {
    let cause = format!("the update has a value nested more than {limit} levels deep");
    Error::new(ErrorKind::TooDeep, cause)
}

pub(crate) fn unsupported(kind: Kind) -> Error {
    Error::new(ErrorKind::Unsupported, format!("Yjs has no container of the kind {kind:?}"))
}
