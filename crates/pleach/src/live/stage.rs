//! What the stages of a live view have in common.
//!
//! A stage is a set of rows with an order. It keeps no positions, but it can say whether it has a
//! row, and which of two rows comes first. The next stage is told only the ids of the rows that may
//! have changed, so a row that comes and goes between two reads has no effect.

use std::cmp::Ordering;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};
use pleach_reactive::__host::raise;
use pleach_reactive::Computed;

use crate::session::{Session, Shared};
use crate::tree::{NodeTree, backlog_limit};
use crate::{Error, ErrorKind};

/// A row's id is the same in every stage, and is never used again for another row.
pub(super) type RowId = u64;

/// What a row holds.
pub trait Content: Clone + PartialEq + Send + 'static {}

impl<T: Clone + PartialEq + Send + 'static> Content for T {}

/// A stage's rows, as of its last refresh.
pub(super) trait Rows<S>: Send + Sync {
    fn len(&self) -> usize;
    fn get(&self, row: RowId) -> Option<S>;
    fn compare(&self, tree: &NodeTree, a: RowId, b: RowId) -> Ordering;
    fn in_order(&self, tree: &NodeTree) -> Vec<RowId>;
    fn readers(&self) -> &Readers;
}

/// Rows, and the way to bring them up to date as a tracked read.
pub(super) struct Stage<S> {
    pub rows: Arc<dyn Rows<S>>,
    pub refresh: Arc<Refresh>,
}

type Refresh = dyn Fn(&Session<'_>) -> Result<(), pleach_reactive::Error> + Send + Sync;

impl<S> Stage<S> {
    /// `update` brings the rows up to date, and says whether it marked any row as changed.
    pub fn new<R: Rows<S> + 'static>(
        shared: &Arc<Shared>,
        rows: R,
        update: fn(&R, &Session<'_>) -> Result<bool, pleach_reactive::Error>,
    ) -> Self {
        let rows = Arc::new(rows);
        let own = rows.clone();
        let node = revision_counter(shared, false, move |session| update(&own, session));
        let refresh = move |_: &Session<'_>| {
            node.try_get()?;
            Ok(())
        };
        Self { rows, refresh: Arc::new(refresh) }
    }
}

impl<S> Clone for Stage<S> {
    fn clone(&self) -> Self {
        Self { rows: self.rows.clone(), refresh: self.refresh.clone() }
    }
}

/// A computed value that changes whenever `update` says that something has.
pub(super) fn revision_counter(
    shared: &Arc<Shared>,
    eager: bool,
    mut update: impl FnMut(&Session<'_>) -> Result<bool, pleach_reactive::Error> + Send + 'static,
) -> Computed<u64> {
    let store = shared.clone();
    let mut revision = 0;
    shared.runtime.computed_in_parts(eager, move || {
        let changed = update(&Session::open_or_raise(&store)).unwrap_or_else(|error| raise(error));
        if changed {
            revision += 1;
        }
        revision
    })
}

/// The rows that may have changed since one reader last read a stage.
#[derive(Default)]
pub(super) enum Changed {
    #[default]
    All,
    Rows(Vec<RowId>),
}

/// The backlog of each reader of a stage.
#[derive(Default)]
pub(super) struct Readers(Mutex<Vec<Weak<Mutex<Changed>>>>);

impl Readers {
    /// `len` is how many rows the stage has, which limits how long a backlog may grow.
    pub fn mark_changed(&self, row: RowId, len: usize) {
        self.update_backlogs(|backlog| match backlog {
            Changed::Rows(rows) if rows.len() < backlog_limit(len) => rows.push(row),
            Changed::Rows(_) => *backlog = Changed::All,
            Changed::All => {}
        });
    }

    pub fn mark_all_changed(&self) {
        self.update_backlogs(|backlog| *backlog = Changed::All);
    }

    /// It also forgets the readers that have been dropped.
    fn update_backlogs(&self, update: impl Fn(&mut Changed)) {
        self.0.lock().retain(|backlog| {
            let Some(backlog) = backlog.upgrade() else { return false };
            update(&mut backlog.lock());
            true
        });
    }
}

/// One reader of a stage, which learns what has changed since it last read.
pub(super) struct Reader<S> {
    pub stage: Stage<S>,
    backlog: Arc<Mutex<Changed>>,
}

impl<S> Reader<S> {
    pub fn new(stage: Stage<S>) -> Self {
        let backlog = Arc::default();
        let mut readers = stage.rows.readers().0.lock();
        // A stage that never changes would otherwise keep every reader that it ever had.
        if readers.len() == readers.capacity() {
            readers.retain(|reader| reader.strong_count() > 0);
        }
        readers.push(Arc::downgrade(&backlog));
        drop(readers);
        Self { stage, backlog }
    }

    /// Refreshes the stage, and gives `catch_up` the rows that may have changed. If `catch_up`
    /// panics, the next call gives it every row.
    pub fn read<R>(
        &self,
        session: &Session<'_>,
        catch_up: impl FnOnce(&mut Changed) -> R,
    ) -> Result<R, pleach_reactive::Error> {
        (self.stage.refresh)(session)?;
        let mut changed = std::mem::take(&mut *self.backlog.lock());
        let result = catch_up(&mut changed);
        // The vector is used again, to save an allocation on each change.
        let mut rows = match changed {
            Changed::Rows(rows) => rows,
            Changed::All => Vec::new(),
        };
        rows.clear();
        *self.backlog.lock() = Changed::Rows(rows);
        Ok(result)
    }
}

/// State that is used only under the runtime's lock. If it is already locked, the call must come
/// from inside its own update, so locking reports a cycle and does not wait.
#[derive(Default)]
pub(super) struct NonReentrant<T>(Mutex<T>);

impl<T> NonReentrant<T> {
    pub fn new(state: T) -> Self {
        Self(Mutex::new(state))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        let cycle = || Error::new(ErrorKind::Cycle, "a live view depends on itself").raise();
        self.0.try_lock().unwrap_or_else(cycle)
    }
}
