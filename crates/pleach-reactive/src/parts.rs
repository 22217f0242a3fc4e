//! A composite: a computed value made of parts, each with its own dependencies. When it runs again
//! it is told which parts may be stale, so a change costs it nothing for the others.
//!
//! An eager composite is brought up to date before anything else is read. That lets it wake only
//! the readers of the topics that it changed, where a lazy one would have to wake them all.

use rustc_hash::FxHashMap;

use crate::graph::{Graph, NONE, NodeId, Role, State, Topic};
use crate::scope::Scope;
use crate::{Computed, Error, ErrorKind, Runtime};

/// How many times eager values may set each other off before that counts as a cycle.
const MAX_PASSES: usize = 100;

#[derive(Default)]
pub(crate) struct Composite {
    pub parts: FxHashMap<u64, NodeId>,
    /// The keys of the parts that may be stale.
    marked_parts: Vec<u64>,
    /// The time at which it was made, if it is eager. Eager composites are updated in this order,
    /// since what one is derived from was made before it.
    eager_since: Option<u64>,
}

impl Graph {
    /// Records that the part `key` of the composite `id` may be stale. Returns whether the
    /// composite was fresh until now, in which case its readers have yet to be marked.
    #[inline(never)]
    pub(crate) fn mark_part(&mut self, id: NodeId, key: u64) -> bool {
        self.composite(id).marked_parts.push(key);
        self.queue_if_eager(id);
        let previous = std::mem::replace(&mut self[id].state, State::Stale);
        previous == State::Fresh
    }

    #[inline(never)]
    pub(crate) fn queue_if_eager(&mut self, id: NodeId) {
        if let Role::Composite(composite) = &self[id].role
            && let Some(age) = composite.eager_since
        {
            self.eager.insert(age, id);
            self.has_eager_work = true;
        }
    }

    fn composite(&mut self, id: NodeId) -> &mut Composite {
        match &mut self[id].role {
            Role::Composite(composite) => composite,
            _ => unreachable!("only a whole has parts"),
        }
    }
}

impl Runtime {
    /// A computed value whose closure may use [`Scope::run_part`] and the other methods for parts.
    #[doc(hidden)]
    pub fn computed_in_parts<T: Clone + PartialEq + Send + 'static>(
        &self,
        eager: bool,
        compute: impl FnMut() -> T + Send + 'static,
    ) -> Computed<T> {
        let eager_since = eager.then(|| self.enter_or_raise().graph().tick());
        let composite = Composite { eager_since, ..Composite::default() };
        self.computed_as(Role::Composite(Box::new(composite)), compute)
    }
}

/// The public methods here may be called only by the closure of a composite, and not from inside
/// one of its parts.
impl Scope<'_> {
    fn running_composite(&self) -> NodeId {
        self.reader().ok().flatten().expect("parts are used only by their whole")
    }

    /// Runs `compute` as the part `key`, which then depends on what that read.
    pub fn run_part<R>(&self, key: u64, compute: impl FnOnce() -> R) -> Result<R, Error> {
        let composite = self.running_composite();
        let mut graph = self.graph();
        let id = graph.composite(composite).parts.get(&key).copied().unwrap_or_else(|| {
            let id = graph.add(Role::Part { composite, key });
            graph.composite(composite).parts.insert(key, id);
            id
        });
        let reader = self.begin_run(&mut graph, id);
        drop(graph);
        let result = self.compute_as(reader, compute);
        let mut graph = self.graph();
        graph[id].in_progress = false;
        graph.trim_sources(id);
        // A part that read nothing can never be stale.
        if graph[id].first_source == NONE {
            drop(graph);
            self.drop_part(key);
        }
        result
    }

    /// Forgets the part `key`, if there is one.
    pub fn drop_part(&self, key: u64) {
        let composite = self.running_composite();
        let mut graph = self.graph();
        if let Some(id) = graph.composite(composite).parts.remove(&key) {
            graph.free_part(id);
        }
    }

    /// The parts that may be stale. Each must then be checked, run or dropped.
    pub fn take_marked_parts(&self) -> Vec<u64> {
        let composite = self.running_composite();
        std::mem::take(&mut self.graph().composite(composite).marked_parts)
    }

    /// Whether something that the part `key` read has changed.
    pub fn is_part_stale(&self, key: u64) -> bool {
        let composite = self.running_composite();
        let mut graph = self.graph();
        let Some(&id) = graph.composite(composite).parts.get(&key) else { return false };
        let is_marked = graph[id].state != State::Fresh;
        drop(graph);
        is_marked && self.is_stale(id)
    }

    /// Says that an eager composite has changed the data behind `topic`. Its readers are marked
    /// once no value is half way through being checked.
    pub fn changed_eagerly(&self, topic: Topic) {
        let mut graph = self.graph();
        if graph.topics.contains_key(&topic) {
            graph.eager_changes.push(topic);
            graph.has_eager_work = true;
        }
    }

    /// Brings the eager composites up to date. No computed value may be running.
    #[inline]
    pub(crate) fn update_eager(&self) {
        if self.graph().has_eager_work {
            self.run_eager();
        }
    }

    #[inline(never)]
    fn run_eager(&self) {
        let mut passes = 0;
        let mut last_age = 0;
        while passes < MAX_PASSES {
            let mut graph = self.graph();
            while let Some(topic) = graph.eager_changes.pop() {
                if let Some(&id) = graph.topics.get(&topic) {
                    // This is not counted as a write, since no effect made it.
                    graph.advance(id, None, None);
                    graph.mark_readers(id);
                }
            }
            let Some((age, id)) = graph.eager.pop_first() else {
                graph.has_eager_work = false;
                return;
            };
            // Going back to an older composite starts a new pass.
            if age <= last_age {
                passes += 1;
            }
            last_age = age;
            // The slot may have been freed, or used again, since it was queued.
            let marked =
                matches!(graph[id].role, Role::Composite(_)) && graph[id].state != State::Fresh;
            drop(graph);
            if marked && self.is_stale(id) {
                self.recompute(id);
            }
        }
        // What is left stays stale until it is read.
        self.graph().eager.clear();
        self.graph().has_eager_work = false;
        self.runtime()
            .report(Error::new(ErrorKind::Cycle, "live groups keep changing each other's keys"));
    }
}
