//! Reassembles the updates that the Loro protocol sends in fragments.

use std::collections::HashMap;

use bytes::Bytes;

use super::BatchId;
use crate::presence::MAX_PRESENCE_MESSAGE_BYTES;
use crate::wire::Malformed;

const MAX_OPEN_BATCHES: usize = 16;

/// The updates that are arriving in fragments.
pub struct Fragments {
    open: HashMap<BatchId, Batch>,
    limit: u64,
}

struct Batch {
    /// The number of fragments that the header announced.
    count: u64,
    /// The number of bytes that the header announced.
    size: u64,
    received: u64,
    bytes: Vec<u8>,
}

impl Fragments {
    /// `limit` is the most bytes for all the open batches together.
    pub fn new(limit: usize) -> Self {
        Self { open: HashMap::new(), limit: limit as u64 }
    }

    /// Starts a batch of `count` fragments and `size` bytes. Returns false if there is no room for it.
    pub fn open(&mut self, id: BatchId, count: u64, size: u64) -> bool {
        let reserved: u64 = self.open.values().map(|batch| batch.size).sum();
        let fits = size <= self.limit - reserved && self.open.len() < MAX_OPEN_BATCHES;
        if fits {
            self.open.insert(id, Batch { count, size, received: 0, bytes: Vec::new() });
        }
        fits
    }

    /// Returns the update once it is whole. The fragments must come in order, as they do on a WebSocket.
    pub fn add(
        &mut self,
        id: BatchId,
        index: u64,
        fragment: &[u8],
    ) -> Result<Option<Bytes>, Malformed> {
        let mismatch = || Malformed::new("a fragment does not match its header");
        let batch = self.open.get_mut(&id).ok_or_else(mismatch)?;
        if batch.received != index {
            return Err(mismatch());
        }
        batch.received += 1;
        batch.bytes.extend_from_slice(fragment);
        let len = batch.bytes.len() as u64;
        let is_last = batch.received >= batch.count;
        if len > batch.size || (is_last && len < batch.size) {
            return Err(mismatch());
        }
        if !is_last {
            return Ok(None);
        }
        Ok(self.open.remove(&id).map(|batch| batch.bytes.into()))
    }
}

/// One presence message that is arriving in fragments. It does not count against the limit on updates.
#[derive(Default)]
pub struct PresenceFragments(Option<Fragments>);

impl PresenceFragments {
    /// Starts a message, and drops any earlier one. Returns false if the message is too large.
    pub fn open(&mut self, id: BatchId, count: u64, size: u64) -> bool {
        let fragments = self.0.insert(Fragments::new(MAX_PRESENCE_MESSAGE_BYTES));
        fragments.open(id, count, size)
    }

    /// Returns the message once it is whole. A fragment that does not belong to it drops the message.
    pub fn add(&mut self, id: BatchId, index: u64, fragment: &[u8]) -> Option<Bytes> {
        match self.0.as_mut()?.add(id, index, fragment) {
            Ok(whole) => whole,
            Err(_) => {
                self.0 = None;
                None
            }
        }
    }
}
