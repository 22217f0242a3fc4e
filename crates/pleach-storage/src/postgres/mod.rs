//! The log in PostgreSQL. Each operation is one statement, so none leaves a transaction open.

mod board;
mod connect;
mod connection_string;
mod database;
mod migrations;
mod options;
mod settings;
mod tls;
mod user_files;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::task::JoinSet;
use tokio_postgres::error::SqlState;

use self::board::Board;
use self::database::Database;
pub(crate) use self::database::{Purpose, QUERY_TIMEOUT};
use self::settings::Settings;
use crate::sharing::PresenceEntry;
use crate::tables::{Head, Row, checksum, history_column, records_own_changes};
use crate::{DocumentId, Error, ErrorKind, Result};

/// `PLch`: the class of our advisory locks.
const LOCKS: i32 = 0x504c_6368;

/// The numbers come from the document's own row, under its lock. Those of a global sequence would
/// commit out of order, and readers would skip rows.
macro_rules! appending {
    ($head:literal) => {
        concat!(
            "WITH head AS (", $head, " RETURNING key, last, has_synced, keeps_history), added AS (
                INSERT INTO pleach_updates
                SELECT key, last - cardinality($1::bytea[]) + position, false, checksum, bytes
                FROM head, unnest($1::bytea[], $2::bigint[]) WITH ORDINALITY AS new (bytes, checksum, position)
            ) SELECT * FROM head"
        )
    };
}

pub(crate) struct Postgres {
    database: Database,
    pub board: Arc<Board>,
    has_failed_to_append: AtomicBool,
    format: usize,
    _tasks: JoinSet<()>,
}

fn head(row: &tokio_postgres::Row) -> Result<Head> {
    Ok(Head {
        key: row.try_get(0)?,
        last: row.try_get(1)?,
        has_synced: row.try_get(2)?,
        keeps_history: row.try_get(3)?,
    })
}

