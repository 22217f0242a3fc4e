//! One document's updates.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;

use crate::backend::{Backend, on_backend};
use crate::history::{OwnerHistory, names_a_version, uses_history_flag};
use crate::tables::{DocumentRow, UpdateRow, checksum};
use crate::{DocumentId, Error, ErrorKind, Result};

/// A row costs about as much to load as this many bytes of a snapshot.
const ROW_COST: u64 = 256;
/// A log that costs less than this to load is never worth compacting.
const MIN_COST_TO_COMPACT: u64 = 256 * 1024;

/// One reader's position in a document's log, from [`Storage::log`](crate::Storage::log). Any number of
/// logs may write to one document.
pub struct Log {
    backend: Arc<Backend>,
    document: DocumentId,
    /// The document's row at the last read or append, if the document was stored.
    document_row: Option<DocumentRow>,
    /// The log's owner has every update up to this number.
    seen: i64,
    /// The numbers of the updates that this log appended after ones that it has not read.
    appended_ahead: Vec<RangeInclusive<i64>>,
    size: StoredSize,
    /// Whether the document is known to keep its history.
    keeps_history: bool,
    owner_history: OwnerHistory,
}

/// The size of the last snapshot, and of the updates after it.
#[derive(Default)]
struct StoredSize {
    snapshot_bytes: u64,
    tail_bytes: u64,
    tail_rows: u64,
}

impl StoredSize {
    fn of_snapshot(snapshot: &[u8]) -> Self {
        Self { snapshot_bytes: snapshot.len() as u64, ..Self::default() }
    }

    fn add_update(&mut self, update: &[u8]) {
        self.tail_bytes += update.len() as u64;
        self.tail_rows += 1;
    }

    fn is_worth_compacting(&self) -> bool {
        let tail_cost = self.tail_bytes + self.tail_rows * ROW_COST;
        self.tail_rows > 1 && tail_cost > self.snapshot_bytes.max(MIN_COST_TO_COMPACT)
    }
}

impl Log {
    pub(crate) fn new(backend: Arc<Backend>, document: DocumentId) -> Self {
        Self {
            backend,
            document,
            document_row: None,
            seen: 0,
            appended_ahead: Vec::new(),
            size: StoredSize::default(),
            keeps_history: false,
            owner_history: OwnerHistory::Unknown,
        }
    }

    /// The updates that this log has neither read nor written, in order. At first that is the whole
    /// document, which is nothing if it has never been written to.
    ///
    /// # Errors
    ///
    /// [`Damaged`](ErrorKind::Damaged) if an update is missing or has changed, and
    /// [`Deleted`](ErrorKind::Deleted) if the document that it read before has gone.
    pub async fn read(&mut self) -> Result<Vec<Bytes>> {
        let found = on_backend!(self.backend, read(&self.document, self.seen))
            .map_err(|error| error.about(&self.document))?;
        let Some((document_row, mut rows)) = found else {
            return if self.exists() { Err(self.deleted_error()) } else { Ok(Vec::new()) };
        };
        // Another key means that the document was deleted, and a new one has taken its name.
        if self.document_row.is_some_and(|known| known.key != document_row.key) {
            return Err(self.deleted_error());
        }
        self.verify(document_row, &rows).map_err(|error| error.about(&self.document))?;

        rows.retain(|row| row.is_snapshot || !self.has_appended_ahead(row.number));
        for row in &rows {
            if row.is_snapshot {
                self.size = StoredSize::of_snapshot(&row.bytes);
            } else {
                self.size.add_update(&row.bytes);
            }
        }
        self.document_row = Some(document_row);
        self.seen = document_row.last;
        self.appended_ahead.clear();

        let updates: Vec<_> = rows.into_iter().map(|row| row.bytes).collect();
        if !self.keeps_history && uses_history_flag(self.document.engine()) {
            self.keeps_history =
                document_row.keeps_history.unwrap_or_else(|| names_a_version(&updates));
        }
        self.try_to_set_history_flag().await;
        Ok(updates)
    }

