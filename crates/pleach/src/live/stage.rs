//! What the stages of a live view have in common.
//!
//! A stage is a set of rows with an order. It keeps no positions: it can say whether it has a row,
//! and which of two comes first. A change reaches the next stage only as the id of a row to look at
//! again, so whatever came and went in between leaves no trace.

use std::cmp::Ordering;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};
use pleach_reactive::__host::raise;
use pleach_reactive::Computed;

use crate::store::{Session, Shared};
use crate::tree::{Tree, backlog_limit};
use crate::{Error, ErrorKind};

/// The same in every stage, and never used again for another row.
pub(super) type RowId = u64;

pub(super) type Refreshed = Result<(), pleach_reactive::Error>;

/// What a row holds.
pub trait Content: Clone + PartialEq + Send + 'static {}

impl<T: Clone + PartialEq + Send + 'static> Content for T {}

/// A stage's rows, as of its last refresh.
pub(super) trait Rows<S>: Send + Sync {
    fn len(&self) -> usize;
    fn get(&self, row: RowId) -> Option<S>;
    fn compare(&self, tree: &Tree, a: RowId, b: RowId) -> Ordering;
    fn in_order(&self, tree: &Tree) -> Vec<RowId>;
    fn outlets(&self) -> &Outlets;
}

/// Rows, and the way to bring them up to date as a tracked read.
pub(super) struct Stage<S> {
    pub rows: Arc<dyn Rows<S>>,
    pub refresh: Arc<dyn Fn(&Session<'_>) -> Refreshed + Send + Sync>,
}

impl<S> Stage<S> {
    /// `update` says whether it told the outlets of any row.
    pub fn new<R: Rows<S> + 'static>(
        shared: &Arc<Shared>,
        rows: R,
        update: fn(&R, &Session<'_>) -> Result<bool, pleach_reactive::Error>,
    ) -> Self {
        let rows = Arc::new(rows);
        let own = rows.clone();
        let node = revisions(shared, false, move |session| update(&own, session));
        Self { rows, refresh: Arc::new(move |_| node.try_get().map(drop)) }
    }
}

impl<S> Clone for Stage<S> {
    fn clone(&self) -> Self {
        Self { rows: self.rows.clone(), refresh: self.refresh.clone() }
    }
}

/// A computed value that changes whenever `update` says that something has.
pub(super) fn revisions(
    shared: &Arc<Shared>,
    eager: bool,
    mut update: impl FnMut(&Session<'_>) -> Result<bool, pleach_reactive::Error> + Send + 'static,
) -> Computed<u64> {
    let store = shared.clone();
    let mut revision = 0;
    shared.runtime.computed_in_parts(eager, move || {
        revision +=
            u64::from(update(&Session::open_or_raise(&store)).unwrap_or_else(|error| raise(error)));
        revision
    })
}

/// The rows that one reader of a stage must look at again. `None` is all of them.
type Backlog = Mutex<Option<Vec<RowId>>>;

#[derive(Default)]
pub(super) struct Outlets(Mutex<Vec<Weak<Backlog>>>);

impl Outlets {
    /// `len` is how many rows the stage has.
    pub fn tell(&self, row: RowId, len: usize) {
        self.each(|backlog| {
            backlog.take_if(|rows| rows.len() >= backlog_limit(len));
            backlog.iter_mut().for_each(|rows| rows.push(row));
        });
    }

    pub fn tell_all(&self) {
        self.each(|backlog| *backlog = None);
    }

    fn each(&self, tell: impl Fn(&mut Option<Vec<RowId>>)) {
        self.0
            .lock()
            .retain(|inlet| inlet.upgrade().map(|inlet| tell(&mut inlet.lock())).is_some());
    }
}

/// One reader's end of a stage.
pub(super) struct Inlet<S> {
    pub stage: Stage<S>,
    backlog: Arc<Backlog>,
}

impl<S> Inlet<S> {
    pub fn new(stage: Stage<S>) -> Self {
        let backlog = Arc::default();
        let mut outlets = stage.rows.outlets().0.lock();
        // A stage that never changes would otherwise keep every reader that it ever had.
        if outlets.len() == outlets.capacity() {
            outlets.retain(|inlet| inlet.strong_count() > 0);
        }
        outlets.push(Arc::downgrade(&backlog));
        drop(outlets);
        Self { stage, backlog }
    }

    /// Refreshes the stage, and gives `catch_up` the rows to look at again, or `None` for all. If
    /// that panics, the next call gives it all.
    pub fn read<R>(
        &self,
        session: &Session<'_>,
        catch_up: impl FnOnce(Option<&mut Vec<RowId>>) -> R,
    ) -> Result<R, pleach_reactive::Error> {
        (self.stage.refresh)(session)?;
        let mut rows = self.backlog.lock().take();
        let result = catch_up(rows.as_mut());
        rows.iter_mut().for_each(Vec::clear);
        *self.backlog.lock() = Some(rows.unwrap_or_default());
        Ok(result)
    }
}

/// State that is only used under the runtime's lock, so that finding it taken means a call from
/// inside its own update.
#[derive(Default)]
pub(super) struct Guarded<T>(Mutex<T>);

impl<T> Guarded<T> {
    pub fn new(state: T) -> Self {
        Self(Mutex::new(state))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        let cycle = || Error::new(ErrorKind::Cycle, "a live view depends on itself").raise();
        self.0.try_lock().unwrap_or_else(cycle)
    }
}
