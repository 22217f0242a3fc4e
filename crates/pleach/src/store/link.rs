//! A store's side of its tie to a document.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pleach_reactive::Runtime;

use super::{Session, Shared};
use crate::document::{Engine, Event, Inbox, Listener};
use crate::tree::Tree;
use crate::{Error, ErrorKind, Origin, Result};

pub(crate) struct Link {
    pub engine: Box<dyn Engine>,
    pub inbox: Inbox,
    /// The last call found the document locked, perhaps by this very thread.
    blocked: AtomicBool,
}

impl Link {
    pub fn new(engine: Box<dyn Engine>, inbox: Inbox) -> Arc<Self> {
        Arc::new(Self { engine, inbox, blocked: AtomicBool::new(false) })
    }

    #[inline]
    pub fn take_blocked(&self) -> bool {
        self.blocked.load(Ordering::Relaxed) && self.blocked.swap(false, Ordering::Relaxed)
    }
}

/// What the inbox calls when the document changes behind the store's back. The next read applies
/// the change, and the scheduler runs the effects.
pub(crate) fn listener(shared: &Arc<Shared>) -> Listener {
    #[derive(Default)]
    struct Pending {
        read: AtomicBool,
        run: AtomicBool,
    }
    let weak = Arc::downgrade(shared);
    let runtime = shared.runtime.clone();
    let pending = Arc::new(Pending::default());
    Box::new(move || {
        if !pending.read.swap(true, Ordering::SeqCst) {
            let weak = weak.clone();
            let pending = pending.clone();
            runtime.post(move || {
                pending.read.store(false, Ordering::SeqCst);
                if let Some(shared) = weak.upgrade()
                    && let Ok(session) = Session::open(&shared)
                {
                    session.catch_up();
                }
            });
        }
        if !pending.run.swap(true, Ordering::SeqCst) {
            let weak = weak.clone();
            let pending = pending.clone();
            runtime.schedule(move || {
                pending.run.store(false, Ordering::SeqCst);
                let Some(shared) = weak.upgrade() else { return };
                if let Err(error) = Session::run(&shared, |session| session.synchronize_if_idle()) {
                    report(&shared.runtime, error);
                }
            });
        }
    })
}

fn report(runtime: &Runtime, error: Error) {
    runtime.report(pleach_reactive::Error::new(pleach_reactive::ErrorKind::Failed, error));
}

impl Session<'_> {
    pub fn link(&self) -> Option<Arc<Link>> {
        self.state().link.borrow().clone()
    }

    pub fn bound_link(&self) -> Result<Arc<Link>> {
        self.link()
            .ok_or_else(|| Error::new(ErrorKind::Unbound, "the store is not bound to a document"))
    }

    pub fn report(&self, error: Error) {
        report(&self.shared.runtime, error);
    }

    /// Calls the engine, which may call the user's own observers of the document.
    pub fn call_engine<R>(
        &self,
        link: &Link,
        call: impl FnOnce(&dyn Engine) -> Result<R>,
    ) -> Result<R> {
        struct Attend<'a>(&'a Inbox);
        impl Drop for Attend<'_> {
            fn drop(&mut self) {
                self.0.set_attended(false);
                if std::thread::panicking() {
                    self.0.wake();
                }
            }
        }
        if self.state().frozen.get() == Some(IN_ENGINE) {
            return Err(Error::new(
                ErrorKind::Misuse,
                format!("the document cannot be used from inside {IN_ENGINE}"),
            ));
        }
        link.inbox.set_attended(true);
        let _attend = Attend(&link.inbox);
        let result = self.freeze(IN_ENGINE, || call(&*link.engine));
        if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Busy) {
            link.blocked.store(true, Ordering::Relaxed);
            self.shared.runtime.flush_later();
        }
        result
    }

    /// Like [`Session::call_engine`], for a caller that will not look at the inbox afterwards.
    pub fn ask_engine<R>(&self, ask: impl FnOnce(&dyn Engine) -> Result<R>) -> Result<R> {
        let link = self.bound_link()?;
        let result = self.call_engine(&link, ask);
        if link.inbox.has_events() {
            link.inbox.wake();
        }
        result
    }

    /// Applies what is in the inbox. It never touches the document, so it is safe anywhere.
    #[inline]
    pub fn catch_up(&self) {
        self.catch_up_as(Origin::Remote);
    }

    #[inline]
    pub fn catch_up_as(&self, origin: Origin) {
        if self.state().link.borrow().as_ref().is_some_and(|link| link.inbox.has_events()) {
            self.empty_inbox(origin);
        }
    }

    fn empty_inbox(&self, origin: Origin) {
        let Some(link) = self.link().filter(|_| self.state().edits.get() == 0) else { return };
        self.change(|tree| self.receive(&link, tree, origin));
        self.note_failed_checks();
        self.scope.keep_topics();
    }

    pub(super) fn receive(&self, link: &Link, tree: &mut Tree, origin: Origin) {
        for event in link.inbox.take() {
            match event {
                Event::Changes(changes) => {
                    tree.receive_changes(changes);
                    tree.publish(origin);
                }
                Event::OutOfStep => tree.out_of_step = true,
                Event::Update(update) => self.hand_out(update),
            }
        }
    }

    /// Catches up, and reads the document again if that was not enough.
    #[inline]
    pub fn synchronize(&self) -> Result<()> {
        self.catch_up();
        if self.tree().out_of_step { self.read_document_again() } else { Ok(()) }
    }

    #[cold]
    fn read_document_again(&self) -> Result<()> {
        let link = self.bound_link()?;
        let root = self.call_engine(&link, |engine| engine.read())?;
        self.change(|tree| {
            tree.load(&root.into());
            tree.publish(Origin::Remote);
        });
        self.note_failed_checks();
        self.scope.keep_topics();
        self.catch_up();
        Ok(())
    }

    fn synchronize_if_idle(&self) -> Result<()> {
        let Some(link) = self.link().filter(|_| self.ensure_idle("").is_ok()) else {
            return Ok(());
        };
        self.call_engine(&link, |engine| engine.tend())?;
        self.synchronize()
    }

    /// Lets `change` use the document as a transaction of its own, and then follows what it did.
    pub fn change_document<R>(
        &self,
        what: &str,
        change: impl FnOnce(&dyn Engine) -> Result<R>,
    ) -> Result<R> {
        self.ensure_idle(what)?;
        let result = self.call_engine(&*self.bound_link()?, change);
        let followed = self.synchronize();
        result.and_then(|value| followed.map(|()| value))
    }
}

const IN_ENGINE: &str = "one of the document's callbacks";
