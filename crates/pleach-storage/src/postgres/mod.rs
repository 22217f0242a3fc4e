//! The log in PostgreSQL. Each operation is one statement, so none leaves a transaction open.

mod connect;
mod connection_string;
mod migrations;
mod notifier;
mod options;
mod pool;
mod presence;
mod settings;
mod tls;
mod user_files;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::task::JoinSet;
use tokio_postgres::error::SqlState;

use self::notifier::Notifier;
use self::pool::ConnectionPool;
pub(crate) use self::pool::{Access, QUERY_TIMEOUT};
use self::settings::Settings;
use crate::sharing::PresenceEntry;
use crate::tables::{DocumentRow, UpdateRow, checksum, history_column, records_own_changes};
use crate::{DocumentId, Error, ErrorKind, Result};

/// The letters `PLch`, which are the first key of each of Pleach's advisory locks.
const ADVISORY_LOCK_CLASS: i32 = 0x504c_6368;

/// Makes the statement that appends updates, from one that inserts or updates the document's row.
///
/// The updates' numbers come from that row, under its lock. Those of a global sequence would commit
/// out of order, and readers would skip rows.
macro_rules! append_statement {
    ($write_document_row:literal) => {
        concat!(
            "WITH head AS (", $write_document_row, " RETURNING key, last, has_synced, keeps_history), added AS (
                INSERT INTO pleach_updates
                SELECT key, last - cardinality($1::bytea[]) + position, false, checksum, bytes
                FROM head, unnest($1::bytea[], $2::bigint[]) WITH ORDINALITY AS new (bytes, checksum, position)
            ) SELECT * FROM head"
        )
    };
}

pub(crate) struct Postgres {
    pool: ConnectionPool,
    pub notifier: Arc<Notifier>,
    has_failed_to_append: AtomicBool,
    format: usize,
    _tasks: JoinSet<()>,
}

fn to_document_row(row: &tokio_postgres::Row) -> Result<DocumentRow> {
    Ok(DocumentRow {
        key: row.try_get(0)?,
        last: row.try_get(1)?,
        has_synced: row.try_get(2)?,
        keeps_history: row.try_get(3)?,
    })
}

