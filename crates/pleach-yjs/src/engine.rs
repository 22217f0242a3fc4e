//! A Yjs document as a store's engine.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use pleach::__binding::{
    Container, ContainerId, CursorLookup, Engine, Kind, Seed, Setup, VERSIONS_ROOT, Writer,
};
use pleach::{Error, ErrorKind, Origin, Result};
use yrs::updates::encoder::{Encode, Encoder, EncoderV1};
use yrs::{
    Any, Assoc, Doc, Map, Options, Out, ReadTxn, StateVector, StickyIndex, Transact, Update,
    WriteTxn,
};

use crate::intake::{Intake, decode, decode_checkpoint, guarded, integrate};
use crate::observe::Observer;
use crate::roots::Scope;
use crate::screen::invalid;
use crate::values::{branch_id, container_id, find};
use crate::{Target, canonical, lock, write};

/// The origin of imports, for users' own observers of the document.
const IMPORT_ORIGIN: &str = "imported";

struct Yjs {
    doc: Doc,
    observer: Arc<Observer>,
    intake: Mutex<Intake>,
    importing: yrs::Origin,
}

pub(crate) fn connect(doc: &Doc, target: Target, setup: Setup) -> Result<Box<dyn Engine>> {
    Ok(Box::new(Yjs {
        doc: doc.clone(),
        intake: Mutex::default(),
        importing: IMPORT_ORIGIN.into(),
        observer: Observer::new(Scope::new(target, &setup), setup.inbox),
    }))
}

impl Drop for Yjs {
    fn drop(&mut self) {
        if let Ok(txn) = self.doc.try_transact_mut_with(self.observer.own.clone()) {
            return self.observer.stop(&txn);
        }
        // The lock may be this thread's own. Without a thread the callbacks stay, and do nothing.
        let (doc, observer) = (self.doc.clone(), self.observer.clone());
        let _ = std::thread::Builder::new()
            .spawn(move || observer.stop(&doc.transact_mut_with(observer.own.clone())));
    }
}

impl Yjs {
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
        // This thread held the lock a moment ago, so the wait is not for itself; and to give up
        // would lose the updates.
        for update in set_aside {
            let mut txn = self.doc.transact_mut_with(IMPORT_ORIGIN);
            // They are no part of the edit, so their faults are not its result.
            let _ = integrate(&mut txn, update);
        }
        result
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let origin = if origin == Origin::Local { &self.observer.seeding } else { &self.importing };
        let mut txn = lock::write(&self.doc, origin)?;
        let update = self.intake.lock().check(&txn, update)?;
        integrate(&mut txn, update)
    }

    fn is_missing_updates(&self) -> Result<bool> {
        Ok(self.intake.lock().is_missing_updates(&lock::read(&self.doc)?))
    }

    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>> {
        self.intake.lock().export(&lock::read(&self.doc)?, since)
    }

    fn is_mergeable(&self, parent: &ContainerId, key: &str, child: &ContainerId) -> bool {
        let ContainerId::Made { kind, .. } = child else { return false };
        canonical::container(parent, key, None, *kind).is_ok_and(|(id, _)| id == *child)
    }

    fn version(&self) -> Result<Vec<u8>> {
        Ok(lock::read(&self.doc)?.state_vector().encode_v1())
    }

    fn tend(&self) -> Result<()> {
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
        let (position, txn) = (decode::<StickyIndex>("cursor", cursor)?, lock::read(&self.doc)?);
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
        let (applied, known) = (
            decode::<Update>("document", &txn.encode_diff_v1(&StateVector::default()))?
                .insertions(true),
            txn.state_vector(),
        );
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
        let (snapshot, txn) = (decode_checkpoint(checkpoint)?, lock::read(&self.doc)?);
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
            self.observer.scope.read(&past.transact())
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
