//! Trying edits.

use super::action::as_trial;
use crate::session::Session;
use crate::{Error, Result};

/// How a [sandbox](crate::Store::sandbox) ends, with what it found out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trial<R> {
    /// Its changes become one edit.
    Keep(R),
    /// Its changes are taken back.
    Discard(R),
}

/// Why the edit of a sandbox is rolled back.
enum Stop<R> {
    Discarded(R),
    Failed(Error),
}

impl<R> From<Error> for Stop<R> {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// See [`Store::sandbox`](crate::Store::sandbox).
pub(crate) fn sandbox<R>(
    session: &Session<'_>,
    attempt: impl FnOnce() -> Result<Trial<R>>,
) -> Result<R> {
    session.ensure_idle("a sandbox")?;
    let ended = session.edit(|| match as_trial(session, attempt)? {
        Trial::Keep(found) => Ok(found),
        Trial::Discard(found) => {
            session.check_edit()?;
            Err(Stop::Discarded(found))
        }
    });
    match ended {
        Ok(found) | Err(Stop::Discarded(found)) => Ok(found),
        Err(Stop::Failed(error)) => Err(error),
    }
}
