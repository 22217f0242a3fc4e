//! The one error type of the graph.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why a computed value or an effect failed.
///
/// ```
/// use pleach_reactive::{ErrorKind, Runtime};
///
/// let broken = Runtime::new().computed(|| -> u8 { panic!("no value") });
/// let error = broken.try_get().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Panicked);
/// assert_eq!(error.to_string(), "panicked: no value");
/// ```
#[derive(Debug, Clone)]
pub struct Error(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    kind: ErrorKind,
    cause: Cause,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A computed value depends on itself.
    Cycle,
    /// An effect keeps changing what it reads.
    Runaway,
    /// A computed value or an effect panicked.
    Panicked,
    /// An effect returned an error, which is [`Error::cause`].
    Failed,
    /// Another thread held the runtime for longer than its timeout.
    Busy,
    /// A call was made where it cannot work, such as a write inside a computed value.
    Misuse,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, cause: impl Into<Cause>) -> Self {
        Self(Arc::new(Inner { kind, cause: cause.into() }))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The underlying error. For [`ErrorKind::Failed`] it downcasts to what the effect returned.
    pub fn cause(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.0.cause
    }

    #[cold]
    pub(crate) fn from_panic(payload: Box<dyn Any + Send>) -> Self {
        let payload = match payload.downcast::<Self>() {
            Ok(raised) => return *raised,
            Err(payload) => payload,
        };
        let message = if let Some(message) = payload.downcast_ref::<&str>() {
            message
        } else if let Some(message) = payload.downcast_ref::<String>() {
            message.as_str()
        } else {
            "no message"
        };
        Self::new(ErrorKind::Panicked, format!("panicked: {message}"))
    }
}

// The error stands for its cause, with the same message and source. thiserror's `transparent` does
// that only for a type with one field, and this one has a kind too.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.cause(), f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.cause().source()
    }
}
