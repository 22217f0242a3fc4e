//! The stage that sorts rows into groups.
//!
//! It is eager. Only running the key function shows which groups a change reaches, and a lazy stage
//! would have to wake the readers of every group to find out.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_reactive::__host::Topic;
use pleach_reactive::{Computed, Error, untracked};
use rustc_hash::{FxHashMap, FxHashSet};
use scopeguard::ScopeGuard;

use super::evaluator::{Evaluator, Function};
use super::stage::{Content, NonReentrant, Readers, RowId, Rows, Stage, revision_counter};
use crate::session::{Session, Shared};
use crate::tree::{NodeTree, backlog_limit};

pub(super) struct Grouping<S, K> {
    upstream: Arc<dyn Rows<S>>,
    keys: Arc<Keys<K>>,
    /// A revision that changes when a key appears or disappears.
    node: Computed<u64>,
}

/// The groups by key. It is also a stage, whose rows are the groups that have members.
struct Keys<K> {
    table: NonReentrant<Table<K>>,
    readers: Readers,
}

struct Table<K> {
    /// An empty group stays while a view of it does, and until the next pruning.
    groups: BTreeMap<K, Arc<Group>>,
    occupied: FxHashMap<RowId, K>,
    last_id: RowId,
    len_after_pruning: usize,
}

struct Group {
    id: RowId,
    members: NonReentrant<FxHashSet<RowId>>,
    readers: Readers,
}

/// The id of the topic that is announced when the key function fails or recovers. No group has it.
const FAILURE_TOPIC: RowId = 0;

impl<S: Content, K: Ord + Content> Grouping<S, K> {
    pub fn new(shared: &Arc<Shared>, upstream: Stage<S>, key: Function<S, K>) -> Self {
        let table = Table {
            groups: BTreeMap::new(),
            occupied: FxHashMap::default(),
            last_id: FAILURE_TOPIC,
            len_after_pruning: 0,
        };
        let keys = Arc::new(Keys { table: NonReentrant::new(table), readers: Readers::default() });
        let rows = upstream.rows.clone();
        let own = keys.clone();
        let mut evaluator = Evaluator::new(upstream, key);
        let mut healthy = true;
        let node = revision_counter(shared, true, move |session| {
            own.update(&mut evaluator, &mut healthy, session)
        });
        Self { upstream: rows, keys, node }
    }

    pub fn keys(&self) -> Stage<K> {
        let node = self.node.clone();
        let refresh = move |_: &Session<'_>| {
            node.try_get()?;
            Ok(())
        };
        Stage { rows: self.keys.clone(), refresh: Arc::new(refresh) }
    }

    pub fn members(&self, key: &K) -> Stage<S> {
        let group = self.keys.table.lock().group(key);
        let node = self.node.clone();
        let topics = [FAILURE_TOPIC, group.id].map(|id| self.keys.topic(id));
        let refresh = move |session: &Session<'_>| {
            for topic in topics {
                session.scope.track(topic);
            }
            untracked(|| node.try_get())?;
            Ok(())
        };
        Stage {
            rows: Arc::new(Members { upstream: self.upstream.clone(), group }),
            refresh: Arc::new(refresh),
        }
    }

    pub fn occupied(&self) -> impl Fn(&K) -> bool {
        let table = self.keys.table.lock();
        move |key| table.groups.get(key).is_some_and(|group| table.occupied.contains_key(&group.id))
    }
}

impl<K: Ord + Content> Keys<K> {
    fn topic(&self, id: RowId) -> Topic {
        Topic(id, std::ptr::from_ref(self).addr() as u64)
    }

