//! The outer form of the bytes that Loro 1.17.1 exports: a header, and then blocks of changes or a
//! snapshot.

use std::ops::Bound::Unbounded;

use loro::kv_store::mem_store::MemKvConfig;
use loro::{MemKvStore, VersionVector};
use pleach::{Error, ErrorKind, Result};
use xxhash_rust::xxh32::xxh32;

use crate::error::{invalid, unreadable_update};

const HEADER_LEN: usize = 22;
const CHECKSUM: std::ops::Range<usize> = 16..20;
const SNAPSHOT: [u8; 2] = [0, 3];
const UPDATE: [u8; 2] = [0, 4];
/// A block's key is its author and its first counter.
const BLOCK_KEY_LEN: usize = 12;
const VERSION_KEY: &[u8] = b"vv";

/// What follows the header.
pub(crate) enum Body<'a> {
    /// Blocks of changes, each after its length.
    Update(&'a [u8]),
    Snapshot(Snapshot),
}

impl<'a> Body<'a> {
    /// Any other encoding mode is refused, since a later Loro might decode bytes that were not
    /// validated.
    pub fn parse(blob: &'a [u8]) -> Result<Self> {
        let (header, body) = blob
            .split_at_checked(HEADER_LEN)
            .filter(|(header, _)| header.starts_with(b"loro"))
            .ok_or_else(|| invalid("it does not start with Loro's header"))?;
        match [header[HEADER_LEN - 2], header[HEADER_LEN - 1]] {
            UPDATE => Ok(Self::Update(body)),
            SNAPSHOT if header[CHECKSUM] == checksum(blob) => {
                Snapshot::read(body).map(Self::Snapshot)
            }
            SNAPSHOT => Err(damaged()),
            mode => {
                let mode = u16::from_be_bytes(mode);
                Err(invalid(format_args!("its encoding mode, {mode}, is not supported")))
            }
        }
    }
}

/// A snapshot without its state. Loro 1.17.1 reads the state only when it is needed, and never
/// checks it against the history.
pub(crate) struct Snapshot {
    history: MemKvStore,
    is_shallow: bool,
}

impl Snapshot {
    fn read(mut body: &[u8]) -> Result<Self> {
        let table = take_section(&mut body)?;
        let _state = take_section(&mut body)?;
        let shallow_state = take_section(&mut body)?;
        let mut history = MemKvConfig::new().build();
        history.import_all(table.to_vec().into()).map_err(unreadable_update)?;
        Ok(Self { history, is_shallow: !shallow_state.is_empty() })
    }

    /// The blocks of its history, as the body of an update has them.
    pub fn blocks(&self) -> Result<Vec<u8>> {
        let mut blocks = Vec::new();
        for (key, block) in self.history.scan(Unbounded, Unbounded) {
            if key.len() == BLOCK_KEY_LEN {
                blocks = postcard::to_extend(&block[..], blocks).map_err(unreadable_update)?;
            }
        }
        Ok(blocks)
    }

    /// The version that it claims, which also counts what a shallow one leaves out.
    pub fn version(&self) -> Result<VersionVector> {
        match self.history.get(VERSION_KEY) {
            Some(version) => VersionVector::decode(&version).map_err(unreadable_update),
            None => Ok(VersionVector::new()),
        }
    }
}

/// Takes a length of four bytes, and then that many bytes, from the start of `body`.
fn take_section<'a>(body: &mut &'a [u8]) -> Result<&'a [u8]> {
    let (len, rest) = body.split_first_chunk().ok_or_else(damaged)?;
    *body = rest;
    body.split_off(..u32::from_le_bytes(*len) as usize).ok_or_else(damaged)
}

fn damaged() -> Error {
    invalid("it is cut short or damaged")
}

fn checksum(blob: &[u8]) -> [u8; 4] {
    xxh32(&blob[CHECKSUM.end..], u32::from_le_bytes(*b"LORO")).to_le_bytes()
}

/// If `blob` is a snapshot, its history as an update.
pub fn history_of(blob: &[u8]) -> Result<Option<Vec<u8>>> {
    let Body::Snapshot(snapshot) = Body::parse(blob)? else { return Ok(None) };
    if snapshot.is_shallow {
        return Err(shallow_snapshot_error());
    }
    let mut update = [&blob[..CHECKSUM.end], &UPDATE, &snapshot.blocks()?].concat();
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

/// Whether `blob` is a valid snapshot that leaves out the start of its history.
pub fn is_shallow(blob: &[u8]) -> bool {
    matches!(Body::parse(blob), Ok(Body::Snapshot(snapshot)) if snapshot.is_shallow)
}

/// The error with which a shallow snapshot is refused.
pub fn shallow_snapshot_error() -> Error {
    Error::new(ErrorKind::Unsupported, "a shallow snapshot has no history to sync with")
}
