//! Opening a SQLite file only to read it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};
use tempfile::TempDir;

use super::open::BUSY_TIMEOUT;
use crate::Result;

/// A way to read a database that needs no right to write it or its folder.
///
/// SQLite reads a database in WAL mode through two files beside it, which it makes if they are not
/// there. A read-only backup allows it neither.
pub(super) struct ReadOnly {
    pub location: Location,
    /// The folder that `location` is in, if the database had to be copied.
    pub temporary_folder: Option<TempDir>,
}

pub(super) enum Location {
    /// The file is read under SQLite's locks, so a server may be writing it.
    Shared(PathBuf),
    /// The file is read with no locks and no write-ahead log.
    Immutable(PathBuf),
}

impl ReadOnly {
    pub fn find(path: &Path) -> Result<Self> {
        // The write-ahead log is beside the file itself, not beside a link to it.
        let path = fs::canonicalize(path)?;
        let has_wal = wal_path(&path).try_exists()?;
        if can_be_shared(&path, has_wal)? {
            return Ok(Self { location: Location::Shared(path), temporary_folder: None });
        }
        // A process that has the database open has a write-ahead log, so nobody is writing this one.
        if !has_wal {
            return Ok(Self { location: Location::Immutable(path), temporary_folder: None });
        }
        // The latest commits are in that log, which SQLite can only read where it may write.
        let temporary_folder = tempfile::tempdir()?;
        let copy = temporary_folder.path().join("backup.db");
        copy_contents(&path, &copy)?;
        copy_contents(&wal_path(&path), &wal_path(&copy))?;
        Ok(Self { location: Location::Shared(copy), temporary_folder: Some(temporary_folder) })
    }
}

impl Location {
    pub fn open(&self) -> Result<Connection> {
        let connection = match self {
            Self::Shared(path) => open_existing(path)?,
            Self::Immutable(path) => {
                let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
                Connection::open_with_flags(format!("file:{path}?immutable=1"), flags)?
            }
        };
        connection.pragma_update(None, "query_only", true)?;
        Ok(connection)
    }
}

/// Opens the file for writing, since only such a connection removes the files that it made beside
/// the database. SQLite falls back to reading if the file is write-protected.
fn open_existing(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

fn can_be_shared(path: &Path, has_wal: bool) -> Result<bool> {
    let connection = open_existing(path)?;
    // A read would leave write-protected files beside the database, which would stop a later server.
    if connection.is_readonly(MAIN_DB)? && !has_wal {
        return Ok(false);
    }
    let Err(error) = connection.query_row("PRAGMA schema_version", [], |_| Ok(())) else {
        return Ok(true);
    };
    match error.sqlite_error_code() {
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen) => Ok(false),
        _ => Err(error.into()),
    }
}

fn wal_path(database: &Path) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push("-wal");
    name.into()
}

/// Copies a file without its permissions, which `fs::copy` would keep.
fn copy_contents(from: &Path, to: &Path) -> Result<()> {
    std::io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
    Ok(())
}
