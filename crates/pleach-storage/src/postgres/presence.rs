//! The table through which servers share presence.

use std::collections::HashMap;

use bytes::Bytes;

use super::ConnectionPool;
use crate::sharing::PresenceEntry;
use crate::{DocumentId, Result};

/// The latest entry for each document and participant.
pub(super) type Entries = HashMap<(DocumentId, String), PresenceEntry>;

pub(super) async fn read(
    pool: &ConnectionPool,
    document: &DocumentId,
) -> Result<Vec<PresenceEntry>> {
    let select = "SELECT participant, clock, state FROM pleach_presence WHERE engine = $1 AND name = $2 AND expires > now()";
    let rows = pool.query(select, &[&document.engine().as_str(), &document.name()]).await?;
    let mut entries = Vec::new();
    for row in &rows {
        entries.push(PresenceEntry {
            key: String::from_utf8_lossy(row.try_get(0)?).into(),
            clock: row.try_get::<_, i64>(1)?.cast_unsigned(),
            state: row.try_get::<_, Option<Vec<u8>>>(2)?.map(Bytes::from),
        });
    }
    Ok(entries)
}

/// Stores each entry, unless the table has a newer one for its participant.
pub(super) async fn write(pool: &ConnectionPool, entries: &Entries) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let upsert = "INSERT INTO pleach_presence AS old
                SELECT *, now() + interval '30 seconds' FROM unnest($1::text[], $2::text[], $3::bytea[], $4::bigint[], $5::bytea[])
                ORDER BY 1, 2, 3
                ON CONFLICT (engine, name, participant) DO UPDATE SET clock = excluded.clock, state = excluded.state, expires = excluded.expires
                WHERE old.expires <= now() OR old.clock < excluded.clock OR (old.clock = excluded.clock AND excluded.state IS NULL)";
    let mut engines = Vec::new();
    let mut names = Vec::new();
    let mut participants = Vec::new();
    let mut clocks = Vec::new();
    let mut states = Vec::new();
    for ((document, participant), entry) in entries {
        engines.push(document.engine().as_str());
        names.push(document.name());
        participants.push(participant.as_bytes());
        clocks.push(entry.clock.cast_signed());
        states.push(entry.state.as_deref());
    }
    pool.query(upsert, &[&engines, &names, &participants, &clocks, &states]).await?;
    Ok(())
}

pub(super) async fn delete_expired(pool: &ConnectionPool) -> Result<()> {
    let delete = "DELETE FROM pleach_presence WHERE ctid IN (SELECT ctid FROM pleach_presence WHERE expires <= now() FOR UPDATE SKIP LOCKED)";
    pool.query(delete, &[]).await?;
    Ok(())
}
