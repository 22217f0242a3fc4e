//! Tells a peer that its updates are on this disk, once they are.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::Result;
use crate::state::ClientState;

/// A later receipt covers an earlier one, so only this many need to wait while the disk fails.
const MAX_WAITING: usize = 64;

/// The receipts that a peer has asked for, oldest first.
#[derive(Default)]
pub(super) struct Receipts(VecDeque<Waiting>);

struct Waiting {
    frame: Bytes,
    /// The number of the update that must be stored first. It is not known while any update waits for
    /// an earlier one, because such an update is neither numbered nor stored.
    after_update: Option<u64>,
}

impl Receipts {
    pub fn add(&mut self, frame: Bytes) {
        self.0.truncate(MAX_WAITING - 1);
        self.0.push_back(Waiting { frame, after_update: None });
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes the receipts that can now be sent, and returns the latest of them.
    pub fn take_due(&mut self, state: &ClientState) -> Result<Option<Bytes>> {
        let has_unnumbered = self.0.back().is_some_and(|last| last.after_update.is_none());
        if has_unnumbered && !state.replica.is_missing_updates()? {
            let latest = state.replica.__tally()?.any;
            for waiting in &mut self.0 {
                waiting.after_update.get_or_insert(latest);
            }
        }
        let progress = state.status.progress();
        // A client that has been dropped no longer counts its updates, so the numbers would be wrong.
        if progress.closed {
            return Ok(None);
        }
        let is_due = |waiting: &mut Waiting| {
            waiting.after_update.is_some() && waiting.after_update <= progress.stored
        };
        let mut latest_due = None;
        while let Some(waiting) = self.0.pop_front_if(is_due) {
            latest_due = Some(waiting.frame);
        }
        Ok(latest_due)
    }
}
