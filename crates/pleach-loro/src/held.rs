//! Holding a document that a bad update may poison.
//!
//! A panic inside Loro poisons its locks. Every later call then panics, and so does dropping it.

use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};

use loro::LoroDoc;

/// A document that can always be dropped.
pub struct HeldDoc(Option<LoroDoc>);

impl HeldDoc {
    /// Whether every call on it would panic.
    pub fn is_poisoned(&self) -> bool {
        let try_locks = || (self.get_pending_txn_len(), self.oplog_vv(), self.state_frontiers());
        catch_unwind(AssertUnwindSafe(try_locks)).is_err()
    }
}

impl From<LoroDoc> for HeldDoc {
    fn from(doc: LoroDoc) -> Self {
        Self(Some(doc))
    }
}

impl Deref for HeldDoc {
    type Target = LoroDoc;

    fn deref(&self) -> &LoroDoc {
        self.0.as_ref().expect("it is taken only to be dropped")
    }
}

impl Drop for HeldDoc {
    fn drop(&mut self) {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(self.0.take())));
    }
}
