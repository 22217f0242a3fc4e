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

use super::evaluator::{Evaluator, Function};
use super::stage::{Content, Guarded, Outlets, RowId, Rows, Stage, revisions};
use crate::store::{Session, Shared};
use crate::tree::{Tree, backlog_limit};

pub(super) struct Grouping<S, K> {
    above: Arc<dyn Rows<S>>,
    keys: Arc<Keys<K>>,
    /// Changes when a key comes or goes.
    node: Computed<u64>,
}

/// The groups by key, and as rows of their own those that have members.
struct Keys<K> {
    table: Guarded<Table<K>>,
    outlets: Outlets,
}

struct Table<K> {
    /// An empty group stays while a view of it does, and until the next pruning.
    groups: BTreeMap<K, Arc<Group>>,
    occupied: FxHashMap<RowId, K>,
    made: RowId,
    after_pruning: usize,
}

struct Group {
    id: RowId,
    members: Guarded<FxHashSet<RowId>>,
    outlets: Outlets,
}

/// The id in the topic that says whether the key function is failing.
const HEALTH: RowId = 0;

impl<S: Content, K: Ord + Content> Grouping<S, K> {
    pub fn new(shared: &Arc<Shared>, above: Stage<S>, key: Function<S, K>) -> Self {
        let table = Table {
            groups: BTreeMap::new(),
            occupied: FxHashMap::default(),
            made: HEALTH,
            after_pruning: 0,
        };
        let keys = Arc::new(Keys { table: Guarded::new(table), outlets: Outlets::default() });
        let rows = above.rows.clone();
        let own = keys.clone();
        let mut evaluator = Evaluator::new(above, key);
        let mut healthy = true;
        let node = revisions(shared, true, move |session| {
            own.update(&mut evaluator, &mut healthy, session)
        });
        Self { above: rows, keys, node }
    }

    pub fn keys(&self) -> Stage<K> {
        let node = self.node.clone();
        Stage { rows: self.keys.clone(), refresh: Arc::new(move |_| node.try_get().map(drop)) }
    }

    pub fn members(&self, key: &K) -> Stage<S> {
        let group = self.keys.table.lock().group(key);
        let node = self.node.clone();
        let topics = [HEALTH, group.id].map(|id| self.keys.topic(id));
        let refresh = move |session: &Session<'_>| {
            topics.into_iter().for_each(|topic| session.scope.track(topic));
            untracked(|| node.try_get()).map(drop)
        };
        Stage {
            rows: Arc::new(Members { above: self.above.clone(), group }),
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
        /// Tells every group's readers of a failure or its end, even if that is a panic.
        struct Health<'a>(&'a Session<'a>, Topic, bool);
        impl Drop for Health<'_> {
            fn drop(&mut self) {
                if self.2 {
                    self.0.scope.announce(self.1);
                }
            }
        }
        let was_healthy = std::mem::take(healthy);
        let mut health = Health(session, self.topic(HEALTH), true);
        let mut keys_changed = false;
        evaluator.update(session, &mut |row, old, new| {
            let mut table = self.table.lock();
            for (key, joins) in [(old.filter(|_| old != new), false), (new, true)] {
                let Some((key, group)) = key.map(|key| (key, table.group(key))) else { continue };
                let mut members = group.members.lock();
                let _ = if joins { members.insert(row) } else { members.remove(&row) };
                group.outlets.tell(row, members.len());
                session.scope.announce(self.topic(group.id));
                if members.is_empty() == table.occupied.contains_key(&group.id) {
                    let _ = if joins {
                        table.occupied.insert(group.id, key.clone())
                    } else {
                        table.occupied.remove(&group.id)
                    };
                    self.outlets.tell(group.id, table.occupied.len());
                    keys_changed = true;
                }
            }
        })?;
        (*healthy, health.2) = (true, !was_healthy);
        Ok(keys_changed)
    }
}

impl<K: Ord + Clone> Table<K> {
    fn group(&mut self, key: &K) -> Arc<Group> {
        if let Some(group) = self.groups.get(key) {
            return group.clone();
        }
        if self.groups.len() > backlog_limit(self.after_pruning) {
            self.groups.retain(|_, group| {
                Arc::strong_count(group) > 1 || self.occupied.contains_key(&group.id)
            });
            self.after_pruning = self.groups.len();
        }
        self.made += 1;
        let group = Arc::new(Group {
            id: self.made,
            members: Guarded::default(),
            outlets: Outlets::default(),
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

    fn compare(&self, _: &Tree, a: RowId, b: RowId) -> Ordering {
        let table = self.table.lock();
        table.occupied.get(&a).cmp(&table.occupied.get(&b))
    }

    fn in_order(&self, _: &Tree) -> Vec<RowId> {
        let table = self.table.lock();
        table
            .groups
            .values()
            .map(|group| group.id)
            .filter(|id| table.occupied.contains_key(id))
            .collect()
    }

    fn outlets(&self) -> &Outlets {
        &self.outlets
    }
}

struct Members<S> {
    above: Arc<dyn Rows<S>>,
    group: Arc<Group>,
}

impl<S> Rows<S> for Members<S> {
    fn len(&self) -> usize {
        self.group.members.lock().len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        self.above.get(row).filter(|_| self.group.members.lock().contains(&row))
    }

    fn compare(&self, tree: &Tree, a: RowId, b: RowId) -> Ordering {
        self.above.compare(tree, a, b)
    }

    fn in_order(&self, tree: &Tree) -> Vec<RowId> {
        let mut rows = Vec::from_iter(self.group.members.lock().iter().copied());
        rows.sort_by(|&a, &b| self.above.compare(tree, a, b));
        rows
    }

    fn outlets(&self) -> &Outlets {
        &self.group.outlets
    }
}
