//! One document's updates.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use pleach::Engine;

use crate::backend::{Backend, on_backend};
use crate::history::{OwnerHistory, names_a_version};
use crate::tables::{Head, Row, checksum};
use crate::{DocumentId, Error, ErrorKind, Result};

/// A row costs about as much to load as this many bytes of a snapshot.
const ROW_COST: u64 = 256;
const WORTH_COMPACTING: u64 = 256 * 1024;

/// One reader's place in a document's log, from [`Storage::log`](crate::Storage::log). Any number of
/// logs may write to one document.
pub struct Log {
    backend: Arc<Backend>,
    document: DocumentId,
    head: Option<Head>,
    /// Its owner has every update up to this one.
    seen: i64,
    /// What it appended after updates that it has not read.
    own: Vec<RangeInclusive<i64>>,
    snapshot_bytes: u64,
    tail_bytes: u64,
    tail_rows: u64,
    /// Whether the document is known to keep its history.
    keeps_history: bool,
    owner_history: OwnerHistory,
}

impl Log {
    pub(crate) fn new(backend: Arc<Backend>, document: DocumentId) -> Self {
        Self {
            backend,
            document,
            head: None,
            seen: 0,
            own: Vec::new(),
            snapshot_bytes: 0,
            tail_bytes: 0,
            tail_rows: 0,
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
        let Some((head, mut rows)) =
            found.filter(|(head, _)| self.head.is_none_or(|own| own.key == head.key))
        else {
            return self.head.map_or(Ok(Vec::new()), |_| Err(self.deleted()));
        };
        self.verify(head, &rows)
            .map_err(|fault| Error::new(ErrorKind::Damaged, fault).about(&self.document))?;
        rows.retain(|row| row.is_snapshot || !self.own.iter().any(|own| own.contains(&row.number)));
        for row in &rows {
            match row.is_snapshot {
                true => self.restart_count(&row.bytes),
                false => self.count(&row.bytes),
            }
        }
        (self.head, self.seen) = (Some(head), head.last);
        self.own.clear();
        let updates: Vec<_> = rows.into_iter().map(|row| row.bytes).collect();
        if !self.keeps_history && self.document.engine() == Engine::Yjs {
            self.keeps_history = head.keeps_history.unwrap_or_else(|| names_a_version(&updates));
        }
        self.try_to_mark_history().await;
        Ok(updates)
    }

    fn verify(&self, head: Head, rows: &[Row]) -> Result<(), String> {
        let mut previous = self.seen;
        for row in rows {
            if row.number != previous + 1 && !row.is_snapshot {
                break;
            }
            if checksum(&row.bytes) != row.checksum {
                return Err(format!("update {} has changed since it was written", row.number));
            }
            previous = row.number;
        }
        if previous == head.last {
            Ok(())
        } else {
            Err(format!("update {} is missing", previous + 1))
        }
    }

    /// Adds updates, all or none, and returns once they are on disk. On SQLite, the appends of all
    /// documents that are waiting share one commit.
    ///
    /// # Errors
    ///
    /// If they are not known to be on disk. Appending them again is harmless to a CRDT.
    pub async fn append(&mut self, updates: Vec<Bytes>) -> Result<()> {
        if updates.is_empty() {
            return Ok(());
        }
        let key = self.head.map(|head| head.key);
        let marks = self.owner_history == OwnerHistory::Kept;
        let head = on_backend!(self.backend, append(&self.document, key, updates.clone(), marks));
        let head =
            head.map_err(|error| error.about(&self.document))?.ok_or_else(|| self.deleted())?;
        match head.last - updates.len() as i64 {
            before if before == self.seen => self.seen = head.last,
            before => self.own.push(before + 1..=head.last),
        }
        self.head = Some(head);
        self.keeps_history |= head.keeps_history == Some(true);
        updates.iter().for_each(|update| self.count(update));
        Ok(())
    }

    /// Whether an append found updates by others, which [`read`](Self::read) would give.
    pub fn is_behind(&self) -> bool {
        !self.own.is_empty()
    }

    /// Whether the document was in the storage at the last read or append.
    pub fn exists(&self) -> bool {
        self.head.is_some()
    }

    /// The bytes that the document takes, as far as this log knows.
    pub fn size(&self) -> u64 {
        self.snapshot_bytes + self.tail_bytes
    }

    /// The part of [`size`](Self::size) that has been added since the last compaction.
    pub fn uncompacted_size(&self) -> u64 {
        self.tail_bytes
    }

    /// Whether loading the updates now costs more than loading the last snapshot does. Compacting
    /// only then keeps the work in proportion to what is appended.
    pub fn wants_compaction(&self) -> bool {
        self.tail_rows > 1
            && !self.__owner_lacks_history()
            && self.tail_bytes + self.tail_rows * ROW_COST
                > self.snapshot_bytes.max(WORTH_COMPACTING)
    }

    /// Puts `snapshot` in place of every update that this log has read or written, in one
    /// transaction. Between them, it and `waiting` must hold all of those: `waiting` is for updates
    /// that the engine leaves out of a snapshot because earlier ones have not arrived.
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
        let (Some(Head { key, .. }), through @ 1..) = (self.head, self.seen) else {
            return self.append([snapshot].into_iter().chain(waiting).collect()).await;
        };
        let waiting_bytes: u64 = waiting.iter().map(|update| update.len() as u64).sum();
        self.append(waiting).await?;
        on_backend!(self.backend, compact(key, through, snapshot.clone(), lacks_history))
            .map_err(|error| error.about(&self.document))?;
        self.restart_count(&snapshot);
        self.snapshot_bytes += waiting_bytes;
        Ok(())
    }

