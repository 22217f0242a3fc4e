//! The crate's error type.

use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use pleach::__private::printable;

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A `Result` whose error is [`Error`] unless told otherwise.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something could not be stored or read.
///
/// The message is complete: it names the cause too. If SQLite, PostgreSQL, the file system or a
/// transform reported the failure, [`source`](std::error::Error::source) gives that error, to
/// downcast. Two errors are equal if their kinds and messages are.
#[derive(Clone, thiserror::Error)]
#[error("{}", printable(.message))]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    source: Option<SharedSource>,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The stored data is not what was written, or is not Pleach's. It has been left as it is.
    Damaged,
    /// A later version of Pleach wrote the data. It has been left as it is.
    NewerFormat,
    /// The disk is full.
    Full,
    /// The disk or the database cannot be used just now. A write may or may not have been made.
    Unavailable,
    /// The document has been deleted since the log last read it.
    Deleted,
    /// A name, an address or a request cannot be used.
    Invalid,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string().into(), source: None }
    }

    /// Wraps `source`, and takes its message.
    pub(crate) fn from_source(kind: ErrorKind, source: impl Into<BoxError>) -> Self {
        let source = source.into();
        let message = source.to_string().into();
        Self { kind, message, source: Some(SharedSource(source.into())) }
    }

    /// Replaces the message, and keeps the kind and the source.
    pub(crate) fn with_message(self, message: impl fmt::Display) -> Self {
        Self { message: message.to_string().into(), ..self }
    }

    /// Puts `subject` before the message.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        let message = format!("{subject}: {}", self.message);
        self.with_message(message)
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Joins the messages of several errors into one.
pub(crate) fn join_messages(errors: &[Error]) -> String {
    let messages: Vec<_> = errors.iter().map(Error::to_string).collect();
    messages.join("; ")
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.message == other.message
    }
}

impl Eq for Error {}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => ErrorKind::Full,
            _ => ErrorKind::Unavailable,
        };
        Self::from_source(kind, error)
    }
}

/// The source of an [`Error`], which its clones share.
///
/// An `Arc` is itself an error, so with a bare one `source` would give the `Arc`, and a downcast to
/// the database's error would fail. This type is no error, so thiserror looks through it.
#[derive(Clone)]
struct SharedSource(Arc<dyn std::error::Error + Send + Sync>);

impl Deref for SharedSource {
    type Target = dyn std::error::Error + Send + Sync;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

// A source is only read, so a panic cannot leave it half changed.
impl UnwindSafe for SharedSource {}
impl RefUnwindSafe for SharedSource {}
