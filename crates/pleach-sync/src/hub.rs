//! What a client's tasks share: the document, the status, the links and who is present.

#![allow(missing_docs)]

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use pleach::{Engine, Replica, Runtime, Signal};
use pleach_storage::__sharing::PresenceEntry;
use pleach_storage::{DocumentId, Storage};
use tokio::sync::{mpsc, watch};

use crate::link::HEARTBEAT;
use crate::own_changes::{Authorship, OwnChanges};
use crate::room::Room;
use crate::status::{Connection, Progress};
use crate::taster::Taster;
use crate::{Error, ErrorKind, Result};

/// Zero stands for this client itself.
pub(crate) type LinkId = u64;
/// The source of updates that were read from the log, where another process put them.
pub(crate) const LOG: LinkId = LinkId::MAX;
/// The source of updates that came as the server's whole copy.
pub(crate) const SERVER_COPY: LinkId = LinkId::MAX - 1;

pub struct Hub {
    pub(crate) document: DocumentId,
    pub(crate) storage: Option<Storage>,
    pub(crate) replica: Replica,
    pub(crate) runtime: Runtime,
    pub(crate) progress: watch::Sender<Progress>,
    /// The same, for computed values and effects.
    pub(crate) shown: Signal<Progress>,
    pub(crate) wish: watch::Sender<Wish>,
    pub(crate) room: Room,
    /// It has been in touch with a server or a peer, now or in an earlier run.
    pub(crate) has_synced: AtomicBool,
    /// The store has moved to another document, and the keeper has yet to hear of it.
    pub(crate) is_moving: AtomicBool,
    pub(crate) authorship: Mutex<Authorship>,
    pub(crate) heartbeat: Duration,
    links: Mutex<HashMap<LinkId, mpsc::UnboundedSender<Relay>>>,
    links_made: AtomicU64,
    taster: Taster,
}

/// Whether the client should be in touch.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wish {
    /// It is wanted, and not paused.
    pub online: bool,
    /// The user wants it in touch. Once the client has closed, they never do.
    pub is_wanted: bool,
    pauses: u32,
    /// Counts the times that it went offline, since a watcher can miss a short one.
    breaks: u64,
}

/// No link runs until this is dropped.
pub(crate) struct Pause(Arc<Hub>);

impl Drop for Pause {
    fn drop(&mut self) {
        self.0.change_wish(|wish, progress| {
            wish.pauses -= 1;
            // At once, so that a wait that follows does not see an old refusal.
            if wish.is_wanted && progress.has_server {
                progress.connection = Connection::Connecting;
            }
        });
    }
}

/// What a link is to pass on.
#[derive(Clone)]
pub(crate) enum Relay {
    /// With its number, if it was made here.
    Update(Bytes, Option<u64>),
    /// With whether it is this client's own.
    Presence(Arc<[PresenceEntry]>, bool),
}

/// A link's place at the hub.
pub(crate) struct Plug {
    hub: Arc<Hub>,
    pub id: LinkId,
    pub relays: mpsc::UnboundedReceiver<Relay>,
    is_peer: bool,
    /// The wish under which it began. Once that has changed, the status no longer tells of this link.
    wished: Wish,
    is_counted: bool,
}

impl Hub {
    pub(crate) fn new(
        document: DocumentId,
        storage: Option<Storage>,
        replica: Replica,
        runtime: Runtime,
        progress: Progress,
        online: bool,
    ) -> Self {
        Self {
            shown: runtime.signal(progress.clone()),
            progress: watch::Sender::new(progress),
            wish: watch::Sender::new(Wish { online, is_wanted: online, pauses: 0, breaks: 0 }),
            room: Room::new(&runtime),
            has_synced: AtomicBool::new(false),
            is_moving: AtomicBool::new(false),
            authorship: Mutex::new(Authorship::new(OwnChanges::Nothing)),
            heartbeat: HEARTBEAT,
            links: Mutex::default(),
            links_made: AtomicU64::new(0),
            taster: Taster::default(),
            document,
            storage,
            replica,
            runtime,
        }
    }

    pub fn document(&self) -> &DocumentId {
        &self.document
    }

    pub fn storage(&self) -> Option<&Storage> {
        self.storage.as_ref()
    }

