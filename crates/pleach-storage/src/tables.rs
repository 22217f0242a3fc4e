//! What the tables of SQLite and PostgreSQL have in common.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Error, ErrorKind, Result};

/// The version of the tables.
const FORMAT: i64 = 1;

/// A document's own row.
#[derive(Clone, Copy)]
pub(crate) struct Head {
    /// Never used again, so it tells a document from an earlier one of its name.
    pub key: i64,
    /// The number of its latest update. They count from 1, with no gaps.
    pub last: i64,
    pub has_synced: bool,
}

pub(crate) struct Row {
    pub number: i64,
    /// It stands for every update up to its number.
    pub is_snapshot: bool,
    pub checksum: i64,
    pub bytes: Bytes,
}

/// Neither database notices by default if the bytes of a value have changed on disk.
pub(crate) fn checksum(bytes: &[u8]) -> i64 {
    xxh3_64(bytes).cast_signed()
}

/// Whether the tables have yet to be made.
pub(crate) fn needs_tables(format: i64) -> Result<bool> {
    match format {
        0 | FORMAT => Ok(format == 0),
        _ => Err(Error::new(
            if format > FORMAT { ErrorKind::NewerFormat } else { ErrorKind::Damaged },
            format_args!(
                "it is in format {format}, and this version of Pleach reads format {FORMAT}"
            ),
        )),
    }
}
