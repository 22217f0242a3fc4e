//! Telling a peer that its updates are on this disk, once they are.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::Result;
use crate::hub::Hub;
use crate::status::Progress;

/// A later receipt covers an earlier one, so while the disk fails only so many need wait.
const MOST_WAITING: usize = 64;

/// Each with the number of the update that it waits for. That is not known while any update waits
/// for an earlier one, since such an update is neither numbered nor stored.
#[derive(Default)]
pub(crate) struct Receipts(VecDeque<(Bytes, Option<u64>)>);

impl Receipts {
    pub fn add(&mut self, receipt: Bytes) {
        self.0.truncate(MOST_WAITING - 1);
        self.0.push_back((receipt, None));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The latest of those that can now be sent.
    pub fn take_due(&mut self, hub: &Hub) -> Result<Option<Bytes>> {
        if matches!(self.0.back(), Some((_, None))) && !hub.replica.is_missing_updates()? {
            let latest = hub.replica.__tally()?.any;
            self.0.iter_mut().for_each(|(_, number)| _ = number.get_or_insert(latest));
        }
        // A client that has been dropped no longer counts its updates, so the numbers would lie.
        let Progress { stored, closed: false, .. } = *hub.progress.borrow() else {
            return Ok(None);
        };
        let due = || self.0.pop_front_if(|(_, number)| number.is_some() && *number <= stored);
        Ok(std::iter::from_fn(due).last().map(|(receipt, _)| receipt))
    }
}
