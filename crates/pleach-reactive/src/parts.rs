//! A computed value made of parts, each with its own dependencies. When it runs again it is told
//! which parts may be stale, so a change costs it nothing for the others.
//!
//! An eager one is brought up to date before anything else is read. That lets it wake the readers
//! of just the topics that it changed, where a lazy one would have to wake them all to ask.

use rustc_hash::FxHashMap;

use crate::graph::{Graph, NONE, NodeId, Role, State, Topic};
use crate::scope::Scope;
use crate::{Computed, Error, ErrorKind, Runtime};

/// How many times eager values may set each other off before that counts as a cycle.
const MAX_PASSES: usize = 100;

#[derive(Default)]
pub(crate) struct Whole {
    pub parts: FxHashMap<u64, NodeId>,
    due: Vec<u64>,
    /// For an eager one, when it was made. What it is derived from was made earlier.
    eager_since: Option<u64>,
}

impl Graph {
    /// Returns whether the whole's readers have yet to be marked.
    #[inline(never)]
    pub(crate) fn note_due(&mut self, id: NodeId, key: u64) -> bool {
        self.whole(id).due.push(key);
        self.queue_if_eager(id);
        std::mem::replace(&mut self[id].state, State::Stale) == State::Fresh
    }

    #[inline(never)]
    pub(crate) fn queue_if_eager(&mut self, id: NodeId) {
        if let Role::Whole(whole) = &self[id].role
            && let Some(age) = whole.eager_since
        {
            self.eager.insert(age, id);
            self.unsettled = true;
        }
    }

    fn whole(&mut self, id: NodeId) -> &mut Whole {
        match &mut self[id].role {
            Role::Whole(whole) => whole,
            _ => unreachable!("only a whole has parts"),
        }
    }
}

impl Runtime {
    /// A computed value whose closure may use [`Scope::run_part`] and its kin.
    #[doc(hidden)]
    pub fn computed_in_parts<T: Clone + PartialEq + Send + 'static>(
        &self,
        eager: bool,
        compute: impl FnMut() -> T + Send + 'static,
    ) -> Computed<T> {
        let eager_since = eager.then(|| self.enter_or_raise().graph().tick());
        self.computed_as(Role::Whole(Box::new(Whole { eager_since, ..Whole::default() })), compute)
    }
}

/// The public ones are for the closure of a whole, while it is the one that is reading.
impl Scope<'_> {
    fn running_whole(&self) -> NodeId {
        self.reader().ok().flatten().expect("parts are used only by their whole")
    }

    /// Runs `compute` as the part `key`, which then depends on what that read.
    pub fn run_part<R>(&self, key: u64, compute: impl FnOnce() -> R) -> Result<R, Error> {
        let whole = self.running_whole();
        let mut graph = self.graph();
        let id = graph.whole(whole).parts.get(&key).copied().unwrap_or_else(|| {
            let id = graph.add(Role::Part { whole, key });
            graph.whole(whole).parts.insert(key, id);
            id
        });
        let reader = self.begin_run(&mut graph, id);
        drop(graph);
        let result = self.compute_as(reader, compute);
        let mut graph = self.graph();
        graph[id].busy = false;
        graph.trim_sources(id);
        // What read nothing can never be stale.
        if graph[id].first_source == NONE {
            drop(graph);
            self.drop_part(key);
        }
        result
    }

    /// Forgets the part `key`, if there is one.
    pub fn drop_part(&self, key: u64) {
        let whole = self.running_whole();
        let mut graph = self.graph();
        if let Some(id) = graph.whole(whole).parts.remove(&key) {
            graph.free_part(id);
        }
    }

    /// The parts that may be stale. Each must then be checked, run or dropped.
    pub fn take_due_parts(&self) -> Vec<u64> {
        std::mem::take(&mut self.graph().whole(self.running_whole()).due)
    }

    /// Whether something that the part `key` read has changed.
    pub fn is_part_stale(&self, key: u64) -> bool {
        let whole = self.running_whole();
        let mut graph = self.graph();
        let marked = graph
            .whole(whole)
            .parts
            .get(&key)
            .copied()
            .filter(|&id| graph[id].state != State::Fresh);
        drop(graph);
        marked.is_some_and(|id| self.is_stale(id))
    }

    /// Says that an eager whole has changed the data behind `topic`. Its readers are marked once
    /// no value is half way through being checked.
    pub fn announce(&self, topic: Topic) {
        let mut graph = self.graph();
        if graph.topics.contains_key(&topic) {
            graph.announced.push(topic);
            graph.unsettled = true;
        }
    }

    /// Brings the eager wholes up to date. Nothing may be computing.
    #[inline]
    pub(crate) fn settle(&self) {
        if self.graph().unsettled {
            self.run_eager();
        }
    }

    #[inline(never)]
    fn run_eager(&self) {
        let mut passes = 0;
        let mut last = 0;
        while passes < MAX_PASSES {
            let mut graph = self.graph();
            while let Some(topic) = graph.announced.pop() {
                if let Some(&id) = graph.topics.get(&topic) {
                    // Not a write: no effect made it.
                    graph.advance(id, None, None);
                    graph.mark_readers(id);
                }
            }
            let Some((age, id)) = graph.eager.pop_first() else {
                graph.unsettled = false;
                return;
            };
            passes += usize::from(std::mem::replace(&mut last, age) >= age);
            // The slot may have been freed, or used again, since it was queued.
            let marked =
                matches!(graph[id].role, Role::Whole(_)) && graph[id].state != State::Fresh;
            drop(graph);
            if marked && self.is_stale(id) {
                self.recompute(id);
            }
        }
        // What is left stays stale until it is read.
        self.graph().eager.clear();
        self.graph().unsettled = false;
        self.runtime()
            .report(Error::new(ErrorKind::Cycle, "live groups keep changing each other's keys"));
    }
}
