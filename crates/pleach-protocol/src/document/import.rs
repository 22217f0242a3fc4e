//! What every engine's import is told, and what it reports.

use pleach::Error;

/// Where an update comes from, which decides how far it is trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// A client or a peer sent it, so every check applies.
    Network,
    /// A user named it. It may have content that this version of the engine does not know.
    File,
    /// It passed the checks before, and was stored.
    Log,
}

/// The result of a successful import.
pub(super) struct Imported {
    /// It is false only if the document certainly had all of the update already.
    pub may_be_new: bool,
    /// The bytes that were applied, if they differ from those that were given.
    pub rewritten: Option<Vec<u8>>,
}

/// The reason why an update was not imported.
#[derive(Debug, thiserror::Error)]
#[error("the update was rejected")]
pub struct Rejection {
    #[source]
    pub error: Error,
    /// The document may hold a part of the update, and must be thrown away.
    pub tainted: bool,
}

impl Rejection {
    pub(super) fn clean(error: impl Into<Error>) -> Self {
        Self { error: error.into(), tainted: false }
    }

    pub(super) fn tainted(error: impl Into<Error>) -> Self {
        Self { error: error.into(), tainted: true }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        rejection.error
    }
}
