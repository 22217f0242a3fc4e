//! The stages that filter, map and sort.

use std::cmp::Ordering;
use std::sync::Arc;

use pleach_reactive::Error;

use super::evaluator::{Evaluator, Function};
use super::stage::{Content, NonReentrant, Readers, RowId, Rows, Stage};
use crate::session::{Session, Shared};
use crate::tree::NodeTree;

struct FilterMap<S, T> {
    upstream: Arc<dyn Rows<S>>,
    state: NonReentrant<FilterMapState<S, T>>,
    readers: Readers,
}

struct FilterMapState<S, T> {
    evaluator: Evaluator<S, Option<T>>,
    /// How many rows pass the filter.
    len: usize,
}

pub(super) fn filter_map<S: Content, T: Content>(
    shared: &Arc<Shared>,
    upstream: Stage<S>,
    function: Function<S, Option<T>>,
) -> Stage<T> {
    let rows = FilterMap {
        upstream: upstream.rows.clone(),
        state: NonReentrant::new(FilterMapState {
            evaluator: Evaluator::new(upstream, function),
            len: 0,
        }),
        readers: Readers::default(),
    };
    Stage::new(shared, rows, FilterMap::update)
}

impl<S: Content, T: Content> FilterMap<S, T> {
    fn update(&self, session: &Session<'_>) -> Result<bool, Error> {
        let FilterMapState { evaluator, len } = &mut *self.state.lock();
        let mut changed = false;
        evaluator.update(session, &mut |row, old, new| {
            let was_kept = matches!(old, Some(Some(_)));
            let is_kept = matches!(new, Some(Some(_)));
            *len = *len + usize::from(is_kept) - usize::from(was_kept);
            if was_kept || is_kept {
                self.readers.mark_changed(row, *len);
                changed = true;
            }
        })?;
        Ok(changed)
    }
}

impl<S: Content, T: Content> Rows<T> for FilterMap<S, T> {
    fn len(&self) -> usize {
        self.state.lock().len
    }

    fn get(&self, row: RowId) -> Option<T> {
        self.state.lock().evaluator.result(row)?.clone()
    }

    fn compare(&self, tree: &NodeTree, a: RowId, b: RowId) -> Ordering {
        self.upstream.compare(tree, a, b)
    }

    fn in_order(&self, tree: &NodeTree) -> Vec<RowId> {
        let mut rows = self.upstream.in_order(tree);
        let state = self.state.lock();
        rows.retain(|&row| matches!(state.evaluator.result(row), Some(Some(_))));
        rows
    }

    fn readers(&self) -> &Readers {
        &self.readers
    }
}

struct Sort<S, K> {
    upstream: Arc<dyn Rows<S>>,
    keys: NonReentrant<Evaluator<S, K>>,
    readers: Readers,
}

pub(super) fn sort<S: Content, K: Ord + Send + 'static>(
    shared: &Arc<Shared>,
    upstream: Stage<S>,
    key: Function<S, K>,
) -> Stage<S> {
    let rows = Sort {
        upstream: upstream.rows.clone(),
        keys: NonReentrant::new(Evaluator::new(upstream, key)),
        readers: Readers::default(),
    };
    Stage::new(shared, rows, |sort, session| {
        let mut changed = false;
        sort.keys.lock().update(session, &mut |row, _, _| {
            sort.readers.mark_changed(row, sort.upstream.len());
            changed = true;
        })?;
        Ok(changed)
    })
}

impl<S: Content, K: Ord + Send> Rows<S> for Sort<S, K> {
    fn len(&self) -> usize {
        self.upstream.len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        self.upstream.get(row)
    }

    fn compare(&self, tree: &NodeTree, a: RowId, b: RowId) -> Ordering {
        let keys = self.keys.lock();
        keys.result(a).cmp(&keys.result(b)).then_with(|| self.upstream.compare(tree, a, b))
    }

    fn in_order(&self, tree: &NodeTree) -> Vec<RowId> {
        let mut rows = self.upstream.in_order(tree);
        let keys = self.keys.lock();
        rows.sort_by_cached_key(|&row| keys.result(row));
        rows
    }

    fn readers(&self) -> &Readers {
        &self.readers
    }
}
