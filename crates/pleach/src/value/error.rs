//! The one error type.

use std::fmt;
use std::sync::Arc;

use crate::Path;

/// A `Result` whose error type is [`Error`] by default.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where in the tree, and why.
///
/// ```
/// use pleach::{ErrorKind, Store, json};
///
/// let error = Store::<Vec<u8>>::from_json(&json!([1, 300])).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::WrongType);
/// assert_eq!(error.to_string(), "at /1: expected an integer from 0 to 255, found 300");
/// ```
#[derive(Clone, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    path: Option<Path>,
    cause: Arc<dyn std::error::Error + Send + Sync>,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A value does not fit the model.
    WrongType,
    /// A field's or a model's check refused the edit.
    CheckFailed,
    /// Nothing is at that path, or has that name.
    NotFound,
    /// An index or offset is out of range, or inside a character.
    OutOfRange,
    /// The node is no longer in the tree.
    Gone,
    /// The edit would give two nodes one id.
    DuplicateId,
    /// The edit would change a node's id.
    ImmutableId,
    /// A patch is malformed, or its `test` failed.
    InvalidPatch,
    /// The edit writes under a [`ReadOnly`](crate::ReadOnly) guard.
    ReadOnly,
    /// A value is nested deeper than [`MAX_DEPTH`](crate::MAX_DEPTH).
    TooDeep,
    /// Some input is over a limit on size.
    TooLarge,
    /// Another thread held the store or the document for too long.
    Busy,
    /// A call was made where it cannot work, such as an edit inside a computed value.
    Misuse,
    /// A computed value depends on itself.
    Cycle,
    /// An effect keeps changing what it reads.
    Runaway,
    /// A computed value or an effect panicked.
    Panicked,
    /// The call needs a document, and the store has none.
    Unbound,
    /// Bytes are not an update, version or cursor of this engine.
    InvalidBytes,
    /// The document's content or configuration does not allow this.
    Unsupported,
    /// Another thread used a `LoroDoc` in the middle of an edit. The store has caught up with the
    /// document, which may hold the edit in part or in the wrong place.
    Interrupted,
    /// Async work was cancelled.
    Cancelled,
    /// The error was made by [`Error::custom`], or returned by an effect.
    Custom,
}

impl Error {
    /// An error of your own, to end an edit with.
    ///
    /// ```
    /// use pleach::{Error, Store};
    ///
    /// let store = Store::new(vec![1])?;
    /// let refused = store.edit(|numbers| {
    ///     numbers.push(2)?;
    ///     Err::<(), _>(Error::custom("changed my mind"))
    /// });
    /// assert_eq!(refused.unwrap_err().to_string(), "changed my mind");
    /// assert_eq!(store.get(), [1]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn custom(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::new(ErrorKind::Custom, cause)
    }

    #[doc(hidden)]
    pub fn new(
        kind: ErrorKind,
        cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Self {
        Self(Box::new(Details { kind, path: None, cause: cause.into().into() }))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The place in the tree that the error is about, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_ref()
    }

    /// The error without its path. It downcasts to what [`Error::custom`] was given.
    pub fn cause(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.0.cause
    }

    /// Puts `base` in front of the error's path.
    pub(crate) fn under(mut self, base: &Path) -> Self {
        self.0.path = Some(match &self.0.path {
            Some(rest) => base.concat(rest),
            None => base.clone(),
        });
        self
    }

    /// Puts one key or index in front of the error's path.
    pub(crate) fn within(self, segment: impl fmt::Display) -> Self {
        self.under(&Path::root().join(segment))
    }

    /// Fails a call that has no `Result`; see [`pleach_reactive::__host::raise`].
    #[track_caller]
    pub(crate) fn raise(self) -> ! {
        use pleach_reactive::ErrorKind as Kind;
        let kind = match self.kind() {
            ErrorKind::Busy => Kind::Busy,
            ErrorKind::Misuse => Kind::Misuse,
            ErrorKind::Cycle => Kind::Cycle,
            _ => Kind::Failed,
        };
        pleach_reactive::__host::raise(pleach_reactive::Error::new(kind, self))
    }
}

impl From<pleach_reactive::Error> for Error {
    fn from(error: pleach_reactive::Error) -> Self {
        use pleach_reactive::ErrorKind as Kind;
        if let Some(ours) = error.cause().downcast_ref::<Self>() {
            return ours.clone();
        }
        let kind = match error.kind() {
            Kind::Cycle => ErrorKind::Cycle,
            Kind::Runaway => ErrorKind::Runaway,
            Kind::Panicked => ErrorKind::Panicked,
            Kind::Busy => ErrorKind::Busy,
            Kind::Misuse => ErrorKind::Misuse,
            _ => ErrorKind::Custom,
        };
        Self::new(kind, error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::new(ErrorKind::WrongType, error)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, self.path.as_ref(), &self.cause)
    }
}

// The message already includes the cause, so the chain goes on with the cause's own source.
// thiserror cannot derive that for a type with a message of its own.
impl std::error::Error for Details {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.cause.source()
    }
}

/// Writes a path and a cause. Both are escaped, since either may hold a peer's text.
pub(crate) fn describe(
    f: &mut fmt::Formatter<'_>,
    path: Option<&Path>,
    cause: &dyn fmt::Display,
) -> fmt::Result {
    let line = match path {
        Some(path) if path.is_root() => format!("at the root: {cause}"),
        Some(path) => format!("at {path}: {cause}"),
        None => cause.to_string(),
    };
    f.write_str(&printable(&line))
}

/// `text` with its control characters escaped, so that it cannot control a terminal or forge a
/// line of a log.
pub fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_debug());
        } else {
            line.push(character);
        }
    }
    line
}
