//! Keeping patches for later.

use std::fmt;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use crate::store::{OnDrop, Session};
use crate::tree::{Facet, FeedId, Wants};
use crate::{AnyView, Handle, Model, Patch, PatchSet, Result, Store, Subscription};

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
    deck: Arc<Deck>,
    _drain: Subscription,
}

struct Deck {
    tape: Mutex<Tape>,
    feed: FeedId,
    guard: OnDrop,
}

#[derive(Default)]
struct Tape {
    sets: Vec<PatchSet>,
    is_paused: bool,
}

impl<T: Model> Store<T> {
    /// Starts to record the store's patches.
    #[track_caller]
    pub fn record_patches(&self) -> PatchRecorder {
        PatchRecorder::of(Session::open_or_raise(&self.shared).top())
    }
}

impl<T: Model> Handle<T> {
    /// Starts to record the patches inside this node. Their paths start at it.
    pub fn record_patches(&self) -> Result<PatchRecorder> {
        self.with_untracked(PatchRecorder::of)
    }
}

impl Deck {
    /// Each use empties the feed first, since an effect would not until a batch had ended.
    #[track_caller]
    fn tape(&self) -> MutexGuard<'_, Tape> {
        let session = Session::open_or_raise(self.guard.shared());
        let mut tape = self.tape.lock();
        session.track(Facet::Feed(self.feed));
        while let Some((set, _)) = session.tree_mut().next_patches(self.feed) {
            if !tape.is_paused {
                tape.sets.push(set);
            }
        }
        tape
    }
}

impl PatchRecorder {
    fn of(AnyView { session, node }: AnyView<'_>) -> Self {
        let feed = session.tree_mut().open_feed(node, Wants::Patches);
        let guard = OnDrop::new(session.shared, move |session| session.tree_mut().close_feed(feed));
        let deck = Arc::new(Deck { tape: Mutex::default(), feed, guard });
        let drained = deck.clone();
        Self { deck, _drain: session.shared.runtime.effect().autorun(move || drop(drained.tape())) }
    }

    #[track_caller]
    fn tape(&self) -> MutexGuard<'_, Tape> {
        pleach_reactive::untracked(|| self.deck.tape())
    }

    /// Every patch so far, in order.
    #[track_caller]
    pub fn patches(&self) -> Vec<Patch> {
        self.tape().sets.iter().flat_map(PatchSet::patches).cloned().collect()
    }

    /// The patches that take them all back, in the order in which to apply them.
    #[track_caller]
    pub fn inverse(&self) -> Vec<Patch> {
        self.tape().sets.iter().rev().flat_map(PatchSet::inverse).cloned().collect()
    }

    /// The set of each edit and remote transaction so far, with its origin. They are then forgotten.
    #[track_caller]
    pub fn take(&self) -> Vec<PatchSet> {
        std::mem::take(&mut self.tape().sets)
    }

    /// Leaves out the edits that end while it is paused.
    #[track_caller]
    pub fn set_paused(&self, paused: bool) {
        self.tape().is_paused = paused;
    }
}

impl fmt::Debug for PatchRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatchRecorder").finish_non_exhaustive()
    }
}
