//! Collecting the parts of a server's Yjs catch-up, so that a store takes it as one change and its
//! effects never see half an edit.

use bytes::Bytes;
use pleach_yjs::__raw::join_parts;

use super::MAX_MESSAGE_BYTES;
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
            return Err(Malformed("the catch-up is too large".into()));
        }
        self.updates.push(update);
        Ok(())
    }

    /// The updates to import. Before the catch-up itself may be live ones, which it repeats.
    pub fn finish(mut self, step_two: Bytes) -> Result<Vec<Bytes>, Malformed> {
        self.push(step_two)?;
        if self.updates.len() == 1 {
            return Ok(self.updates);
        }
        let (count, joined) =
            join_parts(&self.updates).map_err(|error| Malformed(error.to_string()))?;
        self.updates.truncate(self.updates.len() - count);
        // A live update may rest on the catch-up, so it goes after it.
        self.updates.insert(0, joined.into());
        Ok(self.updates)
    }
}
