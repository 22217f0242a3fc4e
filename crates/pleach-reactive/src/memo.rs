//! Computed values that have a key in place of a handle, and last only while they are read.

use std::any::Any;
use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use crate::graph::{Graph, NodeId, Role};
use crate::scope::Scope;
use crate::{Error, evaluate};

/// What a memo is cached under.
pub(crate) struct MemoKey {
    pub hash: u64,
    key: Box<dyn Any + Send>,
}

impl Graph {
    fn find_memo<K: Eq + 'static>(&self, hash: u64, key: &K) -> Option<NodeId> {
        let has_key = |id: &NodeId| match &self[*id].role {
            Role::Memo(memo) => memo.key.downcast_ref() == Some(key),
            _ => false,
        };
        self.memos.get(&hash)?.iter().copied().find(has_key)
    }
}

impl Scope<'_> {
    /// The value cached under `key`. `make` gives its closure if there is none. One key must always
    /// stand for one computation.
    pub fn memo<K, T, F>(&self, key: K, make: impl FnOnce(&K) -> F) -> Result<T, Error>
    where
        K: Hash + Eq + Send + 'static,
        T: Clone + PartialEq + Send + 'static,
        F: FnMut() -> T + Send + 'static,
    {
        let hash = FxBuildHasher.hash_one(&key);
        let found = self.graph().find_memo(hash, &key);
        let id = found.unwrap_or_else(|| {
            let compute = evaluate::erase_type(make(&key));
            let mut graph = self.graph();
            let id = graph.add(Role::Memo(Box::new(MemoKey { hash, key: Box::new(key) })));
            graph[id].compute = Some(compute);
            graph.memos.entry(hash).or_default().push(id);
            // The memo is freed again unless this read gives it a reader.
            graph.maybe_unused.push(id);
            id
        });
        self.read(id)
    }
}
