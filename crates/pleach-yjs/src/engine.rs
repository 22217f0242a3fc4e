//! A Yjs document as a store's engine.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use pleach::__binding::{
    AuthoredChange, Container, ContainerId, CursorLookup, Engine, Kind, Seed, Setup, VERSIONS_ROOT,
    Writer,
};
use pleach::{Error, ErrorKind, Origin, Result};
use yrs::updates::encoder::{Encode, Encoder, EncoderV1};
use yrs::{
    Any, Assoc, BranchID, ClientID, Doc, Map, Options, Out, ReadTxn, StateVector, StickyIndex,
    Transact, Update, WriteTxn,
};

use crate::decode::{catch_panic, decode, decode_checkpoint};
use crate::error::unreadable_update;
use crate::importer::Importer;
use crate::observe::Observer;
use crate::pending::{apply_and_retry, apply_deferred};
use crate::values::{branch_id, container_id, find};
use crate::{authored, canonical, lock, roots, write};

/// The origin of imports, for users' own observers of the document.
const IMPORT_ORIGIN: &str = "imported";

struct Yjs {
    doc: Doc,
    observer: Arc<Observer>,
    importer: Mutex<Importer>,
    import_origin: yrs::Origin,
    /// Peers' pending updates that an edit took out of the document, and could not yet put back.
    deferred: Mutex<Vec<Update>>,
}

pub(crate) fn connect(doc: &Doc, setup: Setup<BranchID>) -> Result<Box<dyn Engine>> {
    Ok(Box::new(Yjs {
        doc: doc.clone(),
        importer: Mutex::default(),
        import_origin: IMPORT_ORIGIN.into(),
        deferred: Mutex::default(),
        observer: Observer::new(roots::by_name_if_root(setup.scope, setup.kind), setup.inbox),
    }))
}

impl Drop for Yjs {
    fn drop(&mut self) {
        let deferred = std::mem::take(self.deferred.get_mut());
        if deferred.is_empty()
            && let Ok(txn) = self.doc.try_transact_mut_with(self.observer.own_origin.clone())
        {
            self.observer.unsubscribe(&txn);
            return;
        }
        // This thread may be the one that holds the document's lock, so another thread waits for
        // it. If none can be started, the callbacks stay registered and do nothing.
        let doc = self.doc.clone();
        let observer = self.observer.clone();
        let _ = std::thread::Builder::new().spawn(move || {
            let mut txn = doc.transact_mut_with(IMPORT_ORIGIN);
            observer.unsubscribe(&txn);
            apply_deferred(&mut txn, deferred);
        });
    }
}

impl Yjs {
    /// Puts the deferred updates back. If the document stays locked, the updates are kept for the
    /// next call.
    fn apply_deferred(&self) -> Result<()> {
        if self.deferred.lock().is_empty() {
            return Ok(());
        }
        let mut txn = lock::write(&self.doc, &self.import_origin)?;
        let deferred = std::mem::take(&mut *self.deferred.lock());
        apply_deferred(&mut txn, deferred);
        Ok(())
    }

    fn ensure_keeps_history(&self) -> Result<()> {
        if self.doc.skip_gc() {
            return Ok(());
        }
        let cause = "history needs a Yjs document with garbage collection off: set `skip_gc`";
        Err(Error::new(ErrorKind::Unsupported, cause))
    }
}

impl Engine for Yjs {
    fn kind(&self) -> pleach::Engine {
        pleach::Engine::Yjs
    }

    fn read(&self) -> Result<Container> {
        let txn = lock::write(&self.doc, &self.observer.own_origin)?;
        write::Transaction { txn, observer: &self.observer, deferred: Vec::new() }.read()
    }

    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()> {
        let txn = lock::write(&self.doc, &self.observer.own_origin)?;
        let mut transaction =
            write::Transaction { txn, observer: &self.observer, deferred: Vec::new() };
        let result = write(&mut transaction);
        let write::Transaction { txn, deferred, .. } = transaction;
        drop(txn);
        self.deferred.lock().extend(deferred);
        // The edit has been made, so it must not fail here. `run_deferred_work` tries again.
        if self.apply_deferred().is_err() {
            self.observer.inbox.wake();
        }
        result
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let origin =
            if origin == Origin::Local { &self.observer.seed_origin } else { &self.import_origin };
        self.apply_deferred()?;
        let mut txn = lock::write(&self.doc, origin)?;
        let mut importer = self.importer.lock();
        let checked = importer.check(&txn, update)?;
        importer.apply(&mut txn, checked)
    }

    fn is_missing_updates(&self) -> Result<bool> {
        self.apply_deferred()?;
        let txn = lock::read(&self.doc)?;
        Ok(self.importer.lock().is_missing_updates(&txn))
    }

    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>> {
        self.apply_deferred()?;
        let txn = lock::read(&self.doc)?;
        self.importer.lock().export(&txn, since)
    }

    fn is_mergeable(&self, parent: &ContainerId, key: &str, child: &ContainerId) -> bool {
        let ContainerId::Made { kind, .. } = child else { return false };
        canonical::container(parent, key, None, *kind).is_ok_and(|(id, _)| id == *child)
    }

