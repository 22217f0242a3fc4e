//! Collects the parts of a server's Yjs catch-up, so that a store imports it as one change and its
//! effects never see half an edit.

use bytes::Bytes;
use pleach_yjs::__raw::join_parts;

use crate::MAX_MESSAGE_BYTES;
use crate::wire::Malformed;

/// The updates that have come since step 1 was sent.
#[derive(Default)]
pub(super) struct CatchUpParts {
    updates: Vec<Bytes>,
    bytes: usize,
}

impl CatchUpParts {
    pub fn push(&mut self, update: Bytes) -> Result<(), Malformed> {
        self.bytes += update.len();
        if self.bytes > MAX_MESSAGE_BYTES {
            return Err(Malformed::new("the catch-up is too large"));
        }
        self.updates.push(update);
        Ok(())
    }

    /// Returns the updates to import. Live updates may have arrived before the catch-up, which
    /// repeats them.
    pub fn finish(mut self, step_two: Bytes) -> Result<Vec<Bytes>, Malformed> {
        self.push(step_two)?;
        if self.updates.len() == 1 {
            return Ok(self.updates);
        }
        let (count, joined) = join_parts(&self.updates).map_err(Malformed::caused_by)?;
        self.updates.truncate(self.updates.len() - count);
        // A live update may build on the catch-up, so the catch-up goes first.
        self.updates.insert(0, joined.into());
        Ok(self.updates)
    }
}
