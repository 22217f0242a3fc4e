//! The outer form of Loro's bytes: a header, and then blocks of changes or a snapshot.

use std::ops::Bound::Unbounded;

use loro::kv_store::mem_store::MemKvConfig;
use pleach::{Error, ErrorKind, Result};
use xxhash_rust::xxh32::xxh32;

const HEADER_LEN: usize = 22;
const CHECKSUM: std::ops::Range<usize> = 16..20;
const SNAPSHOT: [u8; 2] = [0, 3];
const UPDATE: [u8; 2] = [0, 4];
/// A block's key is its author and its first counter.
const BLOCK_KEY_LEN: usize = 12;

pub(crate) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro update: {cause}"))
}

fn body_of(blob: &[u8], mode: [u8; 2]) -> Option<&[u8]> {
    let (header, body) = blob.split_at_checked(HEADER_LEN)?;
    (header.starts_with(b"loro") && header.ends_with(&mode)).then_some(body)
}

/// `None` for anything but an update.
pub(crate) fn blocks_of(blob: &[u8]) -> Option<&[u8]> {
    body_of(blob, UPDATE)
}

fn checksum(blob: &[u8]) -> [u8; 4] {
    xxh32(&blob[CHECKSUM.end..], u32::from_le_bytes(*b"LORO")).to_le_bytes()
}

/// If `blob` is a snapshot, its history as an update.
///
/// A snapshot has a state too. Loro reads that only when it is needed, takes it on trust, and never
/// compares it with the history.
pub fn history_of(blob: &[u8]) -> Result<Option<Vec<u8>>> {
    let Some(mut body) = body_of(blob, SNAPSHOT) else { return Ok(None) };
    let mut section = || {
        let (len, rest) = body.split_first_chunk()?;
        body = rest;
        body.split_off(..u32::from_le_bytes(*len) as usize)
    };
    let is_sound = blob[CHECKSUM] == checksum(blob);
    let ([Some(history), Some(_), Some(shallow_state)], true) =
        ([(); 3].map(|()| section()), is_sound)
    else {
        return Err(invalid("it is cut short or damaged"));
    };
    if !shallow_state.is_empty() {
        return Err(shallow());
    }
    let mut table = MemKvConfig::new().build();
    table.import_all(history.to_vec().into()).map_err(invalid)?;
    let mut update = [&blob[..CHECKSUM.end], &UPDATE].concat();
    for (_, block) in table.scan(Unbounded, Unbounded).filter(|(key, _)| key.len() == BLOCK_KEY_LEN)
    {
        update = postcard::to_extend(&block[..], update).map_err(invalid)?;
    }
    let checksum = checksum(&update);
    update[CHECKSUM].copy_from_slice(&checksum);
    Ok(Some(update))
}

/// Like [`history_of`], with `None` for a shallow snapshot, whose history is not all of it.
pub fn whole_history_of(blob: &[u8]) -> Result<Option<Vec<u8>>> {
    match history_of(blob) {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        history => history,
    }
}

/// The refusal of a shallow snapshot.
pub fn shallow() -> Error {
    Error::new(ErrorKind::Unsupported, "a shallow snapshot has no history to sync with")
}
