//! Numbering a document's updates, and handing them to their listeners.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_reactive::__host::{AfterEffects, Topic};
use pleach_reactive::{Outcome, Runtime};
use slotmap::{DefaultKey, SlotMap};

use super::Session;
use crate::tree::{Facet, NodeId};
use crate::{Origin, Update};

/// The numbers of the latest updates that listeners have been, or are about to be, given.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default)]
pub struct UpdateTally {
    pub any: u64,
    pub local: u64,
}

#[derive(Default)]
pub(crate) struct Updates {
    listeners: RefCell<SlotMap<DefaultKey, Arc<dyn UpdateListener>>>,
    tally: Cell<UpdateTally>,
    /// What the import that is under way is tagged with, or zero.
    source: Cell<u64>,
    is_seeding: Cell<bool>,
}

pub(crate) trait UpdateListener: AfterEffects {
    fn push(&self, update: Update);
}

impl Updates {
    pub fn has_listeners(&self) -> bool {
        !self.listeners.borrow().is_empty()
    }

    pub fn add_listener(&self, listener: Arc<dyn UpdateListener>) -> DefaultKey {
        self.listeners.borrow_mut().insert(listener)
    }

    pub fn remove_listener(&self, key: DefaultKey) {
        self.listeners.borrow_mut().remove(key);
    }

    pub fn tally(&self) -> UpdateTally {
        self.tally.get()
    }

    /// The reader runs again after each of the store's own updates.
    pub fn tracked_tally(&self, session: &Session<'_>) -> UpdateTally {
        session.scope.track(tally_topic(session));
        self.tally()
    }

    /// Updates are tagged with `source` until the result is dropped.
    pub fn tag_with_source(&self, source: u64) -> impl Drop {
        self.source.set(source);
        scopeguard::guard((), |()| self.source.set(0))
    }

    /// Updates count as a seed's until the result is dropped.
    pub fn tag_as_seeds(&self) -> impl Drop {
        self.is_seeding.set(true);
        scopeguard::guard((), |()| self.is_seeding.set(false))
    }

    pub(super) fn deliver(&self, session: &Session<'_>, mut update: Update) {
        let mut tally = self.tally.get();
        tally.any += 1;
        // Sync code tags all that it imports.
        let is_imported_by_hand = self.source.get() == 0 && !update.trace.replaces;
        update.trace.is_own = update.origin() == Origin::Local || is_imported_by_hand;
        update.trace.is_seed = self.is_seeding.get();
        update.trace.number = tally.any;
        update.trace.source = self.source.get();
        if update.trace.is_own {
            tally.local = tally.any;
            session.scope.changed(tally_topic(session));
        }
        self.tally.set(tally);

        let listeners = self.listeners.borrow();
        // The last listener gets the update itself, and not a copy.
        let copies = std::iter::repeat_n(update, listeners.len());
        for (listener, update) in listeners.values().zip(copies) {
            listener.push(update);
            session.scope.after_effects(listener.clone());
        }
    }
}

/// It is on no node, since the tree may be borrowed when the tally changes.
fn tally_topic(session: &Session<'_>) -> Topic {
    session.topic(NodeId::default(), Facet::External(0))
}

/// Updates on their way to one listener, in the order in which they were made.
pub(crate) struct UpdateQueue<F> {
    waiting: Mutex<VecDeque<Update>>,
    listener: Mutex<F>,
}

impl<F> UpdateQueue<F> {
    pub fn new(listener: F) -> Self {
        Self { waiting: Mutex::default(), listener: Mutex::new(listener) }
    }

    pub fn clear(&self) {
        self.waiting.lock().clear();
    }
}

impl<F: FnMut(Update) -> R + Send, R: Outcome> UpdateListener for UpdateQueue<F> {
    fn push(&self, update: Update) {
        self.waiting.lock().push_back(update);
    }
}

impl<F: FnMut(Update) -> R + Send, R: Outcome> AfterEffects for UpdateQueue<F> {
    /// It never waits. Whoever has the listener looks again after letting go of it.
    fn run(&self, runtime: &Runtime) {
        while let Some(mut listener) = self.listener.try_lock() {
            let next = self.waiting.lock().pop_front();
            if let Some(update) = next {
                runtime.run_reporting(|| listener(update));
            }
            drop(listener);
            if self.waiting.lock().is_empty() {
                return;
            }
        }
    }
}
