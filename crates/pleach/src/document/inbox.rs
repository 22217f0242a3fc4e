//! The queue of events from an engine's callbacks. The callbacks run under the engine's lock, so
//! they only add events, and the store applies them later.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};
use smallvec::SmallVec;

use super::{ContainerId, Diff};
use crate::{Origin, Update};

/// The queue from a document to its store. Clones share it.
#[derive(Clone, Default)]
pub struct Inbox(Arc<State>);

#[derive(Default)]
struct State {
    events: Mutex<Events>,
    has_events: AtomicBool,
    /// The store is calling the engine, and will take the events when the call returns.
    is_in_engine_call: AtomicBool,
    wants_updates: AtomicBool,
    listener: RwLock<Option<Listener>>,
}

pub(crate) type Listener = Box<dyn Fn() + Send + Sync>;

type Events = SmallVec<[Event; 2]>;

pub(crate) enum Event {
    /// One transaction, parents before children.
    Changes(Vec<(ContainerId, Diff)>),
    /// Something happened that has no diff, so everything must be read again.
    OutOfStep,
    Update(Update),
}

impl Inbox {
    /// Reports one transaction that did not come from this store.
    pub fn push_changes(&self, changes: Vec<(ContainerId, Diff)>) {
        if !changes.is_empty() {
            self.push(Event::Changes(changes));
        }
    }

    /// Makes the store read the whole document again.
    pub fn push_out_of_step(&self) {
        self.push(Event::OutOfStep);
    }

    /// Whether anyone listens for updates, which cost an encoding each.
    #[inline]
    pub fn wants_updates(&self) -> bool {
        self.0.wants_updates.load(Ordering::SeqCst)
    }

    /// Reports the bytes of a change to any part of the document.
    pub fn push_update(&self, bytes: Vec<u8>, origin: Origin) {
        self.push(Event::Update(Update::new(bytes, origin)));
    }

    /// Makes the store call `Engine::run_deferred_work` soon.
    pub fn wake(&self) {
        if !self.0.is_in_engine_call.load(Ordering::SeqCst)
            && let Some(listener) = &*self.0.listener.read()
        {
            listener();
        }
    }

    /// Whether the document has changed in a way that the store has not yet seen.
    pub fn has_changes(&self) -> bool {
        self.has_events()
            && self.0.events.lock().iter().any(|event| !matches!(event, Event::Update(_)))
    }

    /// Drops the waiting changes, because a whole read includes them.
    pub fn forget_changes(&self) {
        self.0.events.lock().retain(|event| matches!(event, Event::Update(_)));
    }

    fn push(&self, event: Event) {
        let mut events = self.0.events.lock();
        events.push(event);
        self.0.has_events.store(true, Ordering::SeqCst);
        drop(events);
        self.wake();
    }

    #[inline]
    pub(crate) fn has_events(&self) -> bool {
        self.0.has_events.load(Ordering::SeqCst)
    }

    pub(crate) fn take(&self) -> Events {
        let mut events = self.0.events.lock();
        self.0.has_events.store(false, Ordering::SeqCst);
        std::mem::take(&mut events)
    }

    pub(crate) fn set_in_engine_call(&self, is_in_engine_call: bool) {
        self.0.is_in_engine_call.store(is_in_engine_call, Ordering::SeqCst);
    }

    pub(crate) fn set_wants_updates(&self, wanted: bool) {
        self.0.wants_updates.store(wanted, Ordering::SeqCst);
    }

    pub(crate) fn set_listener(&self, listener: Listener) {
        *self.0.listener.write() = Some(listener);
    }
}
