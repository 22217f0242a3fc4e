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
    Any, Assoc, ClientID, Doc, Map, Options, Out, ReadTxn, StateVector, StickyIndex, Transact,
    TransactionMut, Update, WriteTxn,
};

use crate::intake::{Intake, decode, decode_checkpoint, guarded, integrate};
use crate::observe::Observer;
use crate::roots::Scope;
use crate::update::invalid;
use crate::values::{branch_id, container_id, find};
use crate::{Target, authored, canonical, lock, write};

/// The origin of imports, for users' own observers of the document.
const IMPORT_ORIGIN: &str = "imported";

struct Yjs {
    doc: Doc,
    observer: Arc<Observer>,
    intake: Mutex<Intake>,
    importing: yrs::Origin,
    /// Peers' waiting updates that an edit took out of the document, and could not yet put back.
    set_aside: Mutex<Vec<Update>>,
}

pub(crate) fn connect(doc: &Doc, target: Target, setup: Setup) -> Result<Box<dyn Engine>> {
    Ok(Box::new(Yjs {
        doc: doc.clone(),
        intake: Mutex::default(),
        importing: IMPORT_ORIGIN.into(),
        set_aside: Mutex::default(),
        observer: Observer::new(Scope::new(target, &setup), setup.inbox),
    }))
}

impl Drop for Yjs {
    fn drop(&mut self) {
        let set_aside = std::mem::take(self.set_aside.get_mut());
        if set_aside.is_empty()
            && let Ok(txn) = self.doc.try_transact_mut_with(self.observer.own.clone())
        {
            return self.observer.stop(&txn);
        }
        // The lock may be this thread's own. Without a thread the callbacks stay, and do nothing.
        let doc = self.doc.clone();
        let observer = self.observer.clone();
        let _ = std::thread::Builder::new().spawn(move || {
            let mut txn = doc.transact_mut_with(IMPORT_ORIGIN);
            observer.stop(&txn);
            put_back(&mut txn, set_aside);
        });
    }
}

/// These updates are no part of the edit that set them aside, so their faults are not its result.
fn put_back(txn: &mut TransactionMut<'_>, set_aside: Vec<Update>) {
    for update in set_aside {
        let _ = integrate(txn, update);
    }
}

impl Yjs {
    /// If the document stays locked, the updates are kept for the next call.
    fn put_back_set_aside(&self) -> Result<()> {
        if self.set_aside.lock().is_empty() {
            return Ok(());
        }
        let mut txn = lock::write(&self.doc, &self.importing)?;
        let set_aside = std::mem::take(&mut *self.set_aside.lock());
        put_back(&mut txn, set_aside);
        Ok(())
    }

    fn ensure_keeps_history(&self) -> Result<()> {
        match self.doc.skip_gc() {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Unsupported,
                "history needs a Yjs document with garbage collection off: set `skip_gc`",
            )),
        }
    }
}

impl Engine for Yjs {
    fn kind(&self) -> pleach::Engine {
        pleach::Engine::Yjs
    }

    fn read(&self) -> Result<Container> {
        let txn = lock::write(&self.doc, &self.observer.own)?;
        write::Transaction { txn, observer: &self.observer, set_aside: Vec::new() }.read()
    }

    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()> {
        let txn = lock::write(&self.doc, &self.observer.own)?;
        let mut transaction =
            write::Transaction { txn, observer: &self.observer, set_aside: Vec::new() };
        let result = write(&mut transaction);
        let write::Transaction { txn, set_aside, .. } = transaction;
        drop(txn);
        self.set_aside.lock().extend(set_aside);
        // The edit has been made, so it must not fail here. `tend` tries again.
        if self.put_back_set_aside().is_err() {
            self.observer.inbox.wake();
        }
        result
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let origin = if origin == Origin::Local { &self.observer.seeding } else { &self.importing };
        self.put_back_set_aside()?;
        let mut txn = lock::write(&self.doc, origin)?;
        let mut intake = self.intake.lock();
        let checked = intake.check(&txn, update)?;
        intake.apply(&mut txn, checked)
    }

