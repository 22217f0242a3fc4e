//! The log in a SQLite file.

use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use rusqlite::{Connection, OpenFlags, OptionalExtension, TransactionBehavior, params};

use crate::sqlite_thread::SqliteThread;
use crate::tables::{Head, Row, checksum, needs_tables};
use crate::{DocumentId, Error, ErrorKind, Result};

/// `PLch`, in the file's header.
const APPLICATION_ID: i64 = 0x504c_6368;

const TABLES: &str = "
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
    PRAGMA user_version = 1;
";

/// Reads have a connection of their own, so that loading a large document holds up no commit.
pub(crate) struct Sqlite {
    reader: SqliteThread,
    writer: SqliteThread,
}

/// Opens a file of ours, or an empty one, in which it makes the tables.
fn connect(path: &Path) -> Result<Connection> {
    // Made absolute, since SQLite gives names such as `:memory:` another meaning.
    let path = std::path::absolute(path)?;
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let mut connection =
        Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI)?;
    connection.busy_timeout(Duration::from_secs(10))?;
    let is_new = |connection: &Connection| {
        let read = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
        match connection.query_row(read, [], |row| <(i64, i64, i64)>::try_from(row))? {
            (0, 0, 0) => Ok(true),
            (found, format @ 1.., _) if found == APPLICATION_ID => needs_tables(format),
            _ => Err(Error::new(ErrorKind::Damaged, "it is a SQLite database, but not Pleach's")),
        }
    };
    // Before anything that would write to a file that is not ours.
    let was_new = is_new(&connection)?;
    connection.execute_batch(
        "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864",
    )?;
    if was_new {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if is_new(&transaction)? {
            transaction.execute_batch(TABLES)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        }
        transaction.commit()?;
    }
    connection.pragma_update(None, "journal_mode", "WAL")?;
    Ok(connection)
}

