//! Encodes and decodes the messages of both protocols, for either side.

pub mod loro;
pub mod yjs;

/// The reason why some bytes are not a message.
#[derive(Debug, thiserror::Error)]
#[error("malformed message: {reason}")]
pub struct Malformed {
    reason: String,
    source: Option<Box<dyn std::error::Error + Send + Sync>>,
}

impl Malformed {
    pub fn new(reason: impl std::fmt::Display) -> Self {
        Self { reason: reason.to_string(), source: None }
    }

    /// Takes the reason from a decoder's error, and keeps that error as the source.
    pub fn caused_by(error: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { reason: error.to_string(), source: Some(Box::new(error)) }
    }
}

impl From<yrs::encoding::read::Error> for Malformed {
    fn from(error: yrs::encoding::read::Error) -> Self {
        Self::caused_by(error)
    }
}

impl From<postcard::Error> for Malformed {
    fn from(error: postcard::Error) -> Self {
        Self::caused_by(error)
    }
}
