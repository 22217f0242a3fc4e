//! The bytes of both protocols, for either side.

#![allow(missing_docs)]

pub mod loro;
mod loro_joins;
mod presence;
pub mod yjs;

use std::fmt;

pub use self::presence::{MAX_PRESENCE_BYTES, MAX_PRESENCE_MESSAGE_BYTES, presence_parts};
pub(crate) use self::presence::{replace_lone_surrogates, size_of_entry};

/// Why some bytes are not a message.
#[derive(Debug, Clone, PartialEq)]
pub struct Malformed(pub String);

impl<E: std::error::Error> From<E> for Malformed {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "malformed message: {}", self.0)
    }
}
