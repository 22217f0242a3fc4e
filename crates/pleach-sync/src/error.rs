//! The one error type.

use std::fmt;
use std::sync::Arc;

/// A `Result` whose error is [`Error`] unless told otherwise.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong while opening, storing or syncing.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    cause: Arc<dyn std::error::Error + Send + Sync>,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The storage failed. The cause is a [`pleach_storage::Error`].
    Storage,
    /// The document does not fit the model, or the store could not be used. The cause is a
    /// [`pleach::Error`].
    Store,
    /// The other side could not be reached, went away, or sent invalid data.
    Connection,
    /// The other side refused, and would refuse again.
    Refused,
    /// An address, a name, a certificate or a value cannot be used, or the client is not set up for
    /// this call.
    Invalid,
    /// The client has been closed.
    Closed,
    /// The edits that were waited for have been [discarded](crate::Client::discard_unsent).
    Discarded,
}

impl Error {
    #[doc(hidden)]
    pub fn new(
        kind: ErrorKind,
        cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Self {
        Self { kind, cause: cause.into().into() }
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the client has been closed")
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The error underneath, to downcast.
    pub fn cause(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.cause
    }
}

impl From<pleach::Error> for Error {
    fn from(error: pleach::Error) -> Self {
        Self::new(ErrorKind::Store, error)
    }
}

impl From<pleach_storage::Error> for Error {
    fn from(error: pleach_storage::Error) -> Self {
        let kind = match error.kind() {
            pleach_storage::ErrorKind::Invalid => ErrorKind::Invalid,
            _ => ErrorKind::Storage,
        };
        Self::new(kind, error)
    }
}

/// Errors are equal if they have the same kind and message.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.cause.to_string() == other.cause.to_string()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&pleach::__private::printable(&self.cause.to_string()))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

// The message is the cause's own, so the chain goes on with the cause's source. thiserror derives that
// only for a type with one field.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.cause.source()
    }
}
