//! Keeping patches for later.

use std::fmt;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use pleach_reactive::Subscription;

use crate::session::{AnyView, OnDrop, Session};
use crate::tree::{FeedId, FeedKind};
use crate::{Patch, PatchSet};

/// Keeps the patches of a store or a node, its own and its peers', until it is dropped.
///
/// ```
/// use pleach::Store;
///
/// let store = Store::new(vec![1])?;
/// let copy = Store::new(vec![1])?;
/// let recorder = store.record_patches();
/// store.edit(|numbers| numbers.push(2))?;
/// store.edit(|numbers| numbers.remove(0))?;
///
/// copy.apply_patches(&recorder.patches())?;
/// store.apply_patches(&recorder.inverse())?;
/// assert_eq!((copy.get(), store.get()), (vec![2], vec![1]));
/// # Ok::<(), pleach::Error>(())
/// ```
#[must_use = "dropping a recorder stops it"]
pub struct PatchRecorder {
    recording: Arc<Recording>,
    _drain: Subscription,
}

struct Recording {
    recorded: Mutex<Recorded>,
    feed: FeedId,
    guard: OnDrop,
}

#[derive(Default)]
struct Recorded {
    sets: Vec<PatchSet>,
    is_paused: bool,
}

impl Recording {
    /// Each use empties the feed first, since an effect would not until a batch had ended.
    #[track_caller]
    fn recorded(&self) -> MutexGuard<'_, Recorded> {
        let session = Session::open_or_raise(self.guard.shared());
        let mut recorded = self.recorded.lock();
        session.track(self.feed.facet());
        while let Some(set) = session.tree_mut().next_patches(self.feed) {
            if !recorded.is_paused {
                recorded.sets.push(set);
            }
        }
        recorded
    }
}

impl PatchRecorder {
    pub(crate) fn of(AnyView { session, node }: AnyView<'_>) -> Self {
        let feed = session.tree_mut().open_feed(node, FeedKind::Patches);
        let guard = OnDrop::new(session.shared, move |session| session.tree_mut().close_feed(feed));
        let recording = Arc::new(Recording { recorded: Mutex::default(), feed, guard });
        let drained = recording.clone();
        Self {
            recording,
            _drain: session.shared.runtime.effect().autorun(move || drop(drained.recorded())),
        }
    }

    #[track_caller]
    fn recorded(&self) -> MutexGuard<'_, Recorded> {
        pleach_reactive::untracked(|| self.recording.recorded())
    }

    /// Every patch so far, in order.
    #[track_caller]
    pub fn patches(&self) -> Vec<Patch> {
        self.recorded().sets.iter().flat_map(PatchSet::patches).cloned().collect()
    }

    /// The patches that take them all back, in the order in which to apply them.
    #[track_caller]
    pub fn inverse(&self) -> Vec<Patch> {
        self.recorded().sets.iter().rev().flat_map(PatchSet::inverse).cloned().collect()
    }

    /// The set of each edit and remote transaction so far, with its origin. They are then forgotten.
    #[track_caller]
    pub fn take(&self) -> Vec<PatchSet> {
        std::mem::take(&mut self.recorded().sets)
    }

    /// Leaves out the edits that end while it is paused.
    #[track_caller]
    pub fn set_paused(&self, paused: bool) {
        self.recorded().is_paused = paused;
    }
}

impl fmt::Debug for PatchRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatchRecorder").finish_non_exhaustive()
    }
}
