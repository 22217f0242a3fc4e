//! The state that a client's tasks share. It knows nothing of the store's model, or of sockets.

mod links;
mod presence;
mod status;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use pleach::{Replica, Runtime};
use pleach_protocol::EngineKind;
use pleach_protocol::document::TrialCopy;
use pleach_storage::{DocumentId, Storage};

pub(crate) use self::links::{LinkId, Links, Relay};
pub(crate) use self::presence::PresenceState;
pub(crate) use self::status::{Intent, SharedStatus};
use crate::own_changes::{Authorship, OwnChanges};
use crate::status::{Connection, Progress};
use crate::{Error, ErrorKind, Result};

/// What the tasks of one client share. The server and the peer-to-peer crate use its public methods.
pub struct ClientState {
    pub(crate) document: DocumentId,
    pub(crate) engine: EngineKind,
    pub(crate) storage: Option<Storage>,
    pub(crate) replica: Replica,
    pub(crate) status: Arc<SharedStatus>,
    pub(crate) links: Arc<Links>,
    pub(crate) presence: PresenceState,
    /// The client has synced with a server or a peer, now or in an earlier run.
    pub(crate) has_synced: AtomicBool,
    /// The store has moved to another document, and the log still has the old one.
    pub(crate) is_replacing_document: AtomicBool,
    pub(crate) authorship: Mutex<Authorship>,
    pub(crate) heartbeat_period: Duration,
    pub(crate) trial_copy: Mutex<TrialCopy>,
}

/// What a [`ClientState`] starts from.
pub(crate) struct Setup {
    pub document: DocumentId,
    pub engine: EngineKind,
    pub storage: Option<Storage>,
    pub replica: Replica,
    pub runtime: Runtime,
    pub progress: Progress,
    pub wants_online: bool,
    pub has_synced: bool,
    pub heartbeat_period: Duration,
}

impl ClientState {
    pub(crate) fn new(setup: Setup) -> Self {
        let links = Arc::new(Links::default());
        let status =
            SharedStatus::new(&setup.runtime, links.clone(), setup.progress, setup.wants_online);
        Self {
            document: setup.document,
            engine: setup.engine,
            storage: setup.storage,
            replica: setup.replica,
            status: Arc::new(status),
            presence: PresenceState::new(&setup.runtime, links.clone()),
            links,
            has_synced: AtomicBool::new(setup.has_synced),
            is_replacing_document: AtomicBool::new(false),
            authorship: Mutex::new(Authorship::new(OwnChanges::Nothing)),
            heartbeat_period: setup.heartbeat_period,
            trial_copy: Mutex::new(TrialCopy::new(setup.engine)),
        }
    }

    /// The document that the client has open.
    pub fn document(&self) -> &DocumentId {
        &self.document
    }

    /// Where the client keeps the document.
    pub fn storage(&self) -> Option<&Storage> {
        self.storage.as_ref()
    }

    /// Waits until links may run.
    pub async fn until_online(&self) {
        let _ = self.status.watch_intent().wait_for(Intent::is_online).await;
    }

    /// Ends if the client is offline now, or goes offline at any time after this call.
    pub fn until_offline(&self) -> impl Future<Output = ()> + Send + use<> {
        let mut intent = self.status.watch_intent();
        let earlier = *intent.borrow();
        async move {
            let _ = intent.wait_for(|intent| intent.has_been_offline_since(earlier)).await;
        }
    }

    /// Waits until the client is closed.
    pub async fn closed(&self) {
        let _ = self.status.watch_progress().wait_for(|progress| progress.closed).await;
    }

    /// Shows in the status of a client with no server whether it is looking for peers.
    pub fn set_looking_for_peers(&self, is_looking: bool) {
        self.status.report(|progress| {
            if progress.has_server {
                return;
            }
            progress.connection = if is_looking && self.status.intent().wants_online {
                Connection::Connecting
            } else {
                Connection::Offline
            };
        });
    }

    /// Waits until the other side has saved every edit so far, and fails if it cannot be reached.
    pub async fn flush_to_server(&self) -> Result<()> {
        let latest_own = self.replica.__tally()?.local;
        let outcome = |progress: &Progress| {
            if progress.saved.unwrap_or(0) >= latest_own {
                return Some(Ok(()));
            }
            if progress.closed {
                return Some(Err(Error::closed()));
            }
            if let Some(error) = &progress.connection_error {
                return Some(Err(error.clone()));
            }
            if !self.status.intent().wants_online {
                let offline = "it is offline, with unsaved edits";
                return Some(Err(Error::new(ErrorKind::Connection, offline)));
            }
            None
        };
        self.status.wait_for(outcome).await
    }

    pub(crate) fn own_changes(&self) -> OwnChanges {
        let authorship = *self.authorship.lock();
        authorship.own_changes(&self.status.progress())
    }

    /// The number of the latest update that was made here. The read is tracked.
    pub(crate) fn latest_own_update(&self) -> Result<u64> {
        // This fails for a store that has been unbound, whose edits make no updates and are kept nowhere.
        self.replica.engine()?;
        Ok(self.replica.__tally()?.local)
    }

    /// Waits until every update so far, from anyone, is on disk. It goes on waiting while the storage
    /// fails. With no storage it does not wait.
    pub(crate) async fn all_stored(&self) -> Result<()> {
        let latest = self.replica.__tally()?.any;
        self.status.wait_for(|progress| progress.is_done_storing(latest).then_some(Ok(()))).await
    }

    /// Waits until the updates up to number `latest` are on disk, and fails while the storage does.
    pub(crate) async fn stored_through(&self, latest: u64) -> Result<()> {
        let outcome = |progress: &Progress| {
            if progress.is_done_storing(latest) {
                return Some(Ok(()));
            }
            progress.storage_error.clone().map(Err)
        };
        self.status.wait_for(outcome).await
    }

    /// Like [`run_blocking`], for work that needs this state.
    pub(crate) async fn blocking<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let state = self.clone();
        run_blocking(move || work(&state)).await
    }
}

/// Runs work that takes as long as the document is large, on a thread where it may block.
pub(crate) async fn run_blocking<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::new(ErrorKind::Closed, error))?
}