impl Postgres {
    pub async fn connect(url: &str, access: Access, timeout: Duration) -> Result<Self> {
        let settings = Arc::new(Settings::parse(url)?);
        let pool = ConnectionPool::new(settings.clone(), access, timeout)?;
        let format = migrations::migrate(&pool).await?;
        let notifier = Arc::new(Notifier::new());
        let mut tasks = JoinSet::new();
        if access == Access::ReadWrite {
            if format == 0 {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    "it has no tables, and is read-only",
                ));
            }
            tasks.spawn(notifier.clone().keep_sending(pool.clone()));
            tasks.spawn(notifier.clone().keep_listening(settings));
            tasks.spawn(notifier.clone().keep_polling(pool.clone()));
        }
        Ok(Self { pool, notifier, has_failed_to_append: false.into(), format, _tasks: tasks })
    }

    pub async fn read(
        &self,
        document: &DocumentId,
        after: i64,
    ) -> Result<Option<(DocumentRow, Vec<UpdateRow>)>> {
        if self.format == 0 {
            return Ok(None);
        }
        let history = history_column(self.format);
        let read = format!(
            "SELECT key, last, has_synced, {history}, number, is_snapshot, checksum, bytes
            FROM pleach_documents LEFT JOIN pleach_updates ON document = key AND number > $3
            WHERE engine = $1 AND name = $2 ORDER BY number"
        );
        let engine = document.engine().as_str();
        let found = self.pool.query(&read, &[&engine, &document.name(), &after]).await?;
        let Some(first) = found.first() else { return Ok(None) };
        let document_row = to_document_row(first)?;
        let mut rows = Vec::with_capacity(found.len());
        for row in found {
            // With no updates to give, the join gives one row in which their columns are null.
            let Some(number) = row.try_get(4)? else { break };
            rows.push(UpdateRow {
                number,
                is_snapshot: row.try_get(5)?,
                checksum: row.try_get(6)?,
                bytes: row.try_get::<_, Vec<u8>>(7)?.into(),
            });
        }
        Ok(Some((document_row, rows)))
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
        let bytes: Vec<&[u8]> = updates.iter().map(|update| &update[..]).collect();
        let checksums: Vec<i64> = updates.iter().map(|update| checksum(update)).collect();
        let rows = match key {
            Some(key) => {
                let append = append_statement!(
                    "UPDATE pleach_documents
                     SET last = last + cardinality($1::bytea[]), keeps_history = keeps_history OR $4
                     WHERE key = $3"
                );
                self.pool.query(append, &[&bytes, &checksums, &key, &keeps_history]).await
            }
            None => {
                let append = append_statement!(
                    "INSERT INTO pleach_documents AS old (engine, name, last, keeps_history)
                     VALUES ($3, $4, cardinality($1::bytea[]), $5)
                     ON CONFLICT (engine, name) DO UPDATE
                     SET last = old.last + excluded.last, keeps_history = old.keeps_history OR $5"
                );
                let engine = document.engine().as_str();
                let name = document.name();
                self.pool.query(append, &[&bytes, &checksums, &engine, &name, &keeps_history]).await
            }
        };
        self.notifier.announce_updates(document);
        self.has_failed_to_append.store(rows.is_err(), Ordering::Relaxed);
        rows?.first().map(to_document_row).transpose()
    }

    /// A snapshot that `lacks_history` does not replace a log that keeps it.
    pub async fn compact(
        &self,
        key: i64,
        through: i64,
        snapshot: Bytes,
        lacks_history: bool,
    ) -> Result<()> {
        // Two compactions at once could deadlock on each other's rows, so the second does nothing.
        let compact = "WITH turn AS MATERIALIZED (SELECT pg_try_advisory_xact_lock($5, ($1::bigint % 2147483647)::int + 1) AS ours),
            kept AS (
                UPDATE pleach_updates SET is_snapshot = true, checksum = $3, bytes = $4
                WHERE document = $1 AND number = $2 AND (SELECT ours FROM turn)
                AND NOT EXISTS (SELECT FROM pleach_documents WHERE $6 AND key = $1 AND keeps_history)
                RETURNING 1
            ) DELETE FROM pleach_updates WHERE document = $1 AND number < $2 AND EXISTS (SELECT FROM kept)";
        let checksum = checksum(&snapshot);
        let bytes = &snapshot[..];
        self.pool
            .query(
                compact,
                &[&key, &through, &checksum, &bytes, &ADVISORY_LOCK_CLASS, &lacks_history],
            )
            .await?;
        Ok(())
    }

    pub async fn note_synced(&self, key: i64) -> Result<()> {
        let write = "UPDATE pleach_documents SET has_synced = true WHERE key = $1";
        self.pool.query(write, &[&key]).await?;
        Ok(())
    }

    pub async fn set_history_flag(&self, document: &DocumentId, key: i64) -> Result<()> {
        let write = "UPDATE pleach_documents SET keeps_history = true WHERE key = $1";
        self.pool.query(write, &[&key]).await?;
        // Servers that have loaded the document without its history must load it again.
        self.notifier.announce_updates(document);
        Ok(())
    }

    pub async fn own_changes(&self, key: i64) -> Result<Option<i16>> {
        if !records_own_changes(self.format) {
            return Ok(None);
        }
        let read = "SELECT own_changes FROM pleach_documents WHERE key = $1";
        let rows = self.pool.query(read, &[&key]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        Ok(row.try_get(0)?)
    }

    pub async fn set_own_changes(&self, key: i64, number: i16, known: Option<i16>) -> Result<()> {
        let write = "UPDATE pleach_documents SET own_changes = $2
            WHERE key = $1 AND (own_changes < $2 OR own_changes IS NOT DISTINCT FROM $3)";
        self.pool.query(write, &[&key, &number, &known]).await?;
        Ok(())
    }

    pub async fn list(&self, engine: &str, name: &str, limit: i64) -> Result<Vec<DocumentId>> {
        if self.format == 0 {
            return Ok(Vec::new());
        }
        let list = "SELECT engine, name FROM pleach_documents WHERE (engine, name) > ($1, $2) ORDER BY engine, name LIMIT $3";
        let rows = self.pool.query(list, &[&engine, &name, &limit]).await?;
        rows.iter().map(|row| DocumentId::from_stored(row.try_get(0)?, row.try_get(1)?)).collect()
    }

    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        let delete = "DELETE FROM pleach_documents WHERE engine = $1 AND name = $2 RETURNING key";
        let deleted =
            self.pool.query(delete, &[&document.engine().as_str(), &document.name()]).await?;
        self.notifier.announce_updates(document);
        Ok(!deleted.is_empty())
    }

    pub async fn check(&self) -> Result<()> {
        // A server that fails its health check may be sent no more appends. So it finds out whether
        // it has recovered by adding a document and deleting it again.
        if self.has_failed_to_append.load(Ordering::Relaxed) {
            let trial = "DO $$ DECLARE trial BIGINT; BEGIN
                INSERT INTO pleach_documents (engine, name, last) VALUES ('', '', 1) RETURNING key INTO trial;
                INSERT INTO pleach_updates VALUES (trial, 1, false, 0, '');
                DELETE FROM pleach_documents WHERE key = trial;
            END $$";
            self.pool.query(trial, &[]).await?;
            self.has_failed_to_append.store(false, Ordering::Relaxed);
        }
        let select = "SELECT current_setting('transaction_read_only')::boolean FROM pleach_format";
        let rows = self.pool.query(select, &[]).await?;
        let is_read_only = match rows.first() {
            Some(row) => row.try_get(0)?,
            None => true,
        };
        if is_read_only {
            return Err(Error::new(ErrorKind::Unavailable, "the database is read-only"));
        }
        Ok(())
    }

    pub async fn presence(&self, document: &DocumentId) -> Result<Vec<PresenceEntry>> {
        presence::read(&self.pool, document).await
    }
}

#[doc(hidden)]
impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let kind = match error.code() {
            Some(&SqlState::DISK_FULL) => ErrorKind::Full,
            Some(&SqlState::DATA_CORRUPTED | &SqlState::INDEX_CORRUPTED) => ErrorKind::Damaged,
            _ => ErrorKind::Unavailable,
        };
        // The message of tokio-postgres 0.7 is only a category, such as "db error".
        let message = match std::error::Error::source(&error) {
            Some(cause) => format!("{error}: {cause}"),
            None => error.to_string(),
        };
        Self::from_source(kind, error).with_message(message)
    }
}
