//! Decoding bytes from outside with yrs, without letting them end the process.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach::{Error, ErrorKind, Result};
use yrs::updates::decoder::Decode;
use yrs::{Snapshot, StateVector, Update};

use crate::error::unreadable;
use crate::placeholder::{placeholder_for, with_placeholders};
use crate::update::{Block, MAX_NESTING, is_complete_snapshot, is_complete_state_vector, validate};

/// Validates and decodes an update, for a caller that inspects it and does not apply it.
pub fn decode_update(bytes: &[u8]) -> Result<Update> {
    validate_and_decode(bytes, MAX_NESTING, |_| Ok(()))
}

/// Decodes an update whose values may nest `limit` levels deep, and passes each block to `visit`.
pub(crate) fn validate_and_decode(
    bytes: &[u8],
    limit: usize,
    mut visit: impl FnMut(&Block<'_>) -> Result<()>,
) -> Result<Update> {
    let mut needs_placeholders = false;
    validate(bytes, limit, |block| {
        needs_placeholders |= placeholder_for(&block, limit)?.is_some();
        visit(&block)
    })?;
    if needs_placeholders {
        return decode("update", &with_placeholders(bytes, limit)?);
    }
    decode("update", bytes)
}

pub(crate) fn decode_state_vector(bytes: &[u8]) -> Result<StateVector> {
    if !is_complete_state_vector(bytes) {
        return Err(incomplete("state vector"));
    }
    decode("state vector", bytes)
}

pub(crate) fn decode_checkpoint(bytes: &[u8]) -> Result<Snapshot> {
    if !is_complete_snapshot(bytes) {
        return Err(incomplete("checkpoint"));
    }
    decode("checkpoint", bytes)
}

fn incomplete(what: &str) -> Error {
    let cause = format!("not a Yjs {what}: it is cut short, or a number is out of range");
    Error::new(ErrorKind::InvalidBytes, cause)
}

/// Decodes `bytes` with no validation. `what` names them in an error.
pub(crate) fn decode<T: Decode>(what: &'static str, bytes: &[u8]) -> Result<T> {
    catch_panic(what, || T::decode_v1(bytes).map_err(|error| unreadable(what, error)))
}

/// Turns a panic in `run` into an error.
///
/// yrs 0.28.2 can panic on bytes that are well formed but make no sense. See
/// <https://github.com/y-crdt/y-crdt/issues/415>.
pub(crate) fn catch_panic<R>(what: &str, run: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::InvalidBytes, format!("yrs could not use the {what}")))
    })
}
