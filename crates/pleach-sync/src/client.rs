//! The public handle of a client: a store, with its storage and its connection.

use std::fmt;
use std::sync::Arc;

use pleach::{Engine, Model, Store, Subscription};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use crate::connector::Connector;
use crate::log_writer::LogWriter;
use crate::state::ClientState;
use crate::status::Progress;
use crate::{ClientBuilder, Connection, Error, ErrorKind, Presence, Result, Status};

/// A [`Store`] whose edits are kept on disk and synced. Clones share it.
///
/// It stops when it is [closed](Self::close), or its last clone is dropped. The store goes on, in
/// memory alone: its later edits are neither stored nor saved, and every call here says so.
///
/// Effects that a remote change wakes run on one of tokio's threads.
pub struct Client<T> {
    store: Store<T>,
    running: Arc<Running>,
}

/// The tasks that the clones of a client share. Dropping it stops them.
struct Running {
    state: Arc<ClientState>,
    /// The subscription stays after a close, so that later edits are still counted.
    _updates: Subscription,
    connector: Option<Arc<Connector>>,
    /// The tasks that end by themselves once the client has stopped.
    tasks: Mutex<Vec<JoinHandle<()>>>,
    presence_timer: JoinHandle<()>,
}

impl Running {
    fn stop(&self) {
        self.presence_timer.abort();
        self.state.status.close();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}

impl<T: Model + Default> Client<T> {
    /// Starts to open the document of this name.
    pub fn builder(engine: Engine, name: impl Into<String>) -> ClientBuilder<T> {
        ClientBuilder::new(engine, name.into())
    }
}

impl<T> Client<T> {
    pub(crate) fn new(
        store: Store<T>,
        state: Arc<ClientState>,
        log_writer: LogWriter,
        connector: Option<Connector>,
    ) -> Self {
        let connector = connector.map(Arc::new);
        let mut tasks = vec![log_writer.task];
        if let Some(connector) = &connector {
            tasks.push(tokio::spawn(connector.clone().run()));
        }
        let shared = state.clone();
        let presence_timer = tokio::spawn(async move { shared.presence.renew_and_expire().await });
        let running = Running {
            state,
            _updates: log_writer.subscription,
            connector,
            tasks: Mutex::new(tasks),
            presence_timer,
        };
        Self { store, running: Arc::new(running) }
    }

    /// The store, to read, edit and watch.
    pub fn store(&self) -> &Store<T> {
        &self.store
    }

    /// The client's status. The read is tracked, so `store.watch` on it follows its changes.
    pub fn status(&self) -> Status {
        // The edits of a store that has been unbound are kept nowhere, so they never count as stored.
        let latest_own = self.state().latest_own_update().unwrap_or(u64::MAX);
        Status { progress: self.state().status.tracked_progress(), latest_own }
    }

    /// Who else is here, with each one's state as a `P`.
    pub fn presence<P: Serialize + DeserializeOwned>(&self) -> Presence<P> {
        Presence::new(self.state().clone())
    }

    /// Goes offline, or tries to connect at once, even after a refusal.
    pub fn set_online(&self, online: bool) {
        self.state().status.set_online(online);
    }

    /// Waits until the connection is [`Synced`](Connection::Synced), however long that takes.
    ///
    /// # Errors
    ///
    /// If the server refuses, or the client is closed.
    pub async fn synced(&self) -> Result<()> {
        let outcome = |progress: &Progress| match progress.connection() {
            Connection::Synced => Some(Ok(())),
            _ => refusal(progress),
        };
        self.state().status.wait_for(outcome).await
    }

    /// Waits until every edit made before this call is on this machine's disk.
    ///
    /// # Errors
    ///
    /// If the storage fails or there is none, or an edit was made after the client was closed.
    pub async fn stored(&self) -> Result<()> {
        if self.state().storage.is_none() {
            return Err(Error::new(ErrorKind::Invalid, "the client has no storage"));
        }
        self.state().stored_through(self.state().latest_own_update()?).await
    }

