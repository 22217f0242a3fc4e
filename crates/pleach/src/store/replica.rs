//! Moving updates in and out of a bound document, whichever its engine.

use std::fmt;
use std::sync::Arc;

use pleach_reactive::{Outcome, Subscription};

use super::author_clash::ensure_no_author_clash;
use crate::session::{OnDrop, Session, Shared, UpdateQueue, UpdateTally};
use crate::{Engine, Error, Origin, Result, Update};

/// The document of a bound store, for sync and storage code. It knows neither the model nor the
/// engine, and covers the whole document, not only the part that is bound. From
/// [`Store::replica`](crate::Store::replica).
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
            let _tagged = session.updates().tag_with_source(source);
            session.change_document("an import", |engine| engine.import(update, Origin::Remote))
        })
    }

    #[doc(hidden)]
    pub fn __tally(&self) -> Result<UpdateTally> {
        let session = Session::open(&self.shared)?;
        Ok(session.updates().tracked_tally(&session))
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
        let queue = Arc::new(UpdateQueue::new(listener));
        let key = Session::run(&self.shared, |session| {
            // Earlier changes go only to earlier listeners.
            session.ask_engine(|engine| engine.run_deferred_work())?;
            session.catch_up();
            session.bound_link()?.inbox.set_wants_updates(true);
            Ok::<_, Error>(session.updates().add_listener(queue.clone()))
        })?;
        let on_drop = OnDrop::new(&self.shared, move |session| {
            session.updates().remove_listener(key);
            if let Some(link) = session.link() {
                link.inbox.set_wants_updates(session.updates().has_listeners());
            }
            queue.clear();
        });
        Ok(on_drop.into_subscription())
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
