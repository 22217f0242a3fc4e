//! Opening a SQLite file: to use it, which makes or migrates its tables, or only to read it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags, TransactionBehavior};
use tempfile::TempDir;

use crate::tables::{FORMAT, known_format};
use crate::{Error, ErrorKind, Result};

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// `PLch`, in the file's header.
pub(crate) const APPLICATION_ID: i64 = 0x504c_6368;

/// Each leads from the format of its index to the next.
const MIGRATIONS: [&str; FORMAT] = [
    FIRST_TABLES,
    "ALTER TABLE documents ADD COLUMN keeps_history INTEGER",
    "ALTER TABLE documents ADD COLUMN own_changes INTEGER",
];

const FIRST_TABLES: &str = "
    CREATE TABLE documents (
        key INTEGER PRIMARY KEY AUTOINCREMENT,
        engine TEXT NOT NULL,
        name TEXT NOT NULL,
        last INTEGER NOT NULL,
        has_synced INTEGER NOT NULL DEFAULT 0,
        UNIQUE (engine, name)
    );
    CREATE TABLE updates (
        document INTEGER NOT NULL,
        number INTEGER NOT NULL,
        is_snapshot INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        bytes BLOB NOT NULL,
        PRIMARY KEY (document, number)
    );
    CREATE TABLE swarms (
        engine TEXT NOT NULL,
        name TEXT NOT NULL,
        bytes BLOB NOT NULL,
        PRIMARY KEY (engine, name)
    );
    CREATE TABLE snapshots (name TEXT PRIMARY KEY, bytes BLOB NOT NULL);
";

/// Opens a file of ours or an empty one, and brings its tables to the present format.
pub(crate) fn open(path: &Path) -> Result<Connection> {
    // Made absolute, since SQLite gives names such as `:memory:` another meaning.
    let path = std::path::absolute(path)?;
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut connection =
        Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // Before anything that would write to a file that is not ours.
    let found = format(&connection)?;
    connection.execute_batch(
        "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864",
    )?;
    let can_only_be_read = found > 0 && connection.is_readonly(MAIN_DB)?;
    if found < FORMAT && !can_only_be_read {
        migrate(&mut connection)?;
    }
    connection.pragma_update(None, "journal_mode", "WAL")?;
    Ok(connection)
}

fn migrate(connection: &mut Connection) -> Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    // Another process may have migrated it while this one waited for the lock.
    for migration in &MIGRATIONS[format(&transaction)?..] {
        transaction.execute_batch(migration)?;
    }
    transaction.pragma_update(None, "user_version", FORMAT as i64)?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    Ok(transaction.commit()?)
}

/// Zero for an empty file.
pub(crate) fn format(connection: &Connection) -> Result<usize> {
    let read = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
        FROM pragma_application_id, pragma_user_version";
    match connection.query_row(read, [], |row| <(i64, i64, i64)>::try_from(row))? {
        (0, 0, 0) => Ok(0),
        (APPLICATION_ID, format @ 1.., _) => known_format(format),
        _ => Err(Error::new(ErrorKind::Damaged, "it is a SQLite database, but not Pleach's")),
    }
}

/// A way to read a database that needs no right to write it or its folder.
///
/// SQLite reads a database in WAL mode through two files beside it, which it makes if they are not
/// there. A read-only backup allows it neither.
pub(crate) struct ReadOnly {
    pub location: Location,
    /// The folder that `location` is in, if the database had to be copied.
    pub scratch: Option<TempDir>,
}

pub(crate) enum Location {
    /// Read under SQLite's locks, so a server may be writing it.
    Shared(PathBuf),
    /// Read with no locks and no write-ahead log.
    Immutable(PathBuf),
}

impl ReadOnly {
    pub fn find(path: &Path) -> Result<Self> {
        // The write-ahead log is beside the file itself, not beside a link to it.
        let path = fs::canonicalize(path)?;
        let has_wal = wal_of(&path).try_exists()?;
        if can_be_shared(&path, has_wal)? {
            return Ok(Self { location: Location::Shared(path), scratch: None });
        }
        // A process that has the database open has a write-ahead log, so nobody is writing this one.
        if !has_wal {
            return Ok(Self { location: Location::Immutable(path), scratch: None });
        }
        // The latest commits are in that log, which SQLite can only read where it may write.
        let scratch = tempfile::tempdir()?;
        let copy = scratch.path().join("backup.db");
        copy_contents(&path, &copy)?;
        copy_contents(&wal_of(&path), &wal_of(&copy))?;
        Ok(Self { location: Location::Shared(copy), scratch: Some(scratch) })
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

/// It asks to write, since only such a connection clears away the files that it made beside the
/// database. SQLite settles for reading if the file is protected.
fn open_existing(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

fn can_be_shared(path: &Path, has_wal: bool) -> Result<bool> {
    let connection = open_existing(path)?;
    // It would leave files behind that are as protected as the database, and stop a later server.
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

fn wal_of(database: &Path) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push("-wal");
    name.into()
}

/// Unlike `fs::copy`, it leaves the permissions behind.
fn copy_contents(from: &Path, to: &Path) -> Result<()> {
    std::io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
    Ok(())
}
