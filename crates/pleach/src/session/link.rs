//! A store's tie to a document, and what wakes the store when that changes from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pleach_reactive::Runtime;

use super::{Session, Shared};
use crate::Error;
use crate::document::{Engine, Inbox, Listener};

pub(crate) struct Link {
    pub engine: Box<dyn Engine>,
    pub inbox: Inbox,
    /// The last call found the document locked, perhaps by this very thread.
    is_blocked: AtomicBool,
}

impl Link {
    pub fn new(engine: Box<dyn Engine>, inbox: Inbox) -> Arc<Self> {
        Arc::new(Self { engine, inbox, is_blocked: AtomicBool::new(false) })
    }

    pub(super) fn note_blocked(&self) {
        self.is_blocked.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn take_blocked(&self) -> bool {
        // The load spares the usual case a write.
        self.is_blocked.load(Ordering::Relaxed) && self.is_blocked.swap(false, Ordering::Relaxed)
    }
}

/// Which of the listener's two jobs are waiting to run, so that neither is queued twice.
#[derive(Default)]
struct Queued {
    catch_up: AtomicBool,
    effects: AtomicBool,
}

/// What the inbox calls when the document changes without the store. The next read applies the
/// change, and the scheduler runs the effects.
pub(super) fn inbox_listener(shared: &Arc<Shared>) -> Listener {
    let weak = Arc::downgrade(shared);
    let runtime = shared.runtime.clone();
    let queued = Arc::new(Queued::default());
    Box::new(move || {
        if !queued.catch_up.swap(true, Ordering::SeqCst) {
            let weak = weak.clone();
            let queued = queued.clone();
            runtime.post(move || {
                queued.catch_up.store(false, Ordering::SeqCst);
                if let Some(shared) = weak.upgrade()
                    && let Ok(session) = Session::open(&shared)
                {
                    session.catch_up();
                }
            });
        }
        if !queued.effects.swap(true, Ordering::SeqCst) {
            let weak = weak.clone();
            let queued = queued.clone();
            runtime.schedule(move || {
                queued.effects.store(false, Ordering::SeqCst);
                let Some(shared) = weak.upgrade() else { return };
                if let Err(error) = Session::run(&shared, |session| session.synchronize_if_idle()) {
                    report(&shared.runtime, error);
                }
            });
        }
    })
}

/// Gives the runtime's error handler an error that has no caller to go to.
pub(super) fn report(runtime: &Runtime, error: Error) {
    runtime.report(pleach_reactive::Error::new(pleach_reactive::ErrorKind::Failed, error));
}