    fn update<S: Content>(
        &self,
        evaluator: &mut Evaluator<S, K>,
        healthy: &mut bool,
        session: &Session<'_>,
    ) -> Result<bool, Error> {
        // Every group's readers must hear of a failure, even of a panic.
        let failure_topic = self.topic(FAILURE_TOPIC);
        let announce_failure =
            scopeguard::guard((), |()| session.scope.changed_eagerly(failure_topic));
        let was_healthy = *healthy;
        *healthy = false;
        let mut keys_changed = false;
        evaluator.update(session, &mut |row, old, new| {
            let mut table = self.table.lock();
            if old != new
                && let Some(key) = old
            {
                keys_changed |= self.leave_group(&mut table, session, row, key);
            }
            if let Some(key) = new {
                keys_changed |= self.join_group(&mut table, session, row, key);
            }
        })?;
        *healthy = true;
        // The readers must also hear when a failure ends, so only then is the guard left to run.
        if was_healthy {
            ScopeGuard::into_inner(announce_failure);
        }
        Ok(keys_changed)
    }

    /// Takes `row` out of a group, and says whether that emptied the group.
    fn leave_group(
        &self,
        table: &mut Table<K>,
        session: &Session<'_>,
        row: RowId,
        key: &K,
    ) -> bool {
        let group = table.group(key);
        let mut members = group.members.lock();
        members.remove(&row);
        group.readers.mark_changed(row, members.len());
        session.scope.changed_eagerly(self.topic(group.id));
        if !members.is_empty() || !table.occupied.contains_key(&group.id) {
            return false;
        }
        table.occupied.remove(&group.id);
        self.readers.mark_changed(group.id, table.occupied.len());
        true
    }

    /// Puts `row` in a group, and says whether the group was empty before.
    fn join_group(&self, table: &mut Table<K>, session: &Session<'_>, row: RowId, key: &K) -> bool {
        let group = table.group(key);
        let mut members = group.members.lock();
        members.insert(row);
        group.readers.mark_changed(row, members.len());
        session.scope.changed_eagerly(self.topic(group.id));
        if table.occupied.contains_key(&group.id) {
            return false;
        }
        table.occupied.insert(group.id, key.clone());
        self.readers.mark_changed(group.id, table.occupied.len());
        true
    }
}

impl<K: Ord + Clone> Table<K> {
    fn group(&mut self, key: &K) -> Arc<Group> {
        if let Some(group) = self.groups.get(key) {
            return group.clone();
        }
        if self.groups.len() > backlog_limit(self.len_after_pruning) {
            self.groups.retain(|_, group| {
                Arc::strong_count(group) > 1 || self.occupied.contains_key(&group.id)
            });
            self.len_after_pruning = self.groups.len();
        }
        self.last_id += 1;
        let group = Arc::new(Group {
            id: self.last_id,
            members: NonReentrant::default(),
            readers: Readers::default(),
        });
        self.groups.insert(key.clone(), group.clone());
        group
    }
}

impl<K: Ord + Content> Rows<K> for Keys<K> {
    fn len(&self) -> usize {
        self.table.lock().occupied.len()
    }

    fn get(&self, row: RowId) -> Option<K> {
        self.table.lock().occupied.get(&row).cloned()
    }

    fn compare(&self, _: &NodeTree, a: RowId, b: RowId) -> Ordering {
        let table = self.table.lock();
        table.occupied.get(&a).cmp(&table.occupied.get(&b))
    }

    fn in_order(&self, _: &NodeTree) -> Vec<RowId> {
        let table = self.table.lock();
        table
            .groups
            .values()
            .map(|group| group.id)
            .filter(|id| table.occupied.contains_key(id))
            .collect()
    }

    fn readers(&self) -> &Readers {
        &self.readers
    }
}

struct Members<S> {
    upstream: Arc<dyn Rows<S>>,
    group: Arc<Group>,
}

impl<S> Rows<S> for Members<S> {
    fn len(&self) -> usize {
        self.group.members.lock().len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        let content = self.upstream.get(row)?;
        if self.group.members.lock().contains(&row) { Some(content) } else { None }
    }

    fn compare(&self, tree: &NodeTree, a: RowId, b: RowId) -> Ordering {
        self.upstream.compare(tree, a, b)
    }

    fn in_order(&self, tree: &NodeTree) -> Vec<RowId> {
        let mut rows = Vec::from_iter(self.group.members.lock().iter().copied());
        rows.sort_by(|&a, &b| self.upstream.compare(tree, a, b));
        rows
    }

    fn readers(&self) -> &Readers {
        &self.group.readers
    }
}
