//! The errors that several parts of the binding give.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach::{Error, ErrorKind, Result};

type Source = Box<dyn std::error::Error + Send + Sync>;

/// Bytes that Loro or another library refused to read.
#[derive(Debug, thiserror::Error)]
#[error("not a Loro {what}: {source}")]
struct Unreadable {
    /// What the bytes should have been, such as an update or a cursor.
    what: &'static str,
    source: Source,
}

/// A call that Loro refused.
#[derive(Debug, thiserror::Error)]
#[error("Loro refused: {source}")]
struct Refused {
    source: Source,
}

/// The error for bytes that a library could not read as `what`.
pub(crate) fn unreadable(what: &'static str, source: impl Into<Source>) -> Error {
    Error::new(ErrorKind::InvalidBytes, Unreadable { what, source: source.into() })
}

/// The error for an update that a library could not read.
pub(crate) fn unreadable_update(source: impl Into<Source>) -> Error {
    unreadable("update", source)
}

/// The error for an update that fails one of our own checks.
pub(crate) fn invalid(reason: impl Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro update: {reason}"))
}

pub(crate) fn refused(source: impl Into<Source>) -> Error {
    Error::new(ErrorKind::Unsupported, Refused { source: source.into() })
}

pub(crate) fn gone() -> Error {
    Error::new(ErrorKind::Gone, "the container is no longer in the document")
}

/// Turns a panic in `run` into an error. Loro 1.17.1 can panic on bytes that make no sense.
pub fn catch_panic<T>(what: &str, run: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| {
        let cause = format!("not a Loro {what}: reading it caused a panic");
        Err(Error::new(ErrorKind::InvalidBytes, cause))
    })
}
