//! The stages that filter, map and sort.

use std::cmp::Ordering;
use std::sync::Arc;

use pleach_reactive::Error;

use super::evaluator::{Evaluator, Function};
use super::stage::{Content, Guarded, Outlets, RowId, Rows, Stage};
use crate::store::{Session, Shared};
use crate::tree::Tree;

struct FilterMap<S, T> {
    above: Arc<dyn Rows<S>>,
    /// With how many rows it keeps.
    state: Guarded<(Evaluator<S, Option<T>>, usize)>,
    outlets: Outlets,
}

pub(super) fn filter_map<S: Content, T: Content>(
    shared: &Arc<Shared>,
    above: Stage<S>,
    function: Function<S, Option<T>>,
) -> Stage<T> {
    let rows = FilterMap {
        above: above.rows.clone(),
        state: Guarded::new((Evaluator::new(above, function), 0)),
        outlets: Outlets::default(),
    };
    Stage::new(shared, rows, FilterMap::update)
}

impl<S: Content, T: Content> FilterMap<S, T> {
    fn update(&self, session: &Session<'_>) -> Result<bool, Error> {
        let (evaluator, len) = &mut *self.state.lock();
        let mut told = false;
        evaluator.update(session, &mut |row, old, new| {
            let [had, has] = [old, new].map(|result| matches!(result, Some(Some(_))));
            *len = *len + usize::from(has) - usize::from(had);
            if had || has {
                self.outlets.tell(row, *len);
                told = true;
            }
        })?;
        Ok(told)
    }
}

impl<S: Content, T: Content> Rows<T> for FilterMap<S, T> {
    fn len(&self) -> usize {
        self.state.lock().1
    }

    fn get(&self, row: RowId) -> Option<T> {
        self.state.lock().0.result(row)?.clone()
    }

    fn compare(&self, tree: &Tree, a: RowId, b: RowId) -> Ordering {
        self.above.compare(tree, a, b)
    }

    fn in_order(&self, tree: &Tree) -> Vec<RowId> {
        let mut rows = self.above.in_order(tree);
        let state = self.state.lock();
        rows.retain(|&row| matches!(state.0.result(row), Some(Some(_))));
        rows
    }

    fn outlets(&self) -> &Outlets {
        &self.outlets
    }
}

struct Sort<S, K> {
    above: Arc<dyn Rows<S>>,
    keys: Guarded<Evaluator<S, K>>,
    outlets: Outlets,
}

pub(super) fn sort<S: Content, K: Ord + Send + 'static>(
    shared: &Arc<Shared>,
    above: Stage<S>,
    key: Function<S, K>,
) -> Stage<S> {
    let rows = Sort {
        above: above.rows.clone(),
        keys: Guarded::new(Evaluator::new(above, key)),
        outlets: Outlets::default(),
    };
    Stage::new(shared, rows, |sort, session| {
        let mut told = false;
        sort.keys.lock().update(session, &mut |row, _, _| {
            sort.outlets.tell(row, sort.above.len());
            told = true;
        })?;
        Ok(told)
    })
}

impl<S: Content, K: Ord + Send> Rows<S> for Sort<S, K> {
    fn len(&self) -> usize {
        self.above.len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        self.above.get(row)
    }

    fn compare(&self, tree: &Tree, a: RowId, b: RowId) -> Ordering {
        let keys = self.keys.lock();
        keys.result(a).cmp(&keys.result(b)).then_with(|| self.above.compare(tree, a, b))
    }

    fn in_order(&self, tree: &Tree) -> Vec<RowId> {
        let mut rows = self.above.in_order(tree);
        let keys = self.keys.lock();
        rows.sort_by_cached_key(|&row| keys.result(row));
        rows
    }

    fn outlets(&self) -> &Outlets {
        &self.outlets
    }
}
