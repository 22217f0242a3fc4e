//! One change to a document, encoded.

use crate::Origin;

/// One change to a document, encoded.
#[derive(Debug, Clone)]
pub struct Update {
    bytes: Vec<u8>,
    origin: Origin,
    pub(crate) trace: UpdateTrace,
}

/// What sync code must know of an update.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default)]
pub struct UpdateTrace {
    /// Counts the store's updates from 1.
    pub number: u64,
    /// What its import was tagged with, or zero.
    pub source: u64,
    /// It is a whole new document, in place of all the earlier updates.
    pub replaces: bool,
    /// The store's user made it, or imported it by hand.
    pub is_own: bool,
    /// It is a seed, or makes the place for one.
    pub is_seed: bool,
}

impl Update {
    pub(crate) fn new(bytes: Vec<u8>, origin: Origin) -> Self {
        Self { bytes, origin, trace: UpdateTrace::default() }
    }

    pub(crate) fn replacing(bytes: Vec<u8>, origin: Origin) -> Self {
        Self { bytes, origin, trace: UpdateTrace { replaces: true, ..UpdateTrace::default() } }
    }

    #[doc(hidden)]
    pub fn __trace(&self) -> UpdateTrace {
        self.trace
    }

    /// The engine's encoding, for [`Replica::import`](crate::Replica::import).
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The same bytes, without a copy.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Whether this store made it.
    pub fn origin(&self) -> Origin {
        self.origin
    }
}
