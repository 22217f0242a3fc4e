//! Refusing this store's own writes to a subtree.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::attachments;
use super::attachments::Attachment;
use crate::session::{AnyView, Extension, Session};
use crate::tree::{Cause, RollbackPoint};
use crate::{ErrorKind, Result};

/// While it lives, a write inside its node fails with [`ErrorKind::ReadOnly`], whether it comes from
/// an edit, an action, a patch or an undo. Peers' changes still arrive, and the node itself can still
/// be removed from its parent.
///
/// ```
/// let store = pleach::Store::new(vec![1])?;
/// let guard = store.read_only();
/// assert!(store.apply(vec![2]).is_err());
/// guard.allow(|| store.apply(vec![3]))?;
/// assert_eq!(store.get(), [3]);
/// # Ok::<(), pleach::Error>(())
/// ```
#[must_use = "the node can be written again once this is dropped"]
pub struct ReadOnly {
    guard: Arc<Guard>,
    attachment: Attachment,
}

#[derive(Default)]
struct Guard {
    allows_writes: AtomicBool,
}

impl ReadOnly {
    pub(crate) fn of(node: AnyView<'_>) -> Self {
        let guard = Arc::<Guard>::default();
        node.session.extension::<GuardCheck>();
        Self { attachment: attachments::attach(node, guard.clone(), None), guard }
    }

    /// Lets the writes that `write` makes through this guard. It holds the store meanwhile, so no
    /// other thread's get through, and the effects that they wake run afterwards.
    #[track_caller]
    pub fn allow<R>(&self, write: impl FnOnce() -> R) -> R {
        self.attachment.shared().runtime.batch(|| {
            let allowed_writes = self.guard.allows_writes.swap(true, Ordering::Relaxed);
            scopeguard::defer! {
                self.guard.allows_writes.store(allowed_writes, Ordering::Relaxed);
            }
            write()
        })
    }
}

/// Refuses each write that changes a node under a guard.
#[derive(Default)]
struct GuardCheck;

impl Extension for GuardCheck {
    fn check_write(&self, session: &Session<'_>, start: RollbackPoint) -> Result<()> {
        if !attachments::has_any::<Guard>(session) {
            return Ok(());
        }
        for record in session.transaction()?.records_since(start) {
            let node = record.change.node();
            if !matches!(record.cause, Cause::Bookkeeping) && is_guarded(session.top().to(node)) {
                return Err(session.tree().error_in(node, ErrorKind::ReadOnly, "it is read-only"));
            }
        }
        Ok(())
    }
}

fn is_guarded(node: AnyView<'_>) -> bool {
    attachments::covering::<Guard>(node)
        .iter()
        .any(|guard| !guard.allows_writes.load(Ordering::Relaxed))
}

impl fmt::Debug for ReadOnly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOnly").finish_non_exhaustive()
    }
}
