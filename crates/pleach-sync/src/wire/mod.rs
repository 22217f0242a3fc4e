//! The bytes of both protocols, for either side.

#![allow(missing_docs)]

pub mod loro;
pub mod yjs;

use std::fmt;

/// The most that one participant's presence can hold.
pub const MAX_PRESENCE_BYTES: usize = 64 * 1024;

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

fn check_presence_size(len: usize) -> Result<(), Malformed> {
    match len <= MAX_PRESENCE_BYTES {
        true => Ok(()),
        false => Err(Malformed(format!("presence is limited to {MAX_PRESENCE_BYTES} bytes"))),
    }
}