    #[doc(hidden)]
    pub fn __has_synced(&self) -> bool {
        self.head.is_some_and(|head| head.has_synced)
    }

    /// Does nothing to a document that is not stored.
    #[doc(hidden)]
    pub async fn __note_synced(&mut self) -> Result<()> {
        if let Some(head) = self.head.as_mut().filter(|head| !head.has_synced) {
            on_backend!(self.backend, note_synced(head.key))?;
            head.has_synced = true;
        }
        Ok(())
    }

    /// What a client has noted of its own changes to the document.
    #[doc(hidden)]
    pub async fn __own_changes(&self) -> Result<Option<i16>> {
        let Some(head) = self.head else { return Ok(None) };
        on_backend!(self.backend, own_changes(head.key))
            .map_err(|error| error.about(&self.document))
    }

    /// It lowers the number only from `known`, since another process may have raised it. It does
    /// nothing to a document that is not stored.
    #[doc(hidden)]
    pub async fn __set_own_changes(&self, number: i16, known: Option<i16>) -> Result<()> {
        let Some(head) = self.head else { return Ok(()) };
        on_backend!(self.backend, set_own_changes(head.key, number, known))
            .map_err(|error| error.about(&self.document))
    }

    fn count(&mut self, update: &[u8]) {
        self.tail_bytes += update.len() as u64;
        self.tail_rows += 1;
    }

    fn restart_count(&mut self, snapshot: &[u8]) {
        (self.snapshot_bytes, self.tail_bytes, self.tail_rows) = (snapshot.len() as u64, 0, 0);
    }

    fn deleted(&self) -> Error {
        Error::new(ErrorKind::Deleted, "it has been deleted").about(&self.document)
    }
}

/// For an owner that holds the document in memory. See the module `history`.
#[doc(hidden)]
impl Log {
    /// The first read. The owner must then keep history if [`Self::__keeps_history`] says so.
    pub async fn __load(&mut self, wants_history: bool) -> Result<Vec<Bytes>> {
        let updates = self.read().await?;
        if self.document.engine() == Engine::Yjs {
            self.keeps_history |= wants_history;
            self.owner_history =
                if self.keeps_history { OwnerHistory::Kept } else { OwnerHistory::Collected };
            self.try_to_mark_history().await;
        }
        Ok(updates)
    }

    pub fn __keeps_history(&self) -> bool {
        self.keeps_history
    }

    /// Whether someone else marked the document after the owner loaded it without history.
    pub fn __owner_lacks_history(&self) -> bool {
        self.keeps_history && self.owner_history == OwnerHistory::Collected
    }

    /// As [`Self::compact`], but it leaves the log as it is if that would destroy history. The
    /// database decides, since this log may not have heard of the mark yet.
    pub async fn __compact_sparing_history(
        &mut self,
        snapshot: Bytes,
        waiting: Vec<Bytes>,
    ) -> Result<()> {
        self.replace(snapshot, waiting, self.owner_history == OwnerHistory::Collected).await
    }

    /// Marks the document, and has every append do so, in case it is not stored yet.
    pub(crate) async fn keep_history(&mut self) -> Result<()> {
        self.keeps_history = true;
        self.owner_history = OwnerHistory::Kept;
        if let Some(head) = self.head.as_mut().filter(|head| head.keeps_history != Some(true)) {
            on_backend!(self.backend, mark_history(&self.document, head.key))
                .map_err(|error| error.about(&self.document))?;
            head.keeps_history = Some(true);
        }
        Ok(())
    }

    async fn try_to_mark_history(&mut self) {
        if self.owner_history == OwnerHistory::Kept {
            // A full disk must not stop a read. The next append sets the mark or reports the fault.
            let _ = self.keep_history().await;
        }
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log").field("document", &self.document).finish_non_exhaustive()
    }
}
