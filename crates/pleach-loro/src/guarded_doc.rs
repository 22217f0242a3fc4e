//! A wrapper that guards against two ways in which Loro 1.17.1 ends the process.
//!
//! A panic inside Loro poisons its locks. Every later call then panics, and so does dropping the
//! document: see <https://github.com/loro-dev/loro/issues/1068>. And a deep document overflows the
//! stack, as `stack.rs` explains.

use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};

use loro::{ImportStatus, LoroDoc, LoroResult};
use parking_lot::Mutex;

use crate::roots::check_name;
use crate::stack::with_room_for;
use crate::validate::{Rules, Summary, count_operations, validate};

/// An update with fewer operations cannot nest containers deeper than any thread has stack for.
const FEW_OPERATIONS: usize = 256;

/// A document that can be dropped even when it is poisoned, and that gives Loro enough stack.
pub struct GuardedDoc {
    doc: Option<LoroDoc>,
    /// This is `None` when it must be counted again, because other code has had the document.
    pending: Mutex<Option<Pending>>,
}

/// An upper bound on the operations that wait for earlier updates. Any import may apply them.
#[derive(Clone, Copy, Default)]
struct Pending {
    operations: usize,
    tree_operations: usize,
}

impl Pending {
    fn plus(self, update: &Summary) -> Self {
        Self {
            operations: self.operations.saturating_add(update.operations),
            tree_operations: self.tree_operations.saturating_add(update.tree_operations),
        }
    }
}

impl GuardedDoc {
    /// Whether every call on it would panic.
    pub fn is_poisoned(&self) -> bool {
        let try_locks = || {
            self.get_pending_txn_len();
            self.oplog_vv();
            self.state_frontiers();
        };
        catch_unwind(AssertUnwindSafe(try_locks)).is_err()
    }

    /// Runs work that may go through any of the document, with stack enough for its depth.
    pub fn with_stack<R>(&self, work: impl FnOnce() -> R) -> R {
        with_room_for(count_operations(&self.oplog_vv()), work)
    }

    /// Like [`GuardedDoc::with_stack`], for the user's code, which may import whatever it likes.
    pub(crate) fn with_user_code<R>(&self, work: impl FnOnce(&LoroDoc) -> R) -> R {
        let result = self.with_stack(|| work(self));
        *self.pending.lock() = None;
        result
    }

    /// Runs work that may go through the document and the update of this summary.
    ///
    /// A new stack costs more than a small import does. Loro looks at the depth of a tree only when
    /// that tree changes, so most imports do without.
    pub fn with_stack_for<R>(&self, update: &Summary, work: impl FnOnce() -> R) -> R {
        let arriving = self.pending().plus(update);
        let is_small = arriving.tree_operations == 0 && arriving.operations < FEW_OPERATIONS;
        if is_small && !update.is_snapshot {
            return work();
        }
        with_room_for(count_operations(&self.oplog_vv()).saturating_add(arriving.operations), work)
    }

    /// Imports bytes that [`validate`] has passed.
    pub fn import_validated(
        &self,
        update: &[u8],
        summary: &Summary,
        origin: &str,
    ) -> LoroResult<ImportStatus> {
        // Loro 1.17.1 has a special path for an update that only sets values in root maps which are
        // new to the document. With thousands of authors it takes several times as long, so the
        // root is asked for first.
        if let Some(name) = summary.root_map.as_deref()
            && check_name(name).is_ok()
        {
            self.get_map(name);
        }
        let status = self.with_stack_for(summary, || self.import_with(update, origin))?;
        let mut pending = self.pending.lock();
        if status.pending.is_some()
            && let Some(pending) = &mut *pending
        {
            *pending = pending.plus(summary);
        }
        Ok(status)
    }

    /// Imports operations that we have made ourselves, which may let pending ones be applied.
    pub(crate) fn import_own(&self, update: &[u8], origin: &str) -> LoroResult<ImportStatus> {
        self.with_stack_for(&Summary::default(), || self.import_with(update, origin))
    }

    fn pending(&self) -> Pending {
        if let Some(pending) = *self.pending.lock() {
            return pending;
        }
        let update = self.export_pending_updates().ok().flatten();
        let summary = update.and_then(|update| validate(&update, Rules::default()).ok());
        let pending = Pending::default().plus(&summary.unwrap_or_default());
        *self.pending.lock() = Some(pending);
        pending
    }
}

impl From<LoroDoc> for GuardedDoc {
    fn from(doc: LoroDoc) -> Self {
        Self { doc: Some(doc), pending: Mutex::new(None) }
    }
}

impl Deref for GuardedDoc {
    type Target = LoroDoc;

    fn deref(&self) -> &LoroDoc {
        self.doc.as_ref().expect("it is taken only to be dropped")
    }
}

impl Drop for GuardedDoc {
    fn drop(&mut self) {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(self.doc.take())));
    }
}