    fn has_appended_ahead(&self, number: i64) -> bool {
        self.appended_ahead.iter().any(|numbers| numbers.contains(&number))
    }

    /// Checks that `rows` are unchanged, and lead to the document's latest update with no gap.
    fn verify(&self, document_row: DocumentRow, rows: &[UpdateRow]) -> Result<()> {
        let mut previous = self.seen;
        for row in rows {
            if row.number != previous + 1 && !row.is_snapshot {
                break;
            }
            if checksum(&row.bytes) != row.checksum {
                let message = format!("update {} has changed since it was written", row.number);
                return Err(Error::new(ErrorKind::Damaged, message));
            }
            previous = row.number;
        }
        if previous != document_row.last {
            let message = format!("update {} is missing", previous + 1);
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }

    /// Adds updates, all or none, and returns once they are on disk. On SQLite, the appends of all
    /// documents that are waiting share one commit.
    ///
    /// # Errors
    ///
    /// If the updates are not known to be on disk. Appending them again is harmless to a CRDT.
    pub async fn append(&mut self, updates: Vec<Bytes>) -> Result<()> {
        if updates.is_empty() {
            return Ok(());
        }
        let key = self.document_row.map(|row| row.key);
        let sets_flag = self.owner_history == OwnerHistory::Kept;
        let appended =
            on_backend!(self.backend, append(&self.document, key, updates.clone(), sets_flag))
                .map_err(|error| error.about(&self.document))?;
        let Some(document_row) = appended else { return Err(self.deleted_error()) };

        let previous = document_row.last - updates.len() as i64;
        if previous == self.seen {
            self.seen = document_row.last;
        } else {
            self.appended_ahead.push(previous + 1..=document_row.last);
        }
        self.document_row = Some(document_row);
        self.keeps_history |= document_row.keeps_history == Some(true);
        for update in &updates {
            self.size.add_update(update);
        }
        Ok(())
    }

    /// Whether an append found updates by others, which [`read`](Self::read) would give.
    pub fn is_behind(&self) -> bool {
        !self.appended_ahead.is_empty()
    }

    /// Whether the document was in the storage at the last read or append.
    pub fn exists(&self) -> bool {
        self.document_row.is_some()
    }

    /// The bytes that the document takes, as far as this log knows.
    pub fn size(&self) -> u64 {
        self.size.snapshot_bytes + self.size.tail_bytes
    }

    /// The part of [`size`](Self::size) that has been added since the last compaction.
    pub fn uncompacted_size(&self) -> u64 {
        self.size.tail_bytes
    }

    /// Whether loading the updates now costs more than loading the last snapshot does. Compacting
    /// only then keeps the work in proportion to what is appended.
    pub fn wants_compaction(&self) -> bool {
        self.size.is_worth_compacting() && !self.__owner_lacks_history()
    }

    /// Puts `snapshot` in place of every update that this log has read or written, in one
    /// transaction. Together, `snapshot` and `waiting` must hold all of those updates. `waiting` is
    /// for updates that the engine leaves out of a snapshot because earlier ones have not arrived.
    ///
    /// Updates by others that this log has not read stay as they are.
    pub async fn compact(&mut self, snapshot: Bytes, waiting: Vec<Bytes>) -> Result<()> {
        self.replace(snapshot, waiting, false).await
    }

    async fn replace(
        &mut self,
        snapshot: Bytes,
        waiting: Vec<Bytes>,
        lacks_history: bool,
    ) -> Result<()> {
        let through = self.seen;
        let key = match self.document_row {
            Some(row) if through > 0 => row.key,
            // There is no row for the snapshot to replace.
            _ => return self.append([snapshot].into_iter().chain(waiting).collect()).await,
        };
        let waiting_bytes: u64 = waiting.iter().map(|update| update.len() as u64).sum();
        self.append(waiting).await?;
        on_backend!(self.backend, compact(key, through, snapshot.clone(), lacks_history))
            .map_err(|error| error.about(&self.document))?;
        self.size = StoredSize::of_snapshot(&snapshot);
        self.size.snapshot_bytes += waiting_bytes;
        Ok(())
    }

    fn deleted_error(&self) -> Error {
        Error::new(ErrorKind::Deleted, "it has been deleted").about(&self.document)
    }
}

/// What a client records about a document, beside its updates.
#[doc(hidden)]
impl Log {
    pub fn __has_synced(&self) -> bool {
        self.document_row.is_some_and(|row| row.has_synced)
    }

