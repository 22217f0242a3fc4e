//! Importing updates into a document, and exporting what a peer lacks.

use std::collections::HashMap;

use pleach::Result;
use smallvec::SmallVec;
use yrs::{ClientID, ReadTxn, StateVector, TransactionMut, Update};

use crate::decode::{catch_panic, decode_state_vector, validate_and_decode};
use crate::item_ids::ItemId;
use crate::nesting::Nesting;
use crate::originals::{Original, Originals, find_originals};
use crate::pending::apply_and_retry;
use crate::update::{ContentKind, MAX_NESTING, split_into_parts};

/// Checks and applies one document's updates, and remembers what its exports need to know of them.
pub struct Importer {
    limit: usize,
    nesting: Nesting,
    /// The highest clock seen from each author. yrs 0.28.2 applies changes past a gap in an
    /// author's clocks, but then neither says that anything is missing nor exports them.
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

impl Default for Importer {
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

impl Importer {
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
        let update = validate_and_decode(bytes, self.limit, |block| {
            containers += usize::from(block.kind == ContentKind::Container);
            has_xml |= block.makes_xml();
            match ends.last_mut() {
                Some((author, end)) if *author == block.author => *end = block.clocks.end,
                _ => ends.push((block.author, block.clocks.end)),
            }
            find_originals(block, &mut originals)
        })?;
        self.nesting.check(txn, bytes, containers, self.limit)?;
        self.has_xml |= has_xml;
        for (author, end) in ends {
            let highest = self.clocks.entry(author).or_default();
            *highest = end.max(*highest);
        }
        Ok(CheckedUpdate { update, originals })
    }

    /// Applies a checked update. If this fails, the document may have a part of the update.
    pub fn apply(&self, txn: &mut TransactionMut<'_>, checked: CheckedUpdate) -> Result<()> {
        let applied = apply_and_retry(txn, checked.update);
        self.originals.keep(txn, checked.originals);
        applied
    }

    /// Whether some change is waiting for an earlier one, or has been applied ahead of one.
    pub fn is_missing_updates(&self, txn: &impl ReadTxn) -> bool {
        if txn.has_missing_updates() {
            return true;
        }
        let known = txn.state_vector();
        self.clocks.keys().any(|&author| self.has_gap(&known, ClientID::new(author)))
    }

    /// Encodes what a peer with the state vector `since` lacks, or everything if there is none.
    pub fn export(&self, txn: &impl ReadTxn, since: Option<&[u8]>) -> Result<Vec<u8>> {
        let since = match since {
            Some(bytes) => decode_state_vector(bytes)?,
            None => StateVector::default(),
        };
        let known = txn.state_vector();
        // An author with a gap is exported from the start, or yrs would leave out what follows the
        // gap.
        let without_gaps = since.iter().filter(|(author, _)| !self.has_gap(&known, **author));
        let since = without_gaps.map(|(author, clock)| (*author, *clock)).collect();
        let update = catch_panic("state vector", || Ok(txn.encode_state_as_update_v1(&since)))?;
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
