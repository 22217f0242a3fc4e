//! What a client holds of its own presence and of others'.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pleach::{Runtime, Signal};
use pleach_storage::__sharing::PresenceEntry;
use tokio::time::Instant;

use crate::roster::Roster;

/// States are JSON.
pub(crate) struct Room {
    pub state: Mutex<State>,
    pub others: Signal<Arc<BTreeMap<String, Bytes>>>,
}

pub(crate) struct State {
    pub own: PresenceEntry,
    pub said: Instant,
    pub roster: Roster,
}

impl Room {
    pub fn new(runtime: &Runtime) -> Self {
        let own =
            PresenceEntry { key: fastrand::u64(1..1 << 53).to_string(), clock: 0, state: None };
        Self {
            state: Mutex::new(State { own, said: Instant::now(), roster: Roster::default() }),
            others: runtime.signal(Arc::default()),
        }
    }
}