    fn is_missing_updates(&self) -> Result<bool> {
        self.put_back_set_aside()?;
        let txn = lock::read(&self.doc)?;
        Ok(self.intake.lock().is_missing_updates(&txn))
    }

    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>> {
        self.put_back_set_aside()?;
        let txn = lock::read(&self.doc)?;
        self.intake.lock().export(&txn, since)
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

    fn tend(&self) -> Result<()> {
        self.put_back_set_aside()?;
        match self.observer.left_waiting.swap(false, Ordering::SeqCst) {
            true => integrate(&mut lock::write(&self.doc, &self.importing)?, Update::new()),
            false => Ok(()),
        }
    }

    fn seed_update(&self, seed: &mut Seed<'_>) -> Result<Vec<u8>> {
        canonical::seed(seed)
    }

    fn encode_cursor(&self, text: &ContainerId, offset: usize) -> Result<Option<Vec<u8>>> {
        let txn = lock::read(&self.doc)?;
        if self.observer.inbox.has_changes() {
            return Ok(None);
        }
        let position = StickyIndex::at(
            &txn,
            find(&txn, branch_id(text).as_ref())?,
            offset as u32,
            Assoc::After,
        );
        position
            .map(|position| Some(position.encode_v1()))
            .ok_or_else(|| Error::new(ErrorKind::OutOfRange, "the cursor is past the end"))
    }

    fn decode_cursor(&self, cursor: &[u8]) -> Result<CursorLookup> {
        let position = decode::<StickyIndex>("cursor", cursor)?;
        let txn = lock::read(&self.doc)?;
        if self.observer.inbox.has_changes() {
            return Ok(CursorLookup::Behind);
        }
        let found = guarded("cursor", || Ok(position.get_offset(&txn)))?;
        Ok(found.map_or(CursorLookup::Nowhere, |found| {
            CursorLookup::At(container_id(&found.branch, Kind::Text), found.index as usize)
        }))
    }

    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.ensure_keeps_history()?;
        let txn = lock::read(&self.doc)?;
        // yrs applies changes past a gap in their author's, but a snapshot ends at the gap. Only an
        // export shows that there is one.
        let applied = decode::<Update>("document", &txn.encode_diff_v1(&StateVector::default()))?
            .insertions(true);
        let known = txn.state_vector();
        if applied
            .iter()
            .any(|(author, clocks)| clocks.iter().any(|range| range.end > known.get(author)))
        {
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
        guarded("checkpoint", || {
            let mut encoder = EncoderV1::new();
            txn.encode_state_from_snapshot(&snapshot, &mut encoder).map_err(invalid)?;
            let past = Doc::with_options(Options {
                offset_kind: self.doc.offset_kind(),
                cleanup_formatting: false,
                ..Options::default()
            });
            past.transact_mut()
                .apply_update(decode("update", &encoder.to_vec())?)
                .map_err(invalid)?;
            self.observer.scope.read(&past.transact_mut())
        })
    }

    fn name_checkpoint(&self, name: &str, checkpoint: Option<&[u8]>) -> Result<()> {
        let mut txn = lock::write(&self.doc, &self.observer.own)?;
        let versions = txn.get_or_insert_map(VERSIONS_ROOT);
        match checkpoint {
            Some(bytes) => drop(versions.insert(&mut txn, name, Any::Buffer(bytes.into()))),
            None => drop(versions.remove(&mut txn, name)),
        }
        Ok(())
    }

    fn named_checkpoints(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let txn = lock::read(&self.doc)?;
        let Some(versions) = txn.get_map(VERSIONS_ROOT) else { return Ok(Vec::new()) };
        let named = |(name, out): (&str, Out)| {
            if let Out::Any(Any::Buffer(bytes)) = out {
                Some((name.to_owned(), bytes.to_vec()))
            } else {
                None
            }
        };
        Ok(versions.iter(&txn).filter_map(named).collect())
    }
}
