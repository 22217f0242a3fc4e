//! The ways in which a link ends, and which of them each error leads to.

use pleach_protocol::close;
use pleach_protocol::wire::Malformed;

use crate::transport::SocketError;
use crate::{Error, ErrorKind};

/// Why a link ended.
#[derive(Debug)]
pub enum LinkEnd {
    /// This side ended it, as when the client goes offline or is closed.
    Stopped,
    /// The connection failed, and a new one may succeed.
    Lost(Error),
    /// The other side sent something that is not the protocol, or not this kind of document.
    InvalidData(Error),
    /// The other side refuses this client any access to the document.
    Refused {
        /// The close code, if there was one.
        code: Option<u16>,
        /// The reason that the other side gave.
        reason: String,
    },
    /// The other side has refused an update, but may still let this client read.
    UpdateRefused(String),
}

impl LinkEnd {
    pub(crate) fn lost(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Lost(Error::new(ErrorKind::Connection, cause))
    }

    pub(crate) fn closed_with(code: u16, reason: String) -> Self {
        if close::is_final(code) {
            return Self::Refused { code: Some(code), reason };
        }
        Self::lost(format!("the connection was closed with {code}: {reason}"))
    }

    pub(crate) fn into_error(self) -> Error {
        match self {
            Self::Stopped => Error::closed(),
            Self::Lost(error) | Self::InvalidData(error) => error,
            Self::Refused { reason, .. } | Self::UpdateRefused(reason) => {
                Error::new(ErrorKind::Refused, reason)
            }
        }
    }
}

impl From<Error> for LinkEnd {
    fn from(error: Error) -> Self {
        let store_error = error.cause().downcast_ref::<pleach::Error>();
        match store_error.map(pleach::Error::kind) {
            Some(pleach::ErrorKind::InvalidBytes | pleach::ErrorKind::TooDeep) => {
                Self::InvalidData(error)
            }
            _ => Self::Lost(error),
        }
    }
}

impl From<Malformed> for LinkEnd {
    fn from(error: Malformed) -> Self {
        Self::InvalidData(Error::new(ErrorKind::Connection, error))
    }
}

impl From<SocketError> for LinkEnd {
    fn from(error: SocketError) -> Self {
        match error {
            SocketError::TooLarge => Malformed::new(error).into(),
            SocketError::Broken(cause) => Self::lost(cause),
        }
    }
}
