//! Making the tables, and bringing older ones to the present format.

use deadpool_postgres::ClientWrapper;
use tokio_postgres::Transaction;
use tokio_postgres::error::SqlState;

use super::{ADVISORY_LOCK_CLASS, ConnectionPool};
use crate::tables::{FORMAT, known_format};
use crate::{Error, Result};

/// The migration at index `n` leads from format `n` to format `n + 1`.
const MIGRATIONS: [&str; FORMAT] = [
    FIRST_TABLES,
    "ALTER TABLE pleach_documents ADD COLUMN keeps_history BOOLEAN",
    "ALTER TABLE pleach_documents ADD COLUMN own_changes SMALLINT",
];

const FIRST_TABLES: &str = r#"
    CREATE TABLE pleach_documents (
        key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
        engine TEXT COLLATE "C" NOT NULL,
        name TEXT COLLATE "C" NOT NULL,
        last BIGINT NOT NULL,
        has_synced BOOLEAN NOT NULL DEFAULT false,
        UNIQUE (engine, name)
    );
    CREATE TABLE pleach_updates (
        document BIGINT NOT NULL REFERENCES pleach_documents ON DELETE CASCADE,
        number BIGINT NOT NULL,
        is_snapshot BOOLEAN NOT NULL,
        checksum BIGINT NOT NULL,
        bytes BYTEA NOT NULL,
        PRIMARY KEY (document, number)
    );
    CREATE UNLOGGED TABLE pleach_presence (
        engine TEXT NOT NULL,
        name TEXT NOT NULL,
        participant BYTEA NOT NULL,
        clock BIGINT NOT NULL,
        state BYTEA,
        expires TIMESTAMPTZ NOT NULL,
        PRIMARY KEY (engine, name, participant)
    );
"#;

/// Returns the format that the tables have afterwards. A read-only database is not changed.
pub(super) async fn migrate(pool: &ConnectionPool) -> Result<usize> {
    pool.with_client(migrate_on).await
}

async fn migrate_on(client: &mut ClientWrapper) -> Result<usize> {
    let transaction = client.transaction().await?;
    // Several servers may start together, and only one of them must migrate.
    transaction.execute("SELECT pg_advisory_xact_lock($1, 0)", &[&ADVISORY_LOCK_CLASS]).await?;
    let found = format(&transaction).await?;
    let read_only = "SELECT current_setting('transaction_read_only')::boolean";
    if found == FORMAT || transaction.query_one(read_only, &[]).await?.try_get(0)? {
        return Ok(found);
    }
    let script = format!(
        "CREATE TABLE IF NOT EXISTS pleach_format (version BIGINT NOT NULL); {};
         DELETE FROM pleach_format; INSERT INTO pleach_format VALUES ({FORMAT})",
        MIGRATIONS[found..].join(";")
    );
    transaction.batch_execute(&script).await.map_err(|error| {
        if found > 0 && error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) {
            let advice = format!("connect once as the tables' owner, to migrate format {found}");
            return Error::from(error).about(advice);
        }
        error.into()
    })?;
    transaction.commit().await?;
    Ok(FORMAT)
}

async fn format(transaction: &Transaction<'_>) -> Result<usize> {
    let is_new = "SELECT to_regclass('pleach_format') IS NULL";
    if transaction.query_one(is_new, &[]).await?.try_get(0)? {
        return Ok(0);
    }
    let read = "SELECT coalesce(max(version), 0) FROM pleach_format";
    known_format(transaction.query_one(read, &[]).await?.try_get(0)?)
}
