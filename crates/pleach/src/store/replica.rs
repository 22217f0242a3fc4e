//! Moving updates in and out of a bound document, whichever its engine.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_reactive::__host::{Errand, Topic};
use pleach_reactive::{Outcome, Runtime, Subscription};
use slotmap::{DefaultKey, SlotMap};

use super::author_clash::ensure_no_author_clash;
use super::{OnDrop, Session, Shared, Store};
use crate::tree::{Facet, NodeId};
use crate::{Engine, Origin, Result, Update};

/// The document of a bound store, for sync and storage code. It knows neither the model nor the
/// engine, and covers the whole document, not only the part that is bound. From [`Store::replica`].
///
/// The bytes are the engine's own: Yjs updates and state vectors of version 1, or Loro updates and
/// version vectors. On a store that is not bound, each method fails with
/// [`Unbound`](crate::ErrorKind::Unbound).
#[derive(Clone)]
pub struct Replica {
    pub(super) shared: Arc<Shared>,
}

/// How much of a document a peer has.
#[derive(Debug, Clone)]
pub struct Version(Vec<u8>);

/// The numbers of the latest updates that listeners have been, or are about to be, given.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default)]
pub struct UpdateTally {
    pub any: u64,
    pub local: u64,
    source: u64,
    is_seeding: bool,
}

impl<T> Store<T> {
    /// The store's document, for importing and exporting updates.
    pub fn replica(&self) -> Replica {
        Replica { shared: self.shared.clone() }
    }
}

impl Replica {
    /// Which kind of document it is.
    pub fn engine(&self) -> Result<Engine> {
        Ok(Session::open(&self.shared)?.bound_link()?.engine.kind())
    }

    /// Applies an update, and runs the effects before it returns. Updates may come in any order and
    /// more than once: one whose predecessors are missing waits for them.
    ///
    /// # Errors
    ///
    /// If the bytes are not an update of this engine, or it is called inside an edit.
    pub fn import(&self, update: &[u8]) -> Result<()> {
        Session::run(&self.shared, |session| {
            session.change_document("an import", |engine| engine.import(update, Origin::Remote))
        })
    }

    #[doc(hidden)]
    pub fn __import_from(&self, update: &[u8], source: u64) -> Result<()> {
        Session::run(&self.shared, |session| {
            let tag =
                |source| session.state().tally.update(|tally| UpdateTally { source, ..tally });
            tag(source);
            let result = session
                .change_document("an import", |engine| engine.import(update, Origin::Remote));
            tag(0);
            result
        })
    }

    #[doc(hidden)]
    pub fn __tally(&self) -> Result<UpdateTally> {
        let session = Session::open(&self.shared)?;
        session.scope.track(session.tally_topic());
        Ok(session.state().tally.get())
    }

    /// Whether some imported update is still waiting for an earlier one.
    pub fn is_missing_updates(&self) -> Result<bool> {
        Session::open(&self.shared)?.ask_engine(|engine| engine.is_missing_updates())
    }

    /// The whole document, as one update. An edit that is still open is not in it.
    pub fn export(&self) -> Result<Vec<u8>> {
        Session::open(&self.shared)?.ask_engine(|engine| engine.export(None))
    }

    /// What a peer at `version` lacks, as one update.
    ///
    /// # Errors
    ///
    /// If the version's bytes are not of this engine.
    pub fn export_since(&self, version: &Version) -> Result<Vec<u8>> {
        Session::open(&self.shared)?.ask_engine(|engine| engine.export(Some(&version.0)))
    }

    /// How much this peer has, to give to another's [`export_since`](Self::export_since).
    pub fn version(&self) -> Result<Version> {
        Session::open(&self.shared)?.ask_engine(|engine| engine.version()).map(Version)
    }

    /// Brings two documents in one process up to date with each other.
    ///
    /// # Errors
    ///
    /// With [`Misuse`](crate::ErrorKind::Misuse), and nothing changed, if the two hold different
    /// changes under the author id of either one. That is its Yjs client id or its Loro peer id.
    pub fn sync_with(&self, other: &Self) -> Result<()> {
        ensure_no_author_clash(self, other)?;
        other.import(&self.export_since(&other.version()?)?)?;
        self.import(&other.export_since(&self.version()?)?)
    }

