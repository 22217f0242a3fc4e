//! A link's entry in the client's shared state: its queue, its part in the status, and its presence.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use crate::state::{ClientState, Intent, LinkId, Relay};
use crate::status::Connection;

/// Two peers that dial each other at once drop one of their links. Its presence is kept for this long,
/// so that nobody seems to leave.
const PRESENCE_GRACE_PERIOD: Duration = Duration::from_millis(500);

/// Dropping it removes the link from the shared state.
pub(super) struct Registration {
    state: Arc<ClientState>,
    pub id: LinkId,
    pub relays: mpsc::UnboundedReceiver<Relay>,
    pub is_peer: bool,
    /// The intent under which the link began. Once that changes, the link no longer affects the status.
    intent: Intent,
    is_counted_as_peer: bool,
}

impl Registration {
    pub fn new(state: &Arc<ClientState>, is_peer: bool) -> Self {
        let (sender, relays) = mpsc::unbounded_channel();
        let intent = state.status.intent();
        let id = state.links.add(sender);
        Self { state: state.clone(), id, relays, is_peer, intent, is_counted_as_peer: false }
    }

    pub fn report_synced(&mut self) {
        if !self.intent.is_online() {
            return;
        }
        let status = &self.state.status;
        if !self.is_peer {
            status.report_if_current(self.intent, |progress| {
                progress.connection = Connection::Synced;
                progress.connection_error = None;
            });
        } else if !self.is_counted_as_peer {
            self.is_counted_as_peer = true;
            status.report_if_current(self.intent, |progress| progress.peers += 1);
        }
    }

    fn remove_presence(&self) {
        let may_be_replaced = self.is_peer && self.state.status.intent().is_online();
        if may_be_replaced && let Ok(tokio) = tokio::runtime::Handle::try_current() {
            let state = self.state.clone();
            let id = self.id;
            tokio.spawn(async move {
                tokio::time::sleep(PRESENCE_GRACE_PERIOD).await;
                state.presence.remove_link(id);
            });
        } else {
            self.state.presence.remove_link(self.id);
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.state.links.remove(self.id);
        self.remove_presence();
        if self.is_counted_as_peer {
            self.state.status.report_if_current(self.intent, |progress| progress.peers -= 1);
        }
    }
}