    /// Changes the status, and the wish to what `change` returns, in one step.
    pub(crate) fn wish_for(&self, change: impl FnOnce(&mut Progress) -> bool) {
        self.change_wish(|wish, progress| wish.is_wanted = change(progress));
    }

    /// Ends every link. New ones start once the pause is dropped, if the user wants them.
    pub(crate) fn pause_links(self: &Arc<Self>) -> Pause {
        self.change_wish(|wish, progress| {
            wish.pauses += 1;
            if progress.connection == Connection::Synced {
                progress.connection = Connection::Connecting;
            }
        });
        Pause(self.clone())
    }

    fn change_wish(&self, change: impl FnOnce(&mut Wish, &mut Progress)) {
        // The status is locked throughout, so that two changes cannot pass each other.
        self.report(|progress| {
            let mut wish = *self.wish.borrow();
            change(&mut wish, progress);
            wish.online = wish.is_wanted && wish.pauses == 0;
            // The links take a moment to end, and meanwhile must be neither counted nor given more.
            if !wish.online {
                self.links.lock().clear();
                progress.peers = 0;
                wish.breaks += 1;
            }
            self.wish.send_replace(wish);
        });
    }

    /// Reports what came of `wish`, unless the user has since wished otherwise. Says whether it did.
    pub(crate) fn report_under(&self, wish: Wish, change: impl FnOnce(&mut Progress)) -> bool {
        let mut is_current = false;
        self.report(|progress| {
            is_current = *self.wish.borrow() == wish;
            if is_current {
                change(progress);
            }
        });
        is_current
    }

    pub async fn until_online(&self) {
        let _ = self.wish.subscribe().wait_for(|wish| wish.online).await;
    }

    /// Ends if it is offline now, or goes offline at any time after this call.
    pub fn until_offline(&self) -> impl Future<Output = ()> + Send + use<> {
        let mut wish = self.wish.subscribe();
        let breaks = wish.borrow().breaks;
        async move { drop(wish.wait_for(|wish| !wish.online || wish.breaks != breaks).await) }
    }

    pub async fn closed(&self) {
        let _ = self.progress.subscribe().wait_for(|progress| progress.closed).await;
    }

    pub fn set_looking_for_peers(&self, looking: bool) {
        self.report(|progress| {
            if !progress.has_server {
                let looking = looking && self.wish.borrow().is_wanted;
                progress.connection =
                    if looking { Connection::Connecting } else { Connection::Offline };
            }
        });
    }

    pub(crate) fn report(&self, change: impl FnOnce(&mut Progress)) {
        let changed = self.progress.send_if_modified(|progress| {
            let before = progress.clone();
            change(progress);
            *progress != before
        });
        if changed {
            // Read under the store's lock, so that two reports cannot pass each other.
            self.runtime.run_reporting(|| {
                self.shown.update(|shown| shown.clone_from(&self.progress.borrow()))
            });
        }
    }

    pub(crate) fn own_changes(&self) -> OwnChanges {
        let authorship = *self.authorship.lock();
        authorship.own_changes(&self.progress.borrow())
    }

    /// The number of the latest update that was made here. The read is tracked.
    pub(crate) fn latest_own_update(&self) -> Result<u64> {
        // The edits of a store that has been unbound make no updates, and are kept nowhere.
        self.replica.engine()?;
        Ok(self.replica.__tally()?.local)
    }

    pub(crate) fn forget_taster(&self) {
        self.taster.forget();
    }

    /// Waits until `check` gives an answer.
    pub(crate) async fn until(
        &self,
        mut check: impl FnMut(&Progress) -> Option<Result<()>>,
    ) -> Result<()> {
        let mut answer = None;
        let _ = self
            .progress
            .subscribe()
            .wait_for(|progress| {
                answer = check(progress);
                answer.is_some() || progress.closed
            })
            .await;
        answer.unwrap_or_else(|| Err(Error::closed()))
    }

    /// Waits until every update so far, from anyone, is on disk. With no storage it does not wait.
    pub(crate) async fn all_stored(&self) -> Result<()> {
        let latest = self.replica.__tally()?.any;
        self.until(|progress| {
            progress.stored.is_none_or(|stored| stored >= latest).then_some(Ok(()))
        })
        .await
    }

