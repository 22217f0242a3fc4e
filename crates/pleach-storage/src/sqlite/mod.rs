//! The log in a SQLite file.

mod open;
mod read_only;
mod thread;

use std::path::Path;

use bytes::Bytes;
use rusqlite::{Connection, ErrorCode, OptionalExtension, params};
use tempfile::TempDir;

use self::open::APPLICATION_ID;
use self::read_only::ReadOnly;
use self::thread::{Role, SqliteThread};
use crate::tables::{DocumentRow, UpdateRow, checksum, history_column, records_own_changes};
use crate::{DocumentId, Error, ErrorKind, Result};

/// Reads have a connection of their own, so that loading a large document holds up no commit.
pub(crate) struct Sqlite {
    reader: SqliteThread,
    writer: SqliteThread,
    format: usize,
    /// The copy of a backup that could not be read where it is. It must outlive the connections,
    /// so it is the last field.
    _temporary_folder: Option<TempDir>,
}

fn to_update_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<UpdateRow> {
    Ok(UpdateRow {
        number: row.get(0)?,
        is_snapshot: row.get(1)?,
        checksum: row.get(2)?,
        bytes: row.get::<_, Vec<u8>>(3)?.into(),
    })
}

fn to_document_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<DocumentRow> {
    Ok(DocumentRow {
        key: row.get(0)?,
        last: row.get(1)?,
        has_synced: row.get(2)?,
        keeps_history: row.get(3)?,
    })
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        Self::start(|| open::open(path), None)
    }

    pub fn open_read_only(path: &Path) -> Result<Self> {
        let source = ReadOnly::find(path)?;
        Self::start(|| source.location.open(), source.temporary_folder)
    }

    fn start(
        connect: impl Fn() -> Result<Connection>,
        temporary_folder: Option<TempDir>,
    ) -> Result<Self> {
        let writer = connect()?;
        Ok(Self {
            format: open::format(&writer)?,
            writer: SqliteThread::start(writer, Role::Writer)?,
            reader: SqliteThread::start(connect()?, Role::Reader)?,
            _temporary_folder: temporary_folder,
        })
    }

    pub async fn read(
        &self,
        document: &DocumentId,
        after: i64,
    ) -> Result<Option<(DocumentRow, Vec<UpdateRow>)>> {
        if self.format == 0 {
            return Ok(None);
        }
        let document = document.clone();
        let history = history_column(self.format);
        let read = move |connection: &Connection| {
            let mut select_document = connection.prepare_cached(&format!(
                "SELECT key, last, has_synced, {history} FROM documents WHERE engine = ? AND name = ?"
            ))?;
            let id = [document.engine().as_str(), document.name()];
            let found = select_document.query_row(id, to_document_row).optional()?;
            let Some(document_row) = found else { return Ok(None) };
            let mut select_updates = connection.prepare_cached(
                "SELECT number, is_snapshot, checksum, bytes FROM updates WHERE document = ? AND number > ? ORDER BY number",
            )?;
            let rows = select_updates.query_map([document_row.key, after], to_update_row)?;
            Ok(Some((document_row, rows.collect::<Result<_, _>>()?)))
        };
        self.reader.run(read).await
    }

    /// Returns `None` if the document with `key` has been deleted. `keeps_history` can set the
    /// history flag, but never clears it.
    pub async fn append(
        &self,
        document: &DocumentId,
        key: Option<i64>,
        updates: Vec<Bytes>,
        keeps_history: bool,
    ) -> Result<Option<DocumentRow>> {
        let document = document.clone();
        let count = updates.len() as i64;
        let append = move |connection: &Connection| {
            let engine = document.engine().as_str();
            let found = match key {
                Some(key) => connection
                    .prepare_cached(
                        "UPDATE documents SET last = last + ?, keeps_history = keeps_history OR ?
                         WHERE key = ? RETURNING key, last, has_synced, keeps_history",
                    )?
                    .query_row(params![count, keeps_history, key], to_document_row),
                None => connection
                    .prepare_cached(
                        "INSERT INTO documents (engine, name, last, keeps_history) VALUES (?, ?, ?, ?)
                         ON CONFLICT DO UPDATE
                         SET last = last + excluded.last, keeps_history = keeps_history OR excluded.keeps_history
                         RETURNING key, last, has_synced, keeps_history",
                    )?
                    .query_row(params![engine, document.name(), count, keeps_history], to_document_row),
            };
            let Some(document_row) = found.optional()? else { return Ok(None) };
            let mut insert =
                connection.prepare_cached("INSERT INTO updates VALUES (?, ?, 0, ?, ?)")?;
            for (number, update) in (document_row.last - count + 1..).zip(&updates) {
                insert.execute(params![document_row.key, number, checksum(update), &update[..]])?;
            }
            Ok(Some(document_row))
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
            let has_flag = "SELECT 1 FROM documents WHERE key = ? AND keeps_history";
            if lacks_history && connection.prepare_cached(has_flag)?.exists([key])? {
                return Ok(());
            }
            // If the row `through` has gone, a later snapshot covers it, and nothing changes.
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
        let write = move |connection: &Connection| {
            connection.execute("UPDATE documents SET has_synced = 1 WHERE key = ?", [key])?;
            Ok(())
        };
        self.writer.run(write).await
    }

    pub async fn set_history_flag(&self, _document: &DocumentId, key: i64) -> Result<()> {
        let write = move |connection: &Connection| {
            connection.execute("UPDATE documents SET keeps_history = 1 WHERE key = ?", [key])?;
            Ok(())
        };
        self.writer.run(write).await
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
            connection.execute(write, params![key, number, known])?;
            Ok(())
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
            let mut select = connection.prepare_cached(
                "SELECT engine, name FROM documents WHERE (engine, name) > (?, ?) ORDER BY engine, name LIMIT ?",
            )?;
            let mut rows = select.query(params![engine, name, limit])?;
            let mut documents = Vec::new();
            while let Some(row) = rows.next()? {
                let engine: String = row.get(0)?;
                let name: String = row.get(1)?;
                documents.push(DocumentId::from_stored(&engine, &name)?);
            }
            Ok(documents)
        };
        self.reader.run(list).await
    }

    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        let document = document.clone();
        let delete = move |connection: &Connection| {
            let delete = "DELETE FROM documents WHERE engine = ? AND name = ? RETURNING key";
            let id = [document.engine().as_str(), document.name()];
            let key: Option<i64> = connection.query_row(delete, id, |row| row.get(0)).optional()?;
            connection.execute("DELETE FROM updates WHERE document = ?", [key])?;
            connection.execute("DELETE FROM swarms WHERE engine = ? AND name = ?", id)?;
            Ok(key.is_some())
        };
        self.writer.run(delete).await
    }

    pub async fn swarm(&self, document: DocumentId) -> Result<Option<Vec<u8>>> {
        let read = move |connection: &Connection| {
            let select = "SELECT bytes FROM swarms WHERE engine = ? AND name = ?";
            let id = [document.engine().as_str(), document.name()];
            Ok(connection.query_row(select, id, |row| row.get(0)).optional()?)
        };
        self.reader.run(read).await
    }

    pub async fn set_swarm(&self, document: DocumentId, bytes: Vec<u8>) -> Result<()> {
        let write = move |connection: &Connection| {
            let row = params![document.engine().as_str(), document.name(), bytes];
            connection.execute("INSERT OR REPLACE INTO swarms VALUES (?, ?, ?)", row)?;
            Ok(())
        };
        self.writer.run(write).await
    }

    pub async fn snapshot(&self, name: String) -> Result<Option<Vec<u8>>> {
        let read = move |connection: &Connection| {
            let select = "SELECT bytes FROM snapshots WHERE name = ?";
            Ok(connection.query_row(select, [name], |row| row.get(0)).optional()?)
        };
        self.reader.run(read).await
    }

    pub async fn set_snapshot(&self, name: String, bytes: Vec<u8>) -> Result<()> {
        let write = move |connection: &Connection| {
            connection
                .execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?)", params![name, bytes])?;
            Ok(())
        };
        self.writer.run(write).await
    }

    pub async fn check(&self) -> Result<()> {
        if self.writer.last_commit_succeeded() {
            self.list("", "", 1).await?;
            return Ok(());
        }
        // A server that fails its health check may be sent no more writes. So it finds out whether
        // it has recovered with a write that changes nothing.
        let write = |connection: &Connection| {
            connection.pragma_update(None, "application_id", APPLICATION_ID)?;
            Ok(())
        };
        self.writer.run(write).await
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let kind = match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => ErrorKind::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) | None => ErrorKind::Damaged,
            Some(_) => ErrorKind::Unavailable,
        };
        Self::from_source(kind, error)
    }
}