    /// Calls `listener` with every later change to the document, in order, whoever made it.
    ///
    /// It runs after the effects, under neither the store's lock nor the document's, so it can import
    /// into another store. If one thread is in the listener, it also delivers other threads' updates.
    pub fn on_update<R: Outcome>(
        &self,
        listener: impl FnMut(Update) -> R + Send + 'static,
    ) -> Result<Subscription> {
        let outbox = Arc::new(Outbox { waiting: Mutex::default(), listener: Mutex::new(listener) });
        let key = Session::run(&self.shared, |session| {
            // Earlier changes go only to earlier listeners.
            session.ask_engine(|engine| engine.tend())?;
            session.catch_up();
            session.bound_link()?.inbox.set_wants_updates(true);
            Ok::<_, crate::Error>(session.state().updates.borrow_mut().insert(outbox.clone()))
        })?;
        let guard = OnDrop::new(&self.shared, move |session| {
            let mut listeners = session.state().updates.borrow_mut();
            listeners.remove(key);
            session
                .link()
                .iter()
                .for_each(|link| link.inbox.set_wants_updates(!listeners.is_empty()));
            drop(listeners);
            outbox.close();
        });
        Ok(self.shared.runtime.effect().autorun(move || _ = &guard))
    }
}

pub(crate) type UpdateListeners = SlotMap<DefaultKey, Arc<dyn UpdateListener>>;

pub(crate) trait UpdateListener: Errand {
    fn push(&self, update: Update);
}

impl Session<'_> {
    /// On no node, since the tree may be borrowed when it changes.
    fn tally_topic(&self) -> Topic {
        self.topic(NodeId::default(), Facet::Tally)
    }

    /// Updates count as a seed's until the result is dropped.
    pub(super) fn mark_updates_as_seeds(&self) -> impl Drop {
        struct Seeding<'a>(&'a Cell<UpdateTally>);
        impl Drop for Seeding<'_> {
            fn drop(&mut self) {
                self.0.update(|tally| UpdateTally { is_seeding: false, ..tally });
            }
        }
        let tally = &self.state().tally;
        tally.update(|tally| UpdateTally { is_seeding: true, ..tally });
        Seeding(tally)
    }

    pub(super) fn hand_out(&self, mut update: Update) {
        let mut tally = self.state().tally.get();
        tally.any += 1;
        // Sync code tags all that it imports.
        let is_imported_by_hand = tally.source == 0 && !update.trace.replaces;
        update.trace.is_own = update.origin() == Origin::Local || is_imported_by_hand;
        update.trace.is_seed = tally.is_seeding;
        if update.trace.is_own {
            tally.local = tally.any;
            self.scope.changed(self.tally_topic());
        }
        self.state().tally.set(tally);
        (update.trace.number, update.trace.source) = (tally.any, tally.source);
        let listeners = self.state().updates.borrow();
        for (listener, update) in
            listeners.values().zip(std::iter::repeat_n(update, listeners.len()))
        {
            listener.push(update);
            self.scope.after_effects(listener.clone());
        }
    }
}

/// Updates on their way to a listener, in the order in which they were made.
struct Outbox<F> {
    waiting: Mutex<VecDeque<Update>>,
    listener: Mutex<F>,
}

impl<F> Outbox<F> {
    fn close(&self) {
        self.waiting.lock().clear();
    }
}

impl<F: FnMut(Update) -> R + Send, R: Outcome> UpdateListener for Outbox<F> {
    fn push(&self, update: Update) {
        self.waiting.lock().push_back(update);
    }
}

impl<F: FnMut(Update) -> R + Send, R: Outcome> Errand for Outbox<F> {
    /// Never waits. Whoever has the listener looks again after letting go of it.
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

impl Version {
    /// A version that came over the network or from disk. It is checked when it is used.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// The engine's encoding.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").finish_non_exhaustive()
    }
}