impl Postgres {
    pub async fn connect(url: &str, purpose: Purpose, timeout: Duration) -> Result<Self> {
        let settings = Arc::new(Settings::parse(url)?);
        let database = Database::new(settings.clone(), purpose, timeout)?;
        let format = migrations::migrate(&database).await?;
        let board = Arc::new(Board::new());
        let mut tasks = JoinSet::new();
        if purpose == Purpose::ReadAndWrite {
            if format == 0 {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    "it has no tables, and is read-only",
                ));
            }
            tasks.spawn(board.clone().announce(database.clone()));
            tasks.spawn(board.clone().listen(settings));
            tasks.spawn(board.clone().poll(database.clone()));
        }
        Ok(Self { database, board, has_failed_to_append: false.into(), format, _tasks: tasks })
    }

    pub async fn read(
        &self,
        document: &DocumentId,
        after: i64,
    ) -> Result<Option<(Head, Vec<Row>)>> {
        if self.format == 0 {
            return Ok(None);
        }
        let history = history_column(self.format);
        let read = format!(
            "SELECT key, last, has_synced, {history}, number, is_snapshot, checksum, bytes
            FROM pleach_documents LEFT JOIN pleach_updates ON document = key AND number > $3
            WHERE engine = $1 AND name = $2 ORDER BY number"
        );
        let found = self
            .database
            .query(&read, &[&document.engine().as_str(), &document.name(), &after])
            .await?;
        let Some(head) = found.first().map(head).transpose()? else { return Ok(None) };
        let mut rows = Vec::with_capacity(found.len());
        for row in found {
            let Some(number) = row.try_get(4)? else { break };
            rows.push(Row {
                number,
                is_snapshot: row.try_get(5)?,
                checksum: row.try_get(6)?,
                bytes: row.try_get::<_, Vec<u8>>(7)?.into(),
            });
        }
        Ok(Some((head, rows)))
    }

    /// `None` if the document with `key` has gone. `keeps_history` can set the mark, never clear it.
    pub async fn append(
        &self,
        document: &DocumentId,
        key: Option<i64>,
        updates: Vec<Bytes>,
        keeps_history: bool,
    ) -> Result<Option<Head>> {
        let (bytes, checksums): (Vec<&[u8]>, Vec<i64>) =
            updates.iter().map(|update| (&update[..], checksum(update))).unzip();
        let rows = match key {
            Some(key) => {
                let append = appending!(
                    "UPDATE pleach_documents
                     SET last = last + cardinality($1::bytea[]), keeps_history = keeps_history OR $4
                     WHERE key = $3"
                );
                self.database.query(append, &[&bytes, &checksums, &key, &keeps_history]).await
            }
            None => {
                let append = appending!(
                    "INSERT INTO pleach_documents AS old (engine, name, last, keeps_history)
                     VALUES ($3, $4, cardinality($1::bytea[]), $5)
                     ON CONFLICT (engine, name) DO UPDATE
                     SET last = old.last + excluded.last, keeps_history = old.keeps_history OR $5"
                );
                self.database
                    .query(
                        append,
                        &[
                            &bytes,
                            &checksums,
                            &document.engine().as_str(),
                            &document.name(),
                            &keeps_history,
                        ],
                    )
                    .await
            }
        };
        self.board.post_updates(document);
        self.has_failed_to_append.store(rows.is_err(), Ordering::Relaxed);
        rows?.first().map(head).transpose()
    }

    /// A snapshot that `lacks_history` does not replace a log that keeps it.
    pub async fn compact(
        &self,
        key: i64,
        through: i64,
        snapshot: Bytes,
        lacks_history: bool,
    ) -> Result<()> {
        // Two at once could each wait for the other's rows, so the second gives way.
        let compact = "WITH turn AS MATERIALIZED (SELECT pg_try_advisory_xact_lock($5, ($1::bigint % 2147483647)::int + 1) AS ours),
            kept AS (
                UPDATE pleach_updates SET is_snapshot = true, checksum = $3, bytes = $4
                WHERE document = $1 AND number = $2 AND (SELECT ours FROM turn)
                AND NOT EXISTS (SELECT FROM pleach_documents WHERE $6 AND key = $1 AND keeps_history)
                RETURNING 1
            ) DELETE FROM pleach_updates WHERE document = $1 AND number < $2 AND EXISTS (SELECT FROM kept)";
        self.database
            .query(
                compact,
                &[&key, &through, &checksum(&snapshot), &&snapshot[..], &LOCKS, &lacks_history],
            )
            .await
            .map(drop)
    }

    pub async fn note_synced(&self, key: i64) -> Result<()> {
        self.database
            .query("UPDATE pleach_documents SET has_synced = true WHERE key = $1", &[&key])
            .await
            .map(drop)
    }

    pub async fn mark_history(&self, document: &DocumentId, key: i64) -> Result<()> {
        let mark = "UPDATE pleach_documents SET keeps_history = true WHERE key = $1";
        self.database.query(mark, &[&key]).await?;
        // Servers that have it loaded without its history must load it again.
        self.board.post_updates(document);
        Ok(())
    }

    pub async fn own_changes(&self, key: i64) -> Result<Option<i16>> {
        if !records_own_changes(self.format) {
            return Ok(None);
        }
        let read = "SELECT own_changes FROM pleach_documents WHERE key = $1";
        let rows = self.database.query(read, &[&key]).await?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?.flatten())
    }

    pub async fn set_own_changes(&self, key: i64, number: i16, known: Option<i16>) -> Result<()> {
        let write = "UPDATE pleach_documents SET own_changes = $2
            WHERE key = $1 AND (own_changes < $2 OR own_changes IS NOT DISTINCT FROM $3)";
        self.database.query(write, &[&key, &number, &known]).await.map(drop)
    }

    pub async fn list(&self, engine: &str, name: &str, limit: i64) -> Result<Vec<DocumentId>> {
        if self.format == 0 {
            return Ok(Vec::new());
        }
        let list = "SELECT engine, name FROM pleach_documents WHERE (engine, name) > ($1, $2) ORDER BY engine, name LIMIT $3";
        let rows = self.database.query(list, &[&engine, &name, &limit]).await?;
        rows.iter().map(|row| DocumentId::stored(row.try_get(0)?, row.try_get(1)?)).collect()
    }

    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        let delete = "DELETE FROM pleach_documents WHERE engine = $1 AND name = $2 RETURNING key";
        let deleted =
            self.database.query(delete, &[&document.engine().as_str(), &document.name()]).await?;
        self.board.post_updates(document);
        Ok(!deleted.is_empty())
    }

    pub async fn check(&self) -> Result<()> {
        // A server that is thought unwell may be sent no appends, so it tries one and takes it back.
        if self.has_failed_to_append.load(Ordering::Relaxed) {
            let trial = "DO $$ DECLARE trial BIGINT; BEGIN
                INSERT INTO pleach_documents (engine, name, last) VALUES ('', '', 1) RETURNING key INTO trial;
                INSERT INTO pleach_updates VALUES (trial, 1, false, 0, '');
                DELETE FROM pleach_documents WHERE key = trial;
            END $$";
            self.database.query(trial, &[]).await?;
            self.has_failed_to_append.store(false, Ordering::Relaxed);
        }
        let read_only = self
            .database
            .query(
                "SELECT current_setting('transaction_read_only')::boolean FROM pleach_format",
                &[],
            )
            .await?;
        match read_only.first().map(|row| row.try_get(0)).transpose()? {
            Some(false) => Ok(()),
            _ => Err(Error::new(ErrorKind::Unavailable, "the database is read-only")),
        }
    }

    pub async fn presence(&self, document: &DocumentId) -> Result<Vec<PresenceEntry>> {
        let read = "SELECT participant, clock, state FROM pleach_presence WHERE engine = $1 AND name = $2 AND expires > now()";
        let entry = |row: &tokio_postgres::Row| {
            Ok(PresenceEntry {
                key: String::from_utf8_lossy(row.try_get(0)?).into(),
                clock: row.try_get::<_, i64>(1)?.cast_unsigned(),
                state: row.try_get::<_, Option<Vec<u8>>>(2)?.map(Bytes::from),
            })
        };
        self.database
            .query(read, &[&document.engine().as_str(), &document.name()])
            .await?
            .iter()
            .map(entry)
            .collect()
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
