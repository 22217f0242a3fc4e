//! Refusing this store's own writes to a subtree.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::store::{OnDrop, Session};
use crate::tree::{Cause, Mark};
use crate::{AnyView, ErrorKind, Handle, Model, Result, Store};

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
    hung: OnDrop,
}

#[derive(Default)]
struct Guard {
    is_lifted: AtomicBool,
}

impl<T: Model> Store<T> {
    /// Makes the whole tree read-only.
    #[track_caller]
    pub fn read_only(&self) -> ReadOnly {
        ReadOnly::over(Session::open_or_raise(&self.shared).top())
    }
}

impl<T: Model> Handle<T> {
    /// Makes this node read-only.
    pub fn read_only(&self) -> Result<ReadOnly> {
        self.with_untracked(ReadOnly::over)
    }
}

impl ReadOnly {
    fn over(node: AnyView<'_>) -> Self {
        let guard = Arc::<Guard>::default();
        Self { hung: node.session.hang(node.node, guard.clone(), None), guard }
    }

    /// Lets the writes that `write` makes through this guard. It holds the store meanwhile, so no
    /// other thread's get through, and the effects that they wake run afterwards.
    #[track_caller]
    pub fn allow<R>(&self, write: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a Guard, bool);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.is_lifted.store(self.1, Ordering::Relaxed);
            }
        }

        self.hung.shared().runtime.batch(|| {
            let _restore = Restore(&self.guard, self.guard.is_lifted.swap(true, Ordering::Relaxed));
            write()
        })
    }
}

impl Session<'_> {
    /// Fails if a change since `mark` is under a guard.
    #[inline]
    pub(crate) fn ensure_unguarded(&self, mark: Mark) -> Result<()> {
        if self.has_hung::<Guard>() { self.look_for_guards(mark) } else { Ok(()) }
    }

    #[cold]
    fn look_for_guards(&self, mark: Mark) -> Result<()> {
        let tree = self.tree();
        let changes =
            tree.records_since(mark).iter().filter(|record| !matches!(record.cause, Cause::Upkeep));
        let is_guarded = |&node: &_| {
            self.hung_over::<Guard>(node)
                .iter()
                .any(|guard| !guard.is_lifted.load(Ordering::Relaxed))
        };
        match changes.map(|record| record.change.node()).find(is_guarded) {
            Some(node) => Err(tree.error_in(node, ErrorKind::ReadOnly, "it is read-only")),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for ReadOnly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOnly").finish_non_exhaustive()
    }
}
