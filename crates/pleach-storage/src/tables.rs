//! What the tables of SQLite and PostgreSQL have in common.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Error, ErrorKind, Result};

/// The version of the tables.
pub(crate) const FORMAT: usize = 3;

/// A row of the table of documents.
#[derive(Clone, Copy)]
pub(crate) struct DocumentRow {
    /// A key is never reused, so it tells a document from a deleted one of the same name.
    pub key: i64,
    /// The number of the document's latest update. Updates count from 1, with no gaps.
    pub last: i64,
    pub has_synced: bool,
    /// The history flag. It is `None` for a document from format 1, which did not record it.
    pub keeps_history: Option<bool>,
}

/// A row of the table of updates.
pub(crate) struct UpdateRow {
    pub number: i64,
    /// A snapshot stands for every update up to its number.
    pub is_snapshot: bool,
    pub checksum: i64,
    pub bytes: Bytes,
}

/// Neither database notices by default if the bytes of a value have changed on disk.
pub(crate) fn checksum(bytes: &[u8]) -> i64 {
    xxh3_64(bytes).cast_signed()
}

/// The format that a database says it has, if this version can read it. Zero stands for no tables.
pub(crate) fn known_format(format: i64) -> Result<usize> {
    let kind = match usize::try_from(format) {
        Ok(format @ ..=FORMAT) => return Ok(format),
        Ok(_) => ErrorKind::NewerFormat,
        Err(_) => ErrorKind::Damaged,
    };
    let cause = format_args!(
        "it is in format {format}, and this version of Pleach reads formats up to {FORMAT}"
    );
    Err(Error::new(kind, cause))
}

/// What to select for [`DocumentRow::keeps_history`]. A database that is only read is not migrated.
pub(crate) fn history_column(format: usize) -> &'static str {
    if format >= 2 { "keeps_history" } else { "CAST(NULL AS BOOLEAN)" }
}

/// Whether a document's row has `own_changes`, in which a client notes what it has written itself.
pub(crate) fn records_own_changes(format: usize) -> bool {
    format >= 3
}
