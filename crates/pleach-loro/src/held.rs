//! Holding a document that a bad update may poison, and that a deep one needs stack for.
//!
//! A panic inside Loro poisons its locks. Every later call then panics, and so does dropping it.

use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};

use loro::{ImportStatus, LoroDoc, LoroResult};
use parking_lot::Mutex;

use crate::roots::check_name;
use crate::screen::{Rules, Summary, count_operations, screen};
use crate::stack::with_room_for;

/// An update with fewer operations cannot nest containers deeper than any thread has stack for.
const FEW_OPERATIONS: usize = 256;

/// A document that can always be dropped.
pub struct HeldDoc {
    doc: Option<LoroDoc>,
    /// `None` if it has to be counted, since others have had the document.
    waiting: Mutex<Option<Waiting>>,
}

/// At least what waits for earlier updates. Any import may release it.
#[derive(Clone, Copy, Default)]
struct Waiting {
    operations: usize,
    tree_operations: usize,
}

impl Waiting {
    fn plus(self, update: &Summary) -> Self {
        Self {
            operations: self.operations.saturating_add(update.operations),
            tree_operations: self.tree_operations.saturating_add(update.tree_operations),
        }
    }
}

impl HeldDoc {
    /// Whether every call on it would panic.
    pub fn is_poisoned(&self) -> bool {
        let try_locks = || (self.get_pending_txn_len(), self.oplog_vv(), self.state_frontiers());
        catch_unwind(AssertUnwindSafe(try_locks)).is_err()
    }

    /// Runs work that may go through any of the document, with stack enough for its depth.
    pub fn with_stack<R>(&self, work: impl FnOnce() -> R) -> R {
        with_room_for(count_operations(&self.oplog_vv()), work)
    }

    /// Like [`HeldDoc::with_stack`], for the user's code, which may import whatever it likes.
    pub(crate) fn lend<R>(&self, work: impl FnOnce(&LoroDoc) -> R) -> R {
        let result = self.with_stack(|| work(self));
        *self.waiting.lock() = None;
        result
    }

    /// Runs work that may go through the document and the update of this summary.
    ///
    /// A new stack costs more than a small import does. Loro looks at the depth of a tree only when
    /// that tree changes, so most imports do without.
    pub fn with_stack_for<R>(&self, update: &Summary, work: impl FnOnce() -> R) -> R {
        let arriving = self.waiting().plus(update);
        let is_plain = arriving.tree_operations == 0 && arriving.operations < FEW_OPERATIONS;
        if is_plain && !update.is_snapshot {
            return work();
        }
        with_room_for(count_operations(&self.oplog_vv()).saturating_add(arriving.operations), work)
    }

    /// Imports bytes that [`screen`] has passed.
    pub fn import_screened(
        &self,
        update: &[u8],
        summary: &Summary,
        origin: &str,
    ) -> LoroResult<ImportStatus> {
        // Loro 1.17 has a special path for an update that only sets values in root maps which are
        // new to the document. With thousands of authors it takes several times as long.
        if let Some(name) = summary.root_map.as_deref().and_then(|name| check_name(name).ok()) {
            self.get_map(name);
        }
        let status = self.with_stack_for(summary, || self.import_with(update, origin))?;
        let mut waiting = self.waiting.lock();
        if status.pending.is_some() {
            *waiting = waiting.map(|waiting| waiting.plus(summary));
        }
        Ok(status)
    }

    /// Imports operations that we have made ourselves, which may release those that wait.
    pub(crate) fn import_own(&self, update: &[u8], origin: &str) -> LoroResult<ImportStatus> {
        self.with_stack_for(&Summary::default(), || self.import_with(update, origin))
    }

    fn waiting(&self) -> Waiting {
        if let Some(waiting) = *self.waiting.lock() {
            return waiting;
        }
        let update = self.export_pending_updates().ok().flatten();
        let summary = update.and_then(|update| screen(&update, Rules::default()).ok());
        *self.waiting.lock().insert(Waiting::default().plus(&summary.unwrap_or_default()))
    }
}

impl From<LoroDoc> for HeldDoc {
    fn from(doc: LoroDoc) -> Self {
        Self { doc: Some(doc), waiting: Mutex::new(None) }
    }
}

impl Deref for HeldDoc {
    type Target = LoroDoc;

    fn deref(&self) -> &LoroDoc {
        self.doc.as_ref().expect("it is taken only to be dropped")
    }
}

impl Drop for HeldDoc {
    fn drop(&mut self) {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(self.doc.take())));
    }
}