fn head(row: &rusqlite::Row<'_>) -> rusqlite::Result<Head> {
    Ok(Head { key: row.get(0)?, last: row.get(1)?, has_synced: row.get(2)? })
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let start = |writes| SqliteThread::start(connect(path)?, writes);
        Ok(Self { writer: start(true)?, reader: start(false)? })
    }

    pub async fn read(
        &self,
        document: &DocumentId,
        after: i64,
    ) -> Result<Option<(Head, Vec<Row>)>> {
        let document = document.clone();
        let read = move |connection: &Connection| {
            let mut heads = connection.prepare_cached(
                "SELECT key, last, has_synced FROM documents WHERE engine = ? AND name = ?",
            )?;
            let Some(head) =
                heads.query_row([document.engine().as_str(), document.name()], head).optional()?
            else {
                return Ok(None);
            };
            let mut rows = connection.prepare_cached(
                "SELECT number, is_snapshot, checksum, bytes FROM updates WHERE document = ? AND number > ? ORDER BY number",
            )?;
            let rows = rows.query_map([head.key, after], |row| {
                Ok(Row {
                    number: row.get(0)?,
                    is_snapshot: row.get(1)?,
                    checksum: row.get(2)?,
                    bytes: row.get::<_, Vec<u8>>(3)?.into(),
                })
            })?;
            Ok(Some((head, rows.collect::<Result<_, _>>()?)))
        };
        self.reader.run(read).await
    }

    /// `None` if the document with `key` has gone.
    pub async fn append(
        &self,
        document: &DocumentId,
        key: Option<i64>,
        updates: Vec<Bytes>,
    ) -> Result<Option<Head>> {
        let (document, count) = (document.clone(), updates.len() as i64);
        let append = move |connection: &Connection| {
            let found = match key {
                Some(key) => connection
                    .prepare_cached("UPDATE documents SET last = last + ? WHERE key = ? RETURNING key, last, has_synced")?
                    .query_row([count, key], head),
                None => connection
                    .prepare_cached(
                        "INSERT INTO documents (engine, name, last) VALUES (?, ?, ?)
                         ON CONFLICT DO UPDATE SET last = last + excluded.last RETURNING key, last, has_synced",
                    )?
                    .query_row(params![document.engine().as_str(), document.name(), count], head),
            };
            let Some(head) = found.optional()? else { return Ok(None) };
            let mut insert =
                connection.prepare_cached("INSERT INTO updates VALUES (?, ?, 0, ?, ?)")?;
            for (number, update) in (head.last - count + 1..).zip(&updates) {
                insert.execute(params![head.key, number, checksum(update), &update[..]])?;
            }
            Ok(Some(head))
        };
        self.writer.run(append).await
    }

    pub async fn compact(&self, key: i64, through: i64, snapshot: Bytes) -> Result<()> {
        let compact = move |connection: &Connection| {
            // If that row has gone, a later snapshot covers it, and there is nothing before it.
            connection
                .execute("DELETE FROM updates WHERE document = ? AND number < ?", [key, through])?;
            connection.execute(
                "UPDATE updates SET is_snapshot = 1, checksum = ?, bytes = ? WHERE document = ? AND number = ?",
                params![checksum(&snapshot), &snapshot[..], key, through],
            )?;
            Ok(())
        };
        self.writer.run(compact).await
    }

    pub async fn note_synced(&self, key: i64) -> Result<()> {
        self.writer
            .run(move |connection| {
                Ok(connection
                    .execute("UPDATE documents SET has_synced = 1 WHERE key = ?", [key])
                    .map(drop)?)
            })
            .await
    }

    pub async fn list(
        &self,
        engine: &'static str,
        name: &str,
        limit: i64,
    ) -> Result<Vec<DocumentId>> {
        let name = name.to_owned();
        let list = move |connection: &Connection| {
            let mut list = connection
                .prepare_cached("SELECT engine, name FROM documents WHERE (engine, name) > (?, ?) ORDER BY engine, name LIMIT ?")?;
            let rows = list
                .query_map(params![engine, name, limit], |row| <(String, String)>::try_from(row))?;
            rows.map(|row| row.map(|(engine, name)| DocumentId::stored(&engine, &name))?).collect()
        };
        self.reader.run(list).await
    }

    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        let document = document.clone();
        let delete = move |connection: &Connection| {
            let delete = "DELETE FROM documents WHERE engine = ? AND name = ? RETURNING key";
            let key: Option<i64> = connection
                .query_row(delete, [document.engine().as_str(), document.name()], |row| row.get(0))
                .optional()?;
            connection.execute("DELETE FROM updates WHERE document = ?", [key])?;
            connection.execute(
                "DELETE FROM swarms WHERE engine = ? AND name = ?",
                [document.engine().as_str(), document.name()],
            )?;
            Ok(key.is_some())
        };
        self.writer.run(delete).await
    }

    pub async fn swarm(&self, document: DocumentId) -> Result<Option<Vec<u8>>> {
        let read = "SELECT bytes FROM swarms WHERE engine = ? AND name = ?";
        self.reader
            .run(move |connection| {
                Ok(connection
                    .query_row(read, [document.engine().as_str(), document.name()], |row| {
                        row.get(0)
                    })
                    .optional()?)
            })
            .await
    }

    pub async fn set_swarm(&self, document: DocumentId, bytes: Vec<u8>) -> Result<()> {
        let write = "INSERT OR REPLACE INTO swarms VALUES (?, ?, ?)";
        self.writer
            .run(move |connection| {
                Ok(connection
                    .execute(write, params![document.engine().as_str(), document.name(), bytes])
                    .map(drop)?)
            })
            .await
    }

    pub async fn snapshot(&self, name: String) -> Result<Option<Vec<u8>>> {
        let read = "SELECT bytes FROM snapshots WHERE name = ?";
        self.reader
            .run(move |connection| {
                Ok(connection.query_row(read, [name], |row| row.get(0)).optional()?)
            })
            .await
    }

    pub async fn set_snapshot(&self, name: String, bytes: Vec<u8>) -> Result<()> {
        let write = "INSERT OR REPLACE INTO snapshots VALUES (?, ?)";
        self.writer
            .run(move |connection| Ok(connection.execute(write, params![name, bytes]).map(drop)?))
            .await
    }

    pub async fn check(&self) -> Result<()> {
        if self.writer.latest().is_ok() {
            return self.list("", "", 1).await.map(drop);
        }
        // A write that changes nothing, since a server that is thought unwell may be sent no others.
        self.writer
            .run(|connection| {
                Ok(connection.pragma_update(None, "application_id", APPLICATION_ID)?)
            })
            .await
    }
}
