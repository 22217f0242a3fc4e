//! Turning the errors and panics of users' futures into [`pleach::Error`].

use std::any::Any;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use pleach::{Error, ErrorKind, Result};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Wraps a user's error, unless it is one of Pleach's already.
pub(crate) fn from_source(source: impl Into<BoxError>) -> Error {
    match source.into().downcast::<Error>() {
        Ok(error) => *error,
        Err(other) => Error::custom(other),
    }
}

pub(crate) fn from_panic(payload: Box<dyn Any + Send>) -> Error {
    let message = if let Some(message) = payload.downcast_ref::<String>() {
        message
    } else if let Some(message) = payload.downcast_ref::<&str>() {
        *message
    } else {
        "with no message"
    };
    Error::new(ErrorKind::Panicked, format!("it panicked: {message}"))
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "it was cancelled")
}

/// Awaits `work`, and turns a panic into an error, so that nobody waits for ever on its result.
pub(crate) async fn catch_failure<V, E: Into<BoxError>>(
    work: impl Future<Output = Result<V, E>>,
) -> Result<V> {
    match AssertUnwindSafe(work).catch_unwind().await {
        Ok(result) => result.map_err(from_source),
        Err(payload) => Err(from_panic(payload)),
    }
}
