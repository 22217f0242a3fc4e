//! The log in a SQLite file.

use std::path::Path;

use bytes::Bytes;
use rusqlite::{Connection, OptionalExtension, params};
use tempfile::TempDir;

use crate::sqlite_file::{self, APPLICATION_ID};
use crate::sqlite_thread::SqliteThread;
use crate::tables::{Head, Row, checksum, history_column, records_own_changes};
use crate::{DocumentId, Result};

/// Reads have a connection of their own, so that loading a large document holds up no commit.
pub(crate) struct Sqlite {
    reader: SqliteThread,
    writer: SqliteThread,
    format: usize,
    /// Holds the files of a backup that could not be read where it is. It is dropped last.
    _scratch: Option<TempDir>,
}

fn head(row: &rusqlite::Row<'_>) -> rusqlite::Result<Head> {
    Ok(Head {
        key: row.get(0)?,
        last: row.get(1)?,
        has_synced: row.get(2)?,
        keeps_history: row.get(3)?,
    })
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        Self::start(|| sqlite_file::open(path), None)
    }

    pub fn open_read_only(path: &Path) -> Result<Self> {
        let source = sqlite_file::ReadOnly::find(path)?;
        Self::start(|| source.location.open(), source.scratch)
    }

    fn start(connect: impl Fn() -> Result<Connection>, scratch: Option<TempDir>) -> Result<Self> {
        let writer = connect()?;
        Ok(Self {
            format: sqlite_file::format(&writer)?,
            writer: SqliteThread::start(writer, true)?,
            reader: SqliteThread::start(connect()?, false)?,
            _scratch: scratch,
        })
    }

    pub async fn read(
        &self,
        document: &DocumentId,
        after: i64,
    ) -> Result<Option<(Head, Vec<Row>)>> {
        if self.format == 0 {
            return Ok(None);
        }
        let document = document.clone();
        let history = history_column(self.format);
        let read = move |connection: &Connection| {
            let mut heads = connection.prepare_cached(&format!(
                "SELECT key, last, has_synced, {history} FROM documents WHERE engine = ? AND name = ?"
            ))?;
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

    /// `None` if the document with `key` has gone. `keeps_history` can set the mark, never clear it.
    pub async fn append(
        &self,
        document: &DocumentId,
        key: Option<i64>,
        updates: Vec<Bytes>,
        keeps_history: bool,
    ) -> Result<Option<Head>> {
        let document = document.clone();
        let count = updates.len() as i64;
        let append = move |connection: &Connection| {
            let found = match key {
                Some(key) => connection
                    .prepare_cached(
                        "UPDATE documents SET last = last + ?, keeps_history = keeps_history OR ?
                         WHERE key = ? RETURNING key, last, has_synced, keeps_history",
                    )?
                    .query_row(params![count, keeps_history, key], head),
                None => connection
                    .prepare_cached(
                        "INSERT INTO documents (engine, name, last, keeps_history) VALUES (?, ?, ?, ?)
                         ON CONFLICT DO UPDATE
                         SET last = last + excluded.last, keeps_history = keeps_history OR excluded.keeps_history
                         RETURNING key, last, has_synced, keeps_history",
                    )?
                    .query_row(params![document.engine().as_str(), document.name(), count, keeps_history], head),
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

    /// A snapshot that `lacks_history` does not replace a log that keeps it.
    pub async fn compact(
        &self,
        key: i64,
        through: i64,
        snapshot: Bytes,
        lacks_history: bool,
    ) -> Result<()> {
        let compact = move |connection: &Connection| {
            let marked = "SELECT 1 FROM documents WHERE key = ? AND keeps_history";
            if lacks_history && connection.prepare_cached(marked)?.exists([key])? {
                return Ok(());
            }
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

    pub async fn mark_history(&self, _document: &DocumentId, key: i64) -> Result<()> {
        let mark = move |connection: &Connection| {
            connection.execute("UPDATE documents SET keeps_history = 1 WHERE key = ?", [key])?;
            Ok(())
        };
        self.writer.run(mark).await
    }

    pub async fn own_changes(&self, key: i64) -> Result<Option<i16>> {
        if !records_own_changes(self.format) {
            return Ok(None);
        }
        let read = move |connection: &Connection| {
            let read = "SELECT own_changes FROM documents WHERE key = ?";
            Ok(connection.query_row(read, [key], |row| row.get(0)).optional()?.flatten())
        };
        self.reader.run(read).await
    }

    pub async fn set_own_changes(&self, key: i64, number: i16, known: Option<i16>) -> Result<()> {
        let write = move |connection: &Connection| {
            let write = "UPDATE documents SET own_changes = ?2
                WHERE key = ?1 AND (own_changes < ?2 OR own_changes IS ?3)";
            Ok(connection.execute(write, params![key, number, known]).map(drop)?)
        };
        self.writer.run(write).await
    }

    pub async fn list(
        &self,
        engine: &'static str,
        name: &str,
        limit: i64,
    ) -> Result<Vec<DocumentId>> {
        if self.format == 0 {
            return Ok(Vec::new());
        }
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
