//! Calling the engine, and keeping the tree in step with the document.

use std::sync::Arc;

use super::link::inbox_listener;
use super::{Link, Session};
use crate::document::{Container, Engine, Event, Profile};
use crate::schema::Template;
use crate::tree::Receiver;
use crate::{Error, ErrorKind, Origin, Result, Update};

const IN_ENGINE: &str = "one of the document's callbacks";

impl Session<'_> {
    pub fn link(&self) -> Option<Arc<Link>> {
        self.state.link.borrow().clone()
    }

    pub fn bound_link(&self) -> Result<Arc<Link>> {
        self.link()
            .ok_or_else(|| Error::new(ErrorKind::Unbound, "the store is not bound to a document"))
    }

    /// Makes the tree mirror `root`, which a document with this `profile` has. `start_following` is
    /// to be called next.
    pub fn load_document(&self, root: Container, default: &'static Template, profile: Profile) {
        self.change(|tree| {
            tree.bind(profile, default);
            Receiver::new(tree).load_and_publish(&root.into());
        });
    }

    pub fn start_following(&self, link: Arc<Link>) {
        link.inbox.set_listener(inbox_listener(self.shared));
        self.state.link.replace(Some(link.clone()));
        self.note_failed_checks();
        self.catch_up();
        if self.tree().is_out_of_step() {
            link.inbox.wake();
        }
    }

    /// Lets go of the document. The tree keeps its content.
    pub fn stop_following(&self) {
        self.tree_mut().unbind();
        self.state.link.take();
    }

    /// Takes over the document of `theirs`. Listeners for updates are given the whole of it, as one
    /// update that replaces the rest.
    pub fn take_document_of(
        &self,
        theirs: &Session<'_>,
        default: &'static Template,
        origin: Origin,
    ) -> Result<()> {
        let link = theirs.bound_link()?;
        let profile = theirs.tree().profile();
        let (root, whole) = self.call_engine(&link, |engine| {
            engine.run_deferred_work()?;
            Ok((engine.read()?, engine.export(None)?))
        })?;
        theirs.state.link.take();
        link.inbox.set_wants_updates(self.updates().has_listeners());
        self.tree_mut().unbind();
        self.load_document(root, default, profile);
        self.change(|tree| Receiver::new(tree).lay_out_removed_nodes());
        self.updates().deliver(self, Update::replacing(whole, origin));
        self.start_following(link);
        Ok(())
    }

    /// Calls the engine, which may call the user's own observers of the document.
    pub fn call_engine<R>(
        &self,
        link: &Link,
        call: impl FnOnce(&dyn Engine) -> Result<R>,
    ) -> Result<R> {
        if self.state.access.frozen_by() == Some(IN_ENGINE) {
            let cause = format!("the document cannot be used from inside {IN_ENGINE}");
            return Err(Error::new(ErrorKind::Misuse, cause));
        }
        link.inbox.set_in_engine_call(true);
        scopeguard::defer! {
            link.inbox.set_in_engine_call(false);
            // After a panic the caller does not look at the inbox.
            if std::thread::panicking() {
                link.inbox.wake();
            }
        }
        let result = self.freeze(IN_ENGINE, || call(&*link.engine));
        if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Busy) {
            link.note_blocked();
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

    /// Lets `change` use the document as a transaction of its own, and then follows what it did.
    pub fn change_document<R>(
        &self,
        what: &str,
        change: impl FnOnce(&dyn Engine) -> Result<R>,
    ) -> Result<R> {
        self.ensure_idle(what)?;
        let result = self.call_engine(&*self.bound_link()?, change);
        // The document may have changed even if the call failed.
        let followed = self.synchronize();
        let value = result?;
        followed?;
        Ok(value)
    }

    /// Applies what is in the inbox. It never touches the document, so it is safe anywhere.
    #[inline]
    pub fn catch_up(&self) {
        self.catch_up_as(Origin::Remote);
    }

    #[inline]
    pub fn catch_up_as(&self, origin: Origin) {
        if self.state.link.borrow().as_ref().is_some_and(|link| link.inbox.has_events()) {
            self.empty_inbox(origin);
        }
    }

    fn empty_inbox(&self, origin: Origin) {
        // An open edit takes the diffs in when it commits.
        if self.state.access.is_editing() {
            return;
        }
        let Some(link) = self.link() else { return };
        self.change(|tree| self.receive_inbox(&link, &mut Receiver::new(tree), origin));
        self.note_failed_checks();
        self.scope.keep_topics();
    }

    pub(super) fn receive_inbox(&self, link: &Link, receiver: &mut Receiver<'_>, origin: Origin) {
        for event in link.inbox.take() {
            match event {
                Event::Changes(changes) => {
                    receiver.receive_changes(changes);
                    receiver.publish(origin);
                }
                Event::OutOfStep => receiver.mark_out_of_step(),
                Event::Update(update) => self.updates().deliver(self, update),
            }
        }
    }

    /// Catches up, and reads the document again if that was not enough.
    #[inline]
    pub fn synchronize(&self) -> Result<()> {
        self.catch_up();
        if self.tree().is_out_of_step() { self.read_document_again() } else { Ok(()) }
    }

    #[cold]
    fn read_document_again(&self) -> Result<()> {
        let link = self.bound_link()?;
        let root = self.call_engine(&link, |engine| engine.read())?;
        self.change(|tree| Receiver::new(tree).load_and_publish(&root.into()));
        self.note_failed_checks();
        self.scope.keep_topics();
        self.catch_up();
        Ok(())
    }

    pub(super) fn synchronize_if_idle(&self) -> Result<()> {
        let Some(link) = self.link() else { return Ok(()) };
        if !self.is_idle() {
            return Ok(());
        }
        self.call_engine(&link, |engine| engine.run_deferred_work())?;
        self.synchronize()
    }
}
