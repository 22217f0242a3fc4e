//! Computed values that have a key in place of a handle, and last only while they are read.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use crate::graph::Role;
use crate::scope::Scope;
use crate::{Error, evaluate};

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
        let graph = self.graph();
        let found = graph.memos.get(&hash).into_iter().flatten().copied().find(|&id| {
            matches!(&graph[id].role, Role::Memo(memo) if memo.1.downcast_ref() == Some(&key))
        });
        drop(graph);
        let id = found.unwrap_or_else(|| {
            let compute = evaluate::erase(make(&key));
            let mut graph = self.graph();
            let id = graph.add(Role::Memo(Box::new((hash, Box::new(key)))));
            graph[id].compute = Some(compute);
            graph.memos.entry(hash).or_default().push(id);
            graph.orphans.push(id);
            id
        });
        self.read(id)
    }
}
