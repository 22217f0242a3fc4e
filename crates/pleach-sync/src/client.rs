//! A store, with its disk and its connection.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach::{Engine, Model, Store, Subscription};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::task::JoinHandle;

use crate::connector::Connector;
use crate::hub::Hub;
use crate::status::Progress;
use crate::{ClientBuilder, Connection, Error, ErrorKind, Presence, Result, Status};

/// A [`Store`] whose edits are kept on disk and synced. Clones share it.
///
/// It stops when it is [closed](Self::close), or its last clone is dropped. The store goes on, in
/// memory. Effects that a remote change wakes run on one of tokio's threads.
pub struct Client<T> {
    store: Store<T>,
    running: Arc<Running>,
}

struct Running {
    hub: Arc<Hub>,
    updates: Mutex<Option<Subscription>>,
    connector: Mutex<Option<JoinHandle<()>>>,
    presence: JoinHandle<()>,
}

impl Running {
    fn stop(&self) {
        self.presence.abort();
        drop(self.updates.lock().take());
        self.hub.wish_for(|progress| {
            (progress.closed, progress.connection) = (true, Connection::Offline);
            false
        });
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
        hub: Arc<Hub>,
        updates: Subscription,
        connector: Option<Connector>,
    ) -> Self {
        let (presence, connector) = (
            tokio::spawn(hub.clone().tend_presence()),
            connector.map(|connector| tokio::spawn(connector.run())),
        );
        Self {
            store,
            running: Arc::new(Running {
                hub,
                updates: Mutex::new(Some(updates)),
                connector: Mutex::new(connector),
                presence,
            }),
        }
    }

    /// The store, to read, edit and watch.
    pub fn store(&self) -> &Store<T> {
        &self.store
    }

    /// How things stand. The read is tracked, so `store.watch` on it follows them.
    pub fn status(&self) -> Status {
        let made = self.hub().replica.__tally().map_or(u64::MAX, |tally| tally.local);
        self.hub().shown.get();
        Status { progress: self.hub().progress.borrow().clone(), made }
    }

    /// Who else is here, with each one's state as a `P`.
    pub fn presence<P: Serialize + DeserializeOwned>(&self) -> Presence<P> {
        Presence::new(self.hub().clone())
    }

    /// Goes offline, or tries to connect at once, even after a refusal.
    pub fn set_online(&self, online: bool) {
        self.hub().wish_for(|progress| {
            let wanted = online && !progress.closed;
            // At once, so that a wait that follows does not see the old state.
            match (&progress.connection, wanted) {
                (Connection::Offline | Connection::Refused(_), true) if progress.has_server => {
                    progress.connection = Connection::Connecting
                }
                (_, false) => progress.connection = Connection::Offline,
                _ => {}
            }
            wanted
        });
    }

    /// Waits until the connection is [`Synced`](Connection::Synced), however long that takes.
    ///
    /// # Errors
    ///
    /// If the server refuses, or the client is closed.
    pub async fn synced(&self) -> Result<()> {
        self.hub()
            .until(|progress| {
                refusal(progress)
                    .or((*progress.connection() == Connection::Synced).then_some(Ok(())))
            })
            .await
    }

    /// Waits until every edit made before this call is on this machine's disk.
    ///
    /// # Errors
    ///
    /// If the storage fails, or there is none.
    pub async fn stored(&self) -> Result<()> {
        if self.hub().storage.is_none() {
            return Err(Error::new(ErrorKind::Invalid, "the client has no storage"));
        }
        self.hub().stored_through(self.hub().replica.__tally()?.local).await
    }

    /// Waits until the server has said that every edit made before this call is on its disk, however
    /// long that takes. See [`Status::is_saved`].
    ///
    /// # Errors
    ///
    /// If the server refuses, or the client is closed.
    pub async fn saved(&self) -> Result<()> {
        let made = self.hub().replica.__tally()?.local;
        self.hub()
            .until(|progress| {
                (progress.saved >= Some(made)).then_some(Ok(())).or(refusal(progress))
            })
            .await
    }

    /// Waits until the status is as `wanted`.
    ///
    /// # Errors
    ///
    /// If the client is closed first.
    pub async fn wait_until(&self, mut wanted: impl FnMut(&Status) -> bool) -> Result<()> {
        let mut changes = self.hub().progress.subscribe();
        loop {
            let is_closed = changes.borrow_and_update().closed;
            if wanted(&self.status()) {
                return Ok(());
            }
            if is_closed || changes.changed().await.is_err() {
                return Err(Error::new(ErrorKind::Closed, "the client has been closed"));
            }
        }
    }

    /// Finishes writing to this machine's disk, and disconnects. Call it before the program ends.
    /// What the server lacks is sent when the document is next opened, so with no storage, await
    /// [`saved`](Self::saved) first. A server's own client waits for that by itself.
    ///
    /// # Errors
    ///
    /// If the edits could not be stored. The client then stays open, with its edits, so that this can be tried
    /// again.
    pub async fn close(&self) -> Result<()> {
        let Progress { closed, is_backend, .. } = *self.hub().progress.borrow();
        if !closed && is_backend {
            self.hub().hand_over().await?;
        } else if !closed {
            self.hub().stored_through(self.hub().replica.__tally()?.any).await?;
        }
        self.running.stop();
        let connector = self.running.connector.lock().take();
        if let Some(connector) = connector {
            let _ = connector.await;
        }
        Ok(())
    }

    #[doc(hidden)]
    pub fn __hub(&self) -> &Arc<Hub> {
        self.hub()
    }

    fn hub(&self) -> &Arc<Hub> {
        &self.running.hub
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
        f.debug_struct("Client").field("document", &self.hub().document).finish_non_exhaustive()
    }
}
