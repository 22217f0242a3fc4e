//! Turns a panic inside Loro into an error. Loro 1.17 panics on some malformed input.

use loro::{LoroEncodeError, LoroError};
use pleach::{Error, ErrorKind};
use pleach_loro::__raw::catch_panic;

use crate::wire::Malformed;

/// Runs `work`, which calls Loro on untrusted bytes. `what` says what the bytes should be, such as
/// "update" or "version".
pub(crate) fn guarded<R, E: Into<Cause>>(
    what: &'static str,
    work: impl FnOnce() -> Result<R, E>,
) -> Result<R, LoroFailure> {
    match catch_panic(what, || Ok(work())) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(error)) => Err(LoroFailure { what, cause: error.into() }),
        Err(error) => Err(LoroFailure { what, cause: Cause::Panic(error) }),
    }
}

/// The error for bytes that are not a Loro `what`.
pub(crate) fn invalid(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro {what}: {cause}"))
}

/// Why [`guarded`] work failed. It converts to the caller's own error type.
#[derive(Debug)]
pub(crate) struct LoroFailure {
    what: &'static str,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    /// Loro panicked, and the error already says what was being read.
    #[error(transparent)]
    Panic(Error),
    #[error(transparent)]
    Loro(#[from] LoroError),
    #[error(transparent)]
    Export(#[from] LoroEncodeError),
    /// One of Pleach's own checks failed, and its error already says what was being read.
    #[error(transparent)]
    Check(#[from] Error),
}

impl From<LoroFailure> for Error {
    fn from(failure: LoroFailure) -> Self {
        match failure.cause {
            Cause::Panic(error) | Cause::Check(error) => error,
            cause => invalid(failure.what, cause),
        }
    }
}

impl From<LoroFailure> for Malformed {
    fn from(failure: LoroFailure) -> Self {
        match failure.cause {
            Cause::Panic(_) => Self::new("Loro could not read it"),
            cause => Self::caused_by(cause),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn panic_in_loro() -> LoroFailure {
        guarded("update", || -> Result<(), LoroError> { panic!("inside Loro") }).unwrap_err()
    }

    #[test]
    fn a_panic_becomes_either_kind_of_error() {
        let error = Error::from(panic_in_loro());
        assert_eq!(error.kind(), ErrorKind::InvalidBytes);
        assert_eq!(error.to_string(), "not a Loro update: reading it caused a panic");
        let malformed = Malformed::from(panic_in_loro());
        assert_eq!(malformed.to_string(), "malformed message: Loro could not read it");
    }

    #[test]
    fn a_failed_check_keeps_its_kind() {
        let too_deep = || Err::<(), _>(Error::new(ErrorKind::TooDeep, "it is too deep"));
        let error = Error::from(guarded("update", too_deep).unwrap_err());
        assert_eq!(error.kind(), ErrorKind::TooDeep);
    }
}