    /// Waits until the server has said that every edit made before this call is on its disk, however
    /// long that takes. See [`Status::is_saved`].
    ///
    /// # Errors
    ///
    /// If the server refuses, the client is closed, or the edits are discarded meanwhile.
    pub async fn saved(&self) -> Result<()> {
        let discarded_before = self.state().status.progress().discarded_before;
        let latest_own = self.state().latest_own_update()?;
        let outcome = |progress: &Progress| {
            if progress.discarded_before > discarded_before.max(latest_own) {
                return Some(Err(Error::new(ErrorKind::Discarded, "the edits were discarded")));
            }
            if progress.saved >= Some(latest_own) {
                return Some(Ok(()));
            }
            refusal(progress)
        };
        self.state().status.wait_for(outcome).await
    }

    /// Gives up every change that the server lacks, and takes the server's copy in place of this
    /// client's, in the store and on disk. This is the way out of a [refusal](Connection::Refused)
    /// of an edit.
    ///
    /// It downloads the whole document, and connects for that even if the client is offline. Edits
    /// that are made meanwhile are discarded too. Undo and redo are cleared. Handles to what stays
    /// go on working. A change that a peer has comes back from that peer.
    ///
    /// # Errors
    ///
    /// If there is no server, it cannot be reached or does not let this client read, or the client
    /// is closed. Nothing has been discarded then. If the storage fails, the store has the server's
    /// copy, and the client goes on trying to write that to disk.
    pub async fn discard_unsent(&self) -> Result<()> {
        match &self.running.connector {
            Some(connector) => connector.discard_unsent().await,
            None => Err(Error::new(ErrorKind::Invalid, "the client has no server")),
        }
    }

    /// Waits until the status is as `wanted`.
    ///
    /// # Errors
    ///
    /// If the client is closed first.
    pub async fn wait_until(&self, mut wanted: impl FnMut(&Status) -> bool) -> Result<()> {
        let mut changes = self.state().status.watch_progress();
        loop {
            let is_closed = changes.borrow_and_update().closed;
            if wanted(&self.status()) {
                return Ok(());
            }
            if is_closed || changes.changed().await.is_err() {
                return Err(Error::closed());
            }
        }
    }

    /// Finishes writing to this machine's disk, and disconnects. Call it before the program ends.
    /// What the server lacks is sent when the document is next opened, so with no storage, await
    /// [`saved`](Self::saved) first. A server's own client waits for that by itself.
    ///
    /// # Errors
    ///
    /// If the edits could not be stored. The client then stays open, with its edits, so that this
    /// can be tried again. Closing a second time fails if there have been edits since the first.
    pub async fn close(&self) -> Result<()> {
        // The lock is held throughout, so that a clone that closes too waits for this call.
        let mut tasks = self.running.tasks.lock().await;
        let Progress { closed, is_backend, .. } = *self.state().status.progress();
        let tally = self.state().replica.__tally()?;
        if is_backend {
            self.state().flush_to_server().await?;
        } else if closed {
            // Nothing is stored after the first close. That is an error only for our own edits.
            self.state().stored_through(tally.local).await?;
        } else {
            self.state().stored_through(tally.any).await?;
        }
        self.running.stop();
        // A task leaves the list only once it has ended, in case this call is cancelled.
        while let Some(task) = tasks.last_mut() {
            let _ = task.await;
            tasks.pop();
        }
        Ok(())
    }

    #[doc(hidden)]
    pub fn __state(&self) -> &Arc<ClientState> {
        self.state()
    }

    fn state(&self) -> &Arc<ClientState> {
        &self.running.state
    }
}

fn refusal(progress: &Progress) -> Option<Result<()>> {
    match &progress.connection {
        Connection::Refused(reason) => Some(Err(Error::new(ErrorKind::Refused, reason.clone()))),
        _ => None,
    }
}

impl<T> Clone for Client<T> {
    fn clone(&self) -> Self {
        Self { store: self.store.clone(), running: self.running.clone() }
    }
}

impl<T> fmt::Debug for Client<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("document", &self.state().document).finish_non_exhaustive()
    }
}
