//! Finding out whether the document can be used from here.
//!
//! Loro runs an import's callbacks under a lock that every write needs, and offers no way to try
//! that lock. A call from such a callback would wait for itself for ever.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use loro::{Frontiers, LoroDoc};
use parking_lot::Mutex;
use pleach::{Error, ErrorKind, Result};

const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Gate {
    /// The document's version when it was last known to be free.
    free_at: Mutex<Frontiers>,
}

impl Gate {
    pub fn new(doc: &LoroDoc) -> Self {
        Self { free_at: Mutex::new(doc.state_frontiers()) }
    }

    /// If the version has not moved, no import can be running callbacks. If it has, another thread
    /// tries the lock in our place.
    pub fn pass(&self, doc: &LoroDoc) -> Result<()> {
        let now = doc.state_frontiers();
        if *self.free_at.lock() == now {
            return Ok(());
        }
        let (sender, done) = mpsc::channel();
        let doc = doc.clone();
        // Where there are no threads the sender is dropped, and we go on unchecked.
        let _ = std::thread::Builder::new().spawn(move || sender.send(doc.get_pending_txn_len()));
        if done.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            let cause = format!(
                "the document stayed locked for {PATIENCE:?}; is this call inside one of its callbacks?"
            );
            return Err(Error::new(ErrorKind::Busy, cause));
        }
        *self.free_at.lock() = now;
        Ok(())
    }

    /// Says that the present version is the store's own doing.
    pub fn reopen(&self, doc: &LoroDoc) {
        *self.free_at.lock() = doc.state_frontiers();
    }
}
