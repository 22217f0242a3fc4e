//! Keeping patches for later.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{Handle, Model, Patch, PatchSet, Result, Store, Subscription};

/// Keeps the patches of a store or a node, its own and its peers', until it is dropped.
///
/// ```
/// use pleach::Store;
///
/// let (store, copy) = (Store::new(vec![1])?, Store::new(vec![1])?);
/// let recorder = store.record_patches();
/// store.edit(|numbers| numbers.push(2))?;
/// store.edit(|numbers| numbers.remove(0))?;
///
/// copy.apply_patches(&recorder.patches())?;
/// store.apply_patches(&recorder.inverse())?;
/// assert_eq!((copy.get(), store.get()), (vec![2], vec![1]));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping a recorder stops it"]
pub struct PatchRecorder {
    tape: Arc<Mutex<Tape>>,
    _listener: Subscription,
}

#[derive(Debug, Default)]
struct Tape {
    sets: Vec<PatchSet>,
    is_paused: bool,
}

fn tape() -> (Arc<Mutex<Tape>>, impl FnMut(PatchSet) + Send) {
    let tape = Arc::<Mutex<Tape>>::default();
    (tape.clone(), move |set| {
        let Tape { sets, is_paused } = &mut *tape.lock();
        sets.extend((!*is_paused).then_some(set));
    })
}

impl<T: Model> Store<T> {
    /// Starts to record the store's patches.
    #[track_caller]
    pub fn record_patches(&self) -> PatchRecorder {
        let (tape, record) = tape();
        PatchRecorder { tape, _listener: self.on_patches(record) }
    }
}

impl<T: Model> Handle<T> {
    /// Starts to record the patches inside this node. Their paths start at it.
    pub fn record_patches(&self) -> Result<PatchRecorder> {
        let (tape, record) = tape();
        Ok(PatchRecorder { tape, _listener: self.on_patches(record)? })
    }
}

impl PatchRecorder {
    /// Every patch so far, in order.
    pub fn patches(&self) -> Vec<Patch> {
        self.tape.lock().sets.iter().flat_map(PatchSet::patches).cloned().collect()
    }

    /// The patches that take them all back, in the order in which to apply them.
    pub fn inverse(&self) -> Vec<Patch> {
        self.tape.lock().sets.iter().rev().flat_map(PatchSet::inverse).cloned().collect()
    }

    /// The set of each edit and remote transaction so far, with its origin. They are then forgotten.
    pub fn take(&self) -> Vec<PatchSet> {
        std::mem::take(&mut self.tape.lock().sets)
    }

    /// Leaves out the edits that end while it is paused.
    pub fn set_paused(&self, paused: bool) {
        self.tape.lock().is_paused = paused;
    }
}
