//! Holding a runtime's lock.

use std::cell::{Cell, RefCell, RefMut};
use std::sync::Arc;

use parking_lot::ReentrantMutexGuard;
use smallvec::SmallVec;

use crate::flush::WritingRuns;
use crate::graph::{Graph, NodeId, Topic};
use crate::runtime::Released;
use crate::{Error, ErrorKind, Runtime, thread};

/// What the lock protects.
#[derive(Default)]
pub(crate) struct State {
    graph: RefCell<Graph>,
    /// Whether there is a scope, so that a new one is nested inside it.
    has_scope: Cell<bool>,
    /// How many times an outermost scope has taken the lock.
    lock_count: Cell<u64>,
    after_effects: RefCell<AfterEffectsList>,
    /// The effects have run, so the `after_effects` tasks can run once the lock is released.
    pub flushed: Cell<bool>,
    /// How many computed values are running, one inside the other.
    pub computing: Cell<u32>,
    /// This is `Some` while effects are being run.
    pub round: Cell<Option<WritingRuns>>,
}

/// A task that runs after the effects, once the runtime is unlocked.
pub trait AfterEffects: Send + Sync {
    /// Runs the task.
    fn run(&self, runtime: &Runtime);
}

type AfterEffectsList = SmallVec<[Arc<dyn AfterEffects>; 2]>;

/// The runtime, held by this thread. Scopes nest, and the outermost frees the unused nodes.
pub struct Scope<'a> {
    /// This is `None` only while the scope is being dropped.
    state: Option<ReentrantMutexGuard<'a, State>>,
    runtime: &'a Runtime,
    outermost: bool,
}

impl<'a> Scope<'a> {
    #[inline(always)]
    pub(crate) fn new(runtime: &'a Runtime, state: ReentrantMutexGuard<'a, State>) -> Self {
        let outermost = !state.has_scope.get();
        if outermost {
            state.has_scope.set(true);
            state.lock_count.set(state.lock_count.get() + 1);
        }
        Self { state: Some(state), runtime, outermost }
    }

    #[inline(always)]
    pub(crate) fn is_outermost(&self) -> bool {
        self.outermost
    }

    #[inline(always)]
    pub(crate) fn runtime(&self) -> &'a Runtime {
        self.runtime
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> &State {
        self.state.as_ref().expect("a scope holds the lock until it is dropped")
    }

    #[inline(always)]
    pub(crate) fn graph(&self) -> RefMut<'_, Graph> {
        self.state().graph.borrow_mut()
    }

    /// Whether a computed value of this runtime is running, so that nothing may be written.
    #[inline]
    pub fn is_computing(&self) -> bool {
        self.state().computing.get() > 0
    }

    /// Runs `read` with writes refused, as they are in a computed value.
    #[inline]
    pub(crate) fn without_writes<R>(&self, read: impl FnOnce() -> R) -> R {
        let computing = &self.state().computing;
        let depth = computing.replace(computing.get() + 1);
        scopeguard::defer!(computing.set(depth));
        read()
    }

    /// Whether this call comes from an effect.
    #[inline]
    pub fn is_in_effect(&self) -> bool {
        self.state().round.get().is_some()
    }

    /// A number that stays the same until the lock is released, and so from a change to its last
    /// effect.
    pub fn lock_count(&self) -> u64 {
        self.state().lock_count.get()
    }

    /// Runs `task` after the next round of effects, once the thread that ran them has released the
    /// lock.
    pub fn after_effects(&self, task: Arc<dyn AfterEffects>) {
        let mut tasks = self.state().after_effects.borrow_mut();
        if !tasks.iter().any(|other| Arc::ptr_eq(other, &task)) {
            tasks.push(task);
        }
    }

    /// Whether reads are being recorded, here or in another runtime.
    #[inline]
    pub fn is_tracking(&self) -> bool {
        thread::reader().is_some()
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> Result<Option<NodeId>, Error> {
        match thread::reader() {
            Some(reader) if reader.runtime != self.runtime.address() => Err(read_across_runtimes()),
            reader => Ok(reader.map(|reader| reader.node)),
        }
    }

    /// Makes the running computed value or effect depend on `topic`.
    pub fn track(&self, topic: Topic) {
        if let Some(reader) = self.reader().unwrap_or_else(|error| thread::raise(error)) {
            self.graph().link_topic(topic, reader);
        }
    }

    /// Says that the data behind `topic` has changed. Effects wait for [`Scope::flush`].
    #[inline]
    pub fn changed(&self, topic: Topic) {
        let mut graph = self.graph();
        if let Some(&id) = graph.topics.get(&topic) {
            graph.write(id, None);
        }
    }

    #[inline(never)]
    fn leave(&mut self) {
        // The flag is cleared by a guard, because the sweep drops users' values, which may panic.
        let state = scopeguard::guard(self.state(), |state| state.has_scope.set(false));
        if self.runtime.has_released() || !self.graph().maybe_unused.is_empty() {
            self.sweep();
        }
        let has_flushed = state.flushed.take();
        let runs_tasks =
            has_flushed && !state.after_effects.borrow().is_empty() && !std::thread::panicking();
        let tasks = runs_tasks.then(|| state.after_effects.take());
        drop(state);
        self.state = None;
        if let Some(tasks) = tasks {
            for task in &tasks {
                task.run(self.runtime);
            }
        }
        // Another thread may have dropped a handle after the sweep, and found the lock taken.
        if self.runtime.has_released() {
            self.runtime.sweep_if_free();
        }
    }

    /// Frees unused nodes one by one. Dropping a closure may release more, which only lengthens
    /// the list, so a long chain needs no stack.
    #[cold]
    fn sweep(&self) {
        loop {
            for released in self.runtime().take_released() {
                match released {
                    Released::CleanUp(job) => job.run(),
                    Released::Node(id) => {
                        let mut graph = self.graph();
                        graph[id].has_handle = false;
                        graph.maybe_unused.push(id);
                    }
                }
            }
            let unused = self.graph().take_unused();
            if unused.is_none() && !self.runtime().has_released() {
                return;
            }
        }
    }
}

impl Drop for Scope<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.outermost {
            self.leave();
        }
    }
}

#[cold]
fn read_across_runtimes() -> Error {
    Error::new(
        ErrorKind::Misuse,
        "a computed value or effect read from another runtime, whose changes it would miss; share \
         one runtime, or wrap the read in `untracked`",
    )
}