    fn version(&self) -> Result<Vec<u8>> {
        Ok(lock::read(&self.doc)?.state_vector().encode_v1())
    }

    fn author(&self) -> Result<u64> {
        Ok(self.doc.client_id().get())
    }

    fn next_clock(&self, author: u64) -> Result<u32> {
        Ok(lock::read(&self.doc)?.state_vector().get(&ClientID::new(author)))
    }

    fn changes_by(&self, author: u64, clocks: Range<u32>) -> Result<Vec<AuthoredChange>> {
        authored::changes_by(&lock::read(&self.doc)?, author, clocks)
    }

    fn run_deferred_work(&self) -> Result<()> {
        self.apply_deferred()?;
        if !self.observer.needs_retry.swap(false, Ordering::SeqCst) {
            return Ok(());
        }
        let mut txn = lock::write(&self.doc, &self.import_origin)?;
        apply_and_retry(&mut txn, Update::new())
    }

    fn seed_update(&self, seed: &mut Seed<'_>) -> Result<Vec<u8>> {
        canonical::seed(seed)
    }

    fn encode_cursor(&self, text: &ContainerId, offset: usize) -> Result<Option<Vec<u8>>> {
        let txn = lock::read(&self.doc)?;
        if self.observer.inbox.has_changes() {
            return Ok(None);
        }
        let text = find(&txn, branch_id(text).as_ref())?;
        match StickyIndex::at(&txn, text, offset as u32, Assoc::After) {
            Some(position) => Ok(Some(position.encode_v1())),
            None => Err(Error::new(ErrorKind::OutOfRange, "the cursor is past the end")),
        }
    }

    fn decode_cursor(&self, cursor: &[u8]) -> Result<CursorLookup> {
        let position = decode::<StickyIndex>("cursor", cursor)?;
        let txn = lock::read(&self.doc)?;
        if self.observer.inbox.has_changes() {
            return Ok(CursorLookup::Behind);
        }
        let found = catch_panic("cursor", || Ok(position.get_offset(&txn)))?;
        let Some(found) = found else { return Ok(CursorLookup::Nowhere) };
        Ok(CursorLookup::At(container_id(&found.branch, Kind::Text), found.index as usize))
    }

    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.ensure_keeps_history()?;
        let txn = lock::read(&self.doc)?;
        if has_changes_past_a_gap(&txn)? {
            return Err(Error::new(
                ErrorKind::NotFound,
                "an earlier update has not arrived, so this version cannot be named yet",
            ));
        }
        Ok(txn.snapshot().encode_v1())
    }

    fn read_at(&self, checkpoint: &[u8]) -> Result<Container> {
        self.ensure_keeps_history()?;
        let snapshot = decode_checkpoint(checkpoint)?;
        let txn = lock::read(&self.doc)?;
        let present = txn.state_vector();
        if snapshot.state_map.iter().any(|(client, clock)| present.get(client) < *clock) {
            return Err(Error::new(
                ErrorKind::NotFound,
                "this peer does not have all the changes up to that version",
            ));
        }
        catch_panic("checkpoint", || {
            let mut encoder = EncoderV1::new();
            txn.encode_state_from_snapshot(&snapshot, &mut encoder).map_err(unreadable_update)?;
            let past = Doc::with_options(Options {
                offset_kind: self.doc.offset_kind(),
                cleanup_formatting: false,
                ..Options::default()
            });
            let update = decode("update", &encoder.to_vec())?;
            past.transact_mut().apply_update(update).map_err(unreadable_update)?;
            roots::read_scope(&self.observer.scope, &past.transact_mut())
        })
    }

    fn name_checkpoint(&self, name: &str, checkpoint: Option<&[u8]>) -> Result<()> {
        let mut txn = lock::write(&self.doc, &self.observer.own_origin)?;
        let versions = txn.get_or_insert_map(VERSIONS_ROOT);
        if let Some(bytes) = checkpoint {
            versions.insert(&mut txn, name, Any::Buffer(bytes.into()));
        } else {
            versions.remove(&mut txn, name);
        }
        Ok(())
    }

    fn named_checkpoints(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let txn = lock::read(&self.doc)?;
        let Some(versions) = txn.get_map(VERSIONS_ROOT) else { return Ok(Vec::new()) };
        let mut named = Vec::new();
        for (name, value) in versions.iter(&txn) {
            if let Out::Any(Any::Buffer(bytes)) = value {
                named.push((name.to_owned(), bytes.to_vec()));
            }
        }
        Ok(named)
    }
}

/// yrs 0.28.2 applies changes past a gap in their author's clocks, but a snapshot ends at the gap.
/// Only an export shows that there is one.
fn has_changes_past_a_gap(txn: &impl ReadTxn) -> Result<bool> {
    let everything: Update = decode("document", &txn.encode_diff_v1(&StateVector::default()))?;
    let applied = everything.insertions(true);
    let known = txn.state_vector();
    Ok(applied
        .iter()
        .any(|(author, clocks)| clocks.iter().any(|range| range.end > known.get(author))))
}
