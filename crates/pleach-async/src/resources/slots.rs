//! The record of which resources are pending, and which have settled.

use std::collections::{BTreeMap, BTreeSet};

use pleach::Result;
use tokio::sync::oneshot;

use crate::error::cancelled;

pub(super) struct Slots<K> {
    /// A logical clock, which orders requests and changes.
    clock: u64,
    /// An id with no slot has never been asked for, or has gone stale.
    pub by_id: BTreeMap<K, Slot>,
    /// The slot of the list of all resources.
    pub all: Option<Slot>,
    /// The ids that wait to be sent in the next batch.
    pub queued: BTreeSet<K>,
    pub is_batch_scheduled: bool,
    /// The ids whose values have changed while all were being fetched. That response may be older,
    /// so it is ignored for them.
    pub changed_during_fetch_all: BTreeSet<K>,
    /// The ids that have been invalidated while all were being fetched. That response gives them a
    /// value, but does not make it fresh.
    pub invalidated_during_fetch_all: BTreeSet<K>,
}

pub(super) struct Slot {
    /// The time of the slot's last change. A response to an earlier request is ignored.
    pub since: u64,
    state: State,
}

enum State {
    /// The senders belong to those who wait for the outcome.
    Pending(Vec<oneshot::Sender<Result<()>>>),
    Settled(Result<()>),
}

impl<K> Slots<K> {
    pub fn new() -> Self {
        Self {
            clock: 0,
            by_id: BTreeMap::new(),
            all: None,
            queued: BTreeSet::new(),
            is_batch_scheduled: false,
            changed_during_fetch_all: BTreeSet::new(),
            invalidated_during_fetch_all: BTreeSet::new(),
        }
    }

    /// Advances the clock, and returns the new time.
    pub fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    pub fn is_fetching_all(&self) -> bool {
        self.all.as_ref().is_some_and(Slot::is_pending)
    }

    /// Whether the slot of the list was last changed at `time`.
    pub fn all_is_unchanged_since(&self, time: u64) -> bool {
        self.all.as_ref().is_some_and(|all| all.since == time)
    }
}

impl Slot {
    pub fn pending(since: u64) -> Self {
        Self { since, state: State::Pending(Vec::new()) }
    }

    pub fn is_pending(&self) -> bool {
        matches!(self.state, State::Pending(_))
    }

    /// Returns `None` while the slot is pending.
    pub fn outcome(&self) -> Option<Result<()>> {
        match &self.state {
            State::Pending(_) => None,
            State::Settled(outcome) => Some(outcome.clone()),
        }
    }

    pub fn wait(&mut self) -> impl Future<Output = Result<()>> + use<> {
        let (sender, outcome) = oneshot::channel();
        match &mut self.state {
            State::Pending(waiters) => waiters.push(sender),
            State::Settled(outcome) => {
                let _ = sender.send(outcome.clone());
            }
        }
        async { outcome.await.unwrap_or_else(|_| Err(cancelled())) }
    }

    pub fn settle(&mut self, since: u64, outcome: Result<()>) {
        self.since = since;
        let previous = std::mem::replace(&mut self.state, State::Settled(outcome.clone()));
        if let State::Pending(waiters) = previous {
            for waiter in waiters {
                let _ = waiter.send(outcome.clone());
            }
        }
    }
}
