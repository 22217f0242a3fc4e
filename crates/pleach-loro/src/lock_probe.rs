//! Finding out whether this thread can lock the document.
//!
//! Loro 1.17.1 runs an import's callbacks under a lock that every write needs, and offers no way to
//! try that lock. A call from such a callback would wait for itself for ever.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use loro::{Frontiers, LoroDoc};
use parking_lot::Mutex;
use pleach::{Error, ErrorKind, Result};

const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct LockProbe {
    /// The document's version when it was last known to be unlocked.
    unlocked_at: Mutex<Frontiers>,
}

impl LockProbe {
    pub fn new(doc: &LoroDoc) -> Self {
        Self { unlocked_at: Mutex::new(doc.state_frontiers()) }
    }

    /// Fails if the document stays locked. While its version is unchanged, no import can be running
    /// callbacks. Otherwise a helper thread takes the lock, and this one waits for it with a
    /// timeout.
    pub fn ensure_unlocked(&self, doc: &LoroDoc) -> Result<()> {
        let now = doc.state_frontiers();
        if *self.unlocked_at.lock() == now {
            return Ok(());
        }
        let (sender, done) = mpsc::channel();
        let doc = doc.clone();
        // Where there are no threads the sender is dropped, and we go on unchecked.
        let _ = std::thread::Builder::new().spawn(move || sender.send(doc.get_pending_txn_len()));
        if done.recv_timeout(LOCK_TIMEOUT) == Err(RecvTimeoutError::Timeout) {
            let cause = format!(
                "the document stayed locked for {LOCK_TIMEOUT:?}; is this call inside one of its callbacks?"
            );
            return Err(Error::new(ErrorKind::Busy, cause));
        }
        *self.unlocked_at.lock() = now;
        Ok(())
    }

    /// Records that the store made the present version itself, so no import can be running
    /// callbacks.
    pub fn mark_unlocked(&self, doc: &LoroDoc) {
        *self.unlocked_at.lock() = doc.state_frontiers();
    }
}
