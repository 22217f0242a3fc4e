//! A client's progress, and whether it should be online. Every change to either goes through here.

use std::sync::Arc;

use pleach::{Runtime, Signal};
use tokio::sync::watch;

use super::Links;
use crate::status::{Connection, Progress};
use crate::{Error, Result};

pub(crate) struct SharedStatus {
    progress: watch::Sender<Progress>,
    /// A copy of `progress`, which wakes computed values and effects.
    signal: Signal<Progress>,
    runtime: Runtime,
    intent: watch::Sender<Intent>,
    links: Arc<Links>,
}

/// Whether the client should be online.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Intent {
    /// The user wants the client online. It is always false once the client has closed.
    pub wants_online: bool,
    /// How many calls to [`SharedStatus::pause_links`] are in effect.
    pauses: u32,
    /// How often the intent has been set to offline, since a watcher can miss a short spell of that.
    times_offline: u64,
}

impl Intent {
    /// Whether links may run.
    pub fn is_online(&self) -> bool {
        self.wants_online && self.pauses == 0
    }

    pub fn has_been_offline_since(&self, earlier: Self) -> bool {
        !self.is_online() || self.times_offline != earlier.times_offline
    }
}

impl SharedStatus {
    pub fn new(
        runtime: &Runtime,
        links: Arc<Links>,
        progress: Progress,
        wants_online: bool,
    ) -> Self {
        Self {
            signal: runtime.signal(progress.clone()),
            progress: watch::Sender::new(progress),
            runtime: runtime.clone(),
            intent: watch::Sender::new(Intent { wants_online, pauses: 0, times_offline: 0 }),
            links,
        }
    }

    /// Reports are held up for as long as the result is.
    pub fn progress(&self) -> watch::Ref<'_, Progress> {
        self.progress.borrow()
    }

    /// Like [`SharedStatus::progress`], but a computed value or an effect that calls it follows it.
    pub fn tracked_progress(&self) -> Progress {
        self.signal.get();
        self.progress().clone()
    }

    pub fn watch_progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    pub fn intent(&self) -> Intent {
        *self.intent.borrow()
    }

    pub fn watch_intent(&self) -> watch::Receiver<Intent> {
        self.intent.subscribe()
    }

    /// Waits until `outcome` returns one, and fails if the client is closed first.
    pub async fn wait_for(
        &self,
        mut outcome: impl FnMut(&Progress) -> Option<Result<()>>,
    ) -> Result<()> {
        let mut found = None;
        let is_over = |progress: &Progress| {
            found = outcome(progress);
            found.is_some() || progress.closed
        };
        let _ = self.watch_progress().wait_for(is_over).await;
        found.unwrap_or_else(|| Err(Error::closed()))
    }

    /// Changes the progress, and wakes those who follow it.
    pub fn report(&self, change: impl FnOnce(&mut Progress)) {
        let has_changed = self.progress.send_if_modified(|progress| {
            let before = progress.clone();
            change(progress);
            *progress != before
        });
        if has_changed {
            // The progress is read again under the store's lock, so that two reports cannot overtake
            // each other.
            self.runtime
                .run_reporting(|| self.signal.update(|copy| copy.clone_from(&self.progress())));
        }
    }

    /// Reports the result of work that began under `intent`. If the intent has changed since, the
    /// result is out of date: nothing is reported, and this returns false.
    pub fn report_if_current(&self, intent: Intent, change: impl FnOnce(&mut Progress)) -> bool {
        let mut is_current = false;
        self.report(|progress| {
            is_current = self.intent() == intent;
            if is_current {
                change(progress);
            }
        });
        is_current
    }

    pub fn set_online(&self, online: bool) {
        self.change_intent(|intent, progress| {
            intent.wants_online = online && !progress.closed;
            // The connection changes at once, so that a wait that follows does not see the old one.
            let is_idle =
                matches!(progress.connection, Connection::Offline | Connection::Refused(_));
            if !intent.wants_online {
                progress.connection = Connection::Offline;
            } else if is_idle && progress.has_server {
                progress.connection = Connection::Connecting;
            }
        });
    }

    pub fn close(&self) {
        self.change_intent(|intent, progress| {
            intent.wants_online = false;
            progress.closed = true;
            progress.connection = Connection::Offline;
        });
    }

    /// Ends every link. New ones start once the result is dropped, if the user wants them.
    #[must_use]
    pub fn pause_links(self: &Arc<Self>) -> impl Send + use<> {
        self.change_intent(|intent, progress| {
            intent.pauses += 1;
            if progress.connection == Connection::Synced {
                progress.connection = Connection::Connecting;
            }
        });
        scopeguard::guard(self.clone(), |status| status.resume_links())
    }

    /// Ends every link, and lets new ones start at once.
    pub fn restart_links(self: &Arc<Self>) {
        drop(self.pause_links());
    }

    fn resume_links(&self) {
        self.change_intent(|intent, progress| {
            intent.pauses -= 1;
            // The connection changes at once, so that a wait that follows does not see an old refusal.
            if intent.wants_online && progress.has_server {
                progress.connection = Connection::Connecting;
            }
        });
    }

    fn change_intent(&self, change: impl FnOnce(&mut Intent, &mut Progress)) {
        // The progress is locked throughout, so that two changes cannot overtake each other.
        self.report(|progress| {
            let mut intent = self.intent();
            change(&mut intent, progress);
            // The links take a moment to end. Meanwhile they must be neither counted nor given more.
            if !intent.is_online() {
                self.links.clear();
                progress.peers = 0;
                intent.times_offline += 1;
            }
            self.intent.send_replace(intent);
        });
    }
}
