//! Imports updates into a client's store. Every update that was not made here goes through this file.

use std::sync::Arc;

use bytes::Bytes;

use crate::Result;
use crate::state::{ClientState, LinkId};

/// A smaller update is imported on the task that received it, which is quicker than changing threads.
const MAX_INLINE_BYTES: usize = 32 * 1024;

/// Where an update came from.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    Server(LinkId),
    Peer(LinkId),
    /// It was read from the log, where another process put it.
    Log,
    /// It was downloaded as the server's whole copy.
    ServerCopy,
}

impl Source {
    /// The store reports each update with this number, so that it is not sent back where it came from.
    pub fn tag(self) -> LinkId {
        match self {
            Self::Server(link) | Self::Peer(link) => link,
            Self::Log => LinkId::MAX,
            Self::ServerCopy => LinkId::MAX - 1,
        }
    }
}

/// Imports `update`, on another thread if that may take long.
pub(crate) async fn import(state: &Arc<ClientState>, update: Bytes, source: Source) -> Result<()> {
    if update.len() < MAX_INLINE_BYTES && !needs_trial(state, source) {
        return Ok(import_blocking(state, &update, source)?);
    }
    state.blocking(move |state| Ok(import_blocking(state, &update, source)?)).await
}

/// Imports `update` on this thread.
pub(crate) fn import_blocking(
    state: &ClientState,
    update: &Bytes,
    source: Source,
) -> pleach::Result<()> {
    let into_store = |update: &[u8]| state.replica.__import_from(update, source.tag());
    if needs_trial(state, source) {
        return state.trial_copy.lock().try_then_import(&state.replica, update.clone(), into_store);
    }
    into_store(update)
}

/// A server has applied everything that it sends, but a peer may send anything.
fn needs_trial(state: &ClientState, source: Source) -> bool {
    match source {
        Source::Peer(_) => !state.engine.capabilities().refuses_bad_updates_safely,
        Source::Server(_) | Source::Log | Source::ServerCopy => false,
    }
}
