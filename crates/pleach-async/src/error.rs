//! Turning whatever goes wrong in users' futures into the one error type.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use pleach::{Error, ErrorKind, Result};

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn from_cause(cause: impl Into<Cause>) -> Error {
    cause.into().downcast::<Error>().map_or_else(Error::custom, |ours| *ours)
}

pub(crate) fn from_panic(payload: Box<dyn Any + Send>) -> Error {
    let message = payload
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(payload.downcast_ref::<&str>().copied());
    Error::new(
        ErrorKind::Panicked,
        format!("it panicked: {}", message.unwrap_or("with no message")),
    )
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "it was cancelled")
}

/// So that nobody waits for ever on work that has panicked.
pub(crate) async fn caught<V, E: Into<Cause>>(
    work: impl Future<Output = Result<V, E>>,
) -> Result<V> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(from_panic)?.map_err(from_cause)
}
