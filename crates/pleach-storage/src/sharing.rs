//! How servers on one database learn of each other's updates and presence.

#![allow(missing_docs)]

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::backend::Backend;
use crate::{DocumentId, Result, Storage};

/// The presence state of one participant. It is never written to a document's log.
#[derive(Debug, Clone, PartialEq)]
pub struct PresenceEntry {
    pub key: String,
    pub clock: u64,
    /// The state, in the protocol's own encoding. `None` means that the participant has left.
    pub state: Option<Bytes>,
}

impl PresenceEntry {
    pub fn supersedes(&self, other: &Self) -> bool {
        self.clock > other.clock
            || (self.clock == other.clock && self.state.is_none() && other.state.is_some())
    }
}

/// Which parts of a document another server may have changed.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RemoteChanges {
    pub updates: bool,
    pub presence: bool,
}

/// A subscription to other servers' changes to one document. Its wake-ups can be spurious.
#[derive(Default)]
pub struct ChangeWatch {
    changes: Mutex<RemoteChanges>,
    woken: Notify,
}

impl ChangeWatch {
    pub fn wake(&self, more: RemoteChanges) {
        let mut changes = self.changes.lock();
        changes.updates |= more.updates;
        changes.presence |= more.presence;
        self.woken.notify_one();
    }

    pub async fn next(&self) -> RemoteChanges {
        self.woken.notified().await;
        std::mem::take(&mut self.changes.lock())
    }
}

/// SQLite has one server, so these do nothing there.
#[doc(hidden)]
#[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
impl Storage {
    pub fn __watch(&self, document: &DocumentId) -> Option<Arc<ChangeWatch>> {
        match &*self.0 {
            Backend::Sqlite(_) => None,
            #[cfg(feature = "postgres")]
            Backend::Postgres(postgres) => Some(postgres.notifier.watch(document)),
        }
    }

    pub fn __share_presence(&self, document: &DocumentId, entries: &[PresenceEntry]) {
        match &*self.0 {
            Backend::Sqlite(_) => {}
            #[cfg(feature = "postgres")]
            Backend::Postgres(postgres) => postgres.notifier.share_presence(document, entries),
        }
    }

    pub async fn __presence(&self, document: &DocumentId) -> Result<Vec<PresenceEntry>> {
        match &*self.0 {
            Backend::Sqlite(_) => Ok(Vec::new()),
            #[cfg(feature = "postgres")]
            Backend::Postgres(postgres) => postgres.presence(document).await,
        }
    }
}
