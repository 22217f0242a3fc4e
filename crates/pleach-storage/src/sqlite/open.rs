//! Opening a SQLite file to write it, which makes or migrates its tables.

use std::fs;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, MAIN_DB, OpenFlags, TransactionBehavior};

use crate::tables::{FORMAT, known_format};
use crate::{Error, ErrorKind, Result};

pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// The letters `PLch`, which identify the file as Pleach's in its header.
pub(super) const APPLICATION_ID: i64 = 0x504c_6368;

/// The migration at index `n` leads from format `n` to format `n + 1`.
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
pub(super) fn open(path: &Path) -> Result<Connection> {
    // The path is made absolute, since SQLite gives names such as `:memory:` another meaning.
    let path = std::path::absolute(path)?;
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let mut connection =
        Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // The format is read first, so that nothing is written to a file that is not Pleach's.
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

/// Reads the format of the tables, which is zero for an empty file.
pub(super) fn format(connection: &Connection) -> Result<usize> {
    let read = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
        FROM pragma_application_id, pragma_user_version";
    match connection.query_row(read, [], |row| <(i64, i64, i64)>::try_from(row))? {
        (0, 0, 0) => Ok(0),
        (APPLICATION_ID, format @ 1.., _) => known_format(format),
        _ => Err(Error::new(ErrorKind::Damaged, "it is a SQLite database, but not Pleach's")),
    }
}