    /// Records that the document has been synced. It does nothing if the document is not stored.
    pub async fn __note_synced(&mut self) -> Result<()> {
        if let Some(row) = &mut self.document_row
            && !row.has_synced
        {
            on_backend!(self.backend, note_synced(row.key))?;
            row.has_synced = true;
        }
        Ok(())
    }

    /// The number that a client has recorded about its own changes to the document.
    pub async fn __own_changes(&self) -> Result<Option<i16>> {
        let Some(row) = self.document_row else { return Ok(None) };
        on_backend!(self.backend, own_changes(row.key)).map_err(|error| error.about(&self.document))
    }

    /// Sets that number. It is lowered only if it is still `known`, since another process may have
    /// raised it. This does nothing if the document is not stored.
    pub async fn __set_own_changes(&self, number: i16, known: Option<i16>) -> Result<()> {
        let Some(row) = self.document_row else { return Ok(()) };
        on_backend!(self.backend, set_own_changes(row.key, number, known))
            .map_err(|error| error.about(&self.document))
    }
}

/// These are for an owner that holds the document in memory. The module `history` explains the flag.
#[doc(hidden)]
impl Log {
    /// Makes the first read. The owner must then keep history if [`Self::__keeps_history`] says so.
    pub async fn __load(&mut self, wants_history: bool) -> Result<Vec<Bytes>> {
        let updates = self.read().await?;
        if uses_history_flag(self.document.engine()) {
            self.keeps_history |= wants_history;
            self.owner_history =
                if self.keeps_history { OwnerHistory::Kept } else { OwnerHistory::Collected };
            self.try_to_set_history_flag().await;
        }
        Ok(updates)
    }

    pub fn __keeps_history(&self) -> bool {
        self.keeps_history
    }

    /// Whether someone else set the flag after the owner loaded it without history.
    pub fn __owner_lacks_history(&self) -> bool {
        self.keeps_history && self.owner_history == OwnerHistory::Collected
    }

    /// Compacts as [`Self::compact`] does, unless that would destroy history. The database decides,
    /// since this log may not have read the flag yet.
    pub async fn __compact_sparing_history(
        &mut self,
        snapshot: Bytes,
        waiting: Vec<Bytes>,
    ) -> Result<()> {
        self.replace(snapshot, waiting, self.owner_history == OwnerHistory::Collected).await
    }

    /// Sets the flag. Every later append sets it too, in case the document is not stored yet.
    pub(crate) async fn keep_history(&mut self) -> Result<()> {
        self.keeps_history = true;
        self.owner_history = OwnerHistory::Kept;
        if let Some(row) = &mut self.document_row
            && row.keeps_history != Some(true)
        {
            on_backend!(self.backend, set_history_flag(&self.document, row.key))
                .map_err(|error| error.about(&self.document))?;
            row.keeps_history = Some(true);
        }
        Ok(())
    }

    async fn try_to_set_history_flag(&mut self) {
        if self.owner_history == OwnerHistory::Kept {
            // A full disk must not stop a read. The next append sets the flag or reports the error.
            let _ = self.keep_history().await;
        }
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log").field("document", &self.document).finish_non_exhaustive()
    }
}