    /// Like [`Hub::all_stored`], up to one update, and it fails while the disk does.
    pub(crate) async fn stored_through(&self, latest: u64) -> Result<()> {
        let is_done = |progress: &Progress| progress.stored.is_none_or(|stored| stored >= latest);
        self.until(|progress| {
            is_done(progress).then_some(Ok(())).or(progress.storage_error.clone().map(Err))
        })
        .await
    }

    /// Waits until the other side has every edit so far, and fails if it cannot be reached.
    pub async fn hand_over(&self) -> Result<()> {
        let made = self.replica.__tally()?.local;
        self.until(|progress| {
            let is_done = progress.saved.unwrap_or(0) >= made;
            let is_offline = !self.wish.borrow().is_wanted;
            let offline = || Error::new(ErrorKind::Connection, "it is offline, with unsaved edits");
            let failure = progress.connection_error.clone().or(is_offline.then(offline));
            let failure = progress.closed.then(Error::closed).or(failure);
            is_done.then_some(Ok(())).or(failure.map(Err))
        })
        .await
    }

    pub(crate) fn plug_in(self: &Arc<Self>, is_peer: bool) -> Plug {
        let id = self.links_made.fetch_add(1, Ordering::Relaxed) + 1;
        let (sender, relays) = mpsc::unbounded_channel();
        let wished = *self.wish.borrow();
        self.links.lock().insert(id, sender);
        Plug { hub: self.clone(), id, relays, is_peer, wished, is_counted: false }
    }

    /// To every link but `source`.
    pub(crate) fn relay(&self, source: LinkId, relay: Relay) {
        let links = self.links.lock();
        links
            .iter()
            .filter(|(id, _)| **id != source)
            .for_each(|(_, link)| drop(link.send(relay.clone())));
    }
}

impl Plug {
    pub fn show_synced(&mut self) {
        if !self.wished.online {
            return;
        }
        if !self.is_peer {
            self.hub.report_under(self.wished, |progress| {
                (progress.connection, progress.connection_error) = (Connection::Synced, None)
            });
        } else if !std::mem::replace(&mut self.is_counted, true) {
            self.hub.report_under(self.wished, |progress| progress.peers += 1);
        }
    }
}

/// Two peers that dial each other at once drop one link, and nobody should seem to leave for that.
const REPLACED_WITHIN: Duration = Duration::from_millis(500);

impl Drop for Plug {
    fn drop(&mut self) {
        self.hub.links.lock().remove(&self.id);
        let hub = self.hub.clone();
        let id = self.id;
        let may_be_replaced = self.is_peer && hub.wish.borrow().online;
        match tokio::runtime::Handle::try_current().ok().filter(|_| may_be_replaced) {
            Some(tokio) => drop(tokio.spawn(async move {
                tokio::time::sleep(REPLACED_WITHIN).await;
                hub.lose_presence_via(id);
            })),
            None => hub.lose_presence_via(id),
        }
        self.hub
            .report_under(self.wished, |progress| progress.peers -= usize::from(self.is_counted));
    }
}

/// Up to this size an update is applied where it arrives, which is quicker than changing threads.
const SMALL: usize = 32 * 1024;

impl Hub {
    pub(crate) async fn import(self: &Arc<Self>, update: Bytes, source: LinkId) -> Result<()> {
        match update.len() {
            ..SMALL => Ok(self.replica.__import_from(&update, source)?),
            _ => self.blocking(move |hub| Ok(hub.replica.__import_from(&update, source)?)).await,
        }
    }

    pub(crate) async fn import_from_peer(
        self: &Arc<Self>,
        update: Bytes,
        source: LinkId,
    ) -> Result<()> {
        if self.document.engine() != Engine::Loro {
            return self.import(update, source).await;
        }
        self.blocking(move |hub| {
            let take = |update: &[u8]| hub.replica.__import_from(update, source);
            Ok(hub.taster.taste(&hub.replica, update, take)?)
        })
        .await
    }

    /// For work that takes as long as the document is large.
    pub(crate) async fn blocking<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let hub = self.clone();
        off_thread(move || work(&hub)).await
    }
}

pub(crate) async fn off_thread<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::new(ErrorKind::Closed, error))?
}
