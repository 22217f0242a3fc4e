//! Taking in updates from outside, and giving out what others lack.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach::{Error, ErrorKind, Result};
use smallvec::SmallVec;
use yrs::updates::decoder::Decode;
use yrs::{ClientID, ReadTxn, Snapshot, StateVector, TransactionMut, Update, WriteTxn};

use crate::canonical::ItemId;
use crate::nesting::Nesting;
use crate::originals::{Original, Originals, find_originals};
use crate::stand_in::{stand_in_for, with_stand_ins};
use crate::update::{
    Block, ContentKind, MAX_NESTING, invalid, is_whole_state_vector, screen, split_into_parts,
};

/// What must be remembered about the updates that one document has been given.
pub struct Intake {
    limit: usize,
    nesting: Nesting,
    /// The highest clock seen from each author. yrs applies changes past a gap in an author's, but
    /// then neither says that anything is missing nor exports them.
    clocks: HashMap<u64, u32>,
    originals: Originals,
    has_xml: bool,
}

/// An update that is safe to apply.
pub struct CheckedUpdate {
    update: Update,
    originals: Vec<(ItemId, Original)>,
}

impl CheckedUpdate {
    /// Whether it has neither items nor deletions.
    pub fn is_empty(&self) -> bool {
        self.update.is_empty()
    }
}

impl Default for Intake {
    fn default() -> Self {
        Self {
            limit: MAX_NESTING,
            nesting: Nesting::default(),
            clocks: HashMap::new(),
            originals: Originals::default(),
            has_xml: false,
        }
    }
}

impl Intake {
    /// Lowers how deep containers and values may nest.
    pub fn limit_nesting(&mut self, levels: usize) {
        self.limit = levels.min(MAX_NESTING);
    }

    /// Decodes an update if it is safe to. The document is not changed.
    pub fn check(&mut self, txn: &impl ReadTxn, bytes: &[u8]) -> Result<CheckedUpdate> {
        let mut containers = 0;
        let mut has_xml = false;
        let mut ends = SmallVec::<[(u64, u32); 2]>::new();
        let mut originals = Vec::new();
        let update = screen_and_decode(bytes, self.limit, |block| {
            containers += usize::from(block.kind == ContentKind::Container);
            has_xml |= block.makes_xml();
            match ends.last_mut() {
                Some((author, end)) if *author == block.author => *end = block.clocks.end,
                _ => ends.push((block.author, block.clocks.end)),
            }
            find_originals(block, &mut originals)
        })?;
        self.nesting.admit(txn, bytes, containers, self.limit)?;
        self.has_xml |= has_xml;
        for (author, end) in ends {
            self.clocks.entry(author).and_modify(|clock| *clock = end.max(*clock)).or_insert(end);
        }
        Ok(CheckedUpdate { update, originals })
    }

    /// If this fails, the document may have a part of the update.
    pub fn apply(&self, txn: &mut TransactionMut<'_>, checked: CheckedUpdate) -> Result<()> {
        let applied = integrate(txn, checked.update);
        self.originals.keep(txn, checked.originals);
        applied
    }

    /// Whether some change is waiting for an earlier one, or has been applied ahead of one.
    pub fn is_missing_updates(&self, txn: &impl ReadTxn) -> bool {
        txn.has_missing_updates() || {
            let known = txn.state_vector();
            self.clocks.keys().any(|&author| self.has_gap(&known, ClientID::new(author)))
        }
    }

    /// What a peer with this state vector lacks, or everything.
    pub fn export(&self, txn: &impl ReadTxn, since: Option<&[u8]>) -> Result<Vec<u8>> {
        let since: StateVector = since.map(decode_state_vector).transpose()?.unwrap_or_default();
        let known = txn.state_vector();
        let whole = since.iter().filter(|(author, _)| !self.has_gap(&known, **author));
        let since = whole.map(|(author, clock)| (*author, *clock)).collect();
        let update = guarded("state vector", || Ok(txn.encode_state_as_update_v1(&since)))?;
        self.originals.restore(txn, update)
    }

    /// The same as [`export`](Self::export), in parts that a slow connection can carry.
    pub fn export_in_parts(
        &self,
        txn: &impl ReadTxn,
        since: Option<&[u8]>,
    ) -> Result<Vec<Vec<u8>>> {
        split_into_parts(self.export(txn, since)?, self.has_xml)
    }

    fn has_gap(&self, known: &StateVector, author: ClientID) -> bool {
        self.clocks.get(&author.get()).is_some_and(|&clock| clock > known.get(&author))
    }
}

/// Decodes an update to look at, if it is safe to.
pub fn decode_update(bytes: &[u8]) -> Result<Update> {
    screen_and_decode(bytes, MAX_NESTING, |_| Ok(()))
}

fn screen_and_decode(
    bytes: &[u8],
    limit: usize,
    mut visit: impl FnMut(&Block<'_>) -> Result<()>,
) -> Result<Update> {
    let mut needs_stand_ins = false;
    screen(bytes, limit, |block| {
        needs_stand_ins |= stand_in_for(&block, limit)?.is_some();
        visit(&block)
    })?;
    if needs_stand_ins {
        return decode("update", &with_stand_ins(bytes, limit)?);
    }
    decode("update", bytes)
}

/// yrs can note the wrong author as the one that waiting updates lack, and then never tries them
/// again. So they are tried here, for as long as that brings any in.
pub(crate) fn integrate(txn: &mut TransactionMut<'_>, update: Update) -> Result<()> {
    guarded("update", || {
        txn.apply_update(update).map_err(invalid)?;
        while let Some(waiting) = txn.prune_pending() {
            let before = txn.insert_set().clone();
            txn.apply_update(waiting).map_err(invalid)?;
            if *txn.insert_set() == before {
                break;
            }
        }
        Ok(())
    })
}

/// yrs can panic on bytes that are well formed but make no sense.
pub(crate) fn guarded<R>(what: &str, run: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::InvalidBytes, format!("yrs could not use the {what}")))
    })
}

fn decode_state_vector(bytes: &[u8]) -> Result<StateVector> {
    decode_if(is_whole_state_vector(bytes, false), "state vector", bytes)
}

pub(crate) fn decode_checkpoint(bytes: &[u8]) -> Result<Snapshot> {
    decode_if(is_whole_state_vector(bytes, true), "checkpoint", bytes)
}

fn decode_if<T: Decode>(is_whole: bool, what: &str, bytes: &[u8]) -> Result<T> {
    if !is_whole {
        let cause = format!("not a Yjs {what}: it is cut short, or a number is out of range");
        return Err(Error::new(ErrorKind::InvalidBytes, cause));
    }
    decode(what, bytes)
}

pub(crate) fn decode<T: Decode>(what: &str, bytes: &[u8]) -> Result<T> {
    guarded(what, || {
        T::decode_v1(bytes).map_err(|error| {
            Error::new(ErrorKind::InvalidBytes, format!("not a Yjs {what}: {error}"))
        })
    })
}
