//! What is wrong with merged data.

use std::fmt;

use crate::Path;
use crate::value::error::describe;

/// Something in the document that does not fit the model. The store carries on around it, and never
/// writes to repair it. See [`Store::problems`](crate::Store::problems).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    kind: ProblemKind,
    path: Path,
    message: String,
}

/// The kinds of [`Problem`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// A value is missing or of another type. It reads as its default. If it has no default, the
    /// nearest option, item or entry around it is hidden.
    WrongType,
    /// A check fails. The value is still shown.
    CheckFailed,
    /// An id occurs again. In one list only the first is shown. Across the store, lookups find the
    /// one whose path sorts first.
    DuplicateId,
    /// A renamed field is stored under two names, and only the newer is read.
    Shadowed,
}

impl Problem {
    pub(crate) fn new(kind: ProblemKind, path: Path, message: String) -> Self {
        Self { kind, path, message }
    }

    pub(crate) fn sort_key(&self) -> impl Ord {
        (&self.path, self.kind, &self.message)
    }

    /// What is wrong.
    pub fn kind(&self) -> ProblemKind {
        self.kind
    }

    /// Where the problem is. A hidden list item has the index at which it would be shown.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cause, in words. It may quote a peer's data.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, Some(&self.path), &self.message)
    }
}
