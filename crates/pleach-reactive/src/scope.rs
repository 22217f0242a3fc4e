//! Holding a runtime's lock.

use std::cell::{Cell, RefCell, RefMut};
use std::sync::Arc;

use parking_lot::ReentrantMutexGuard;
use smallvec::SmallVec;

use crate::flush::Tally;
use crate::graph::{Graph, NodeId, Topic};
use crate::runtime::Released;
use crate::{Error, ErrorKind, Runtime, thread};

/// What the lock protects.
#[derive(Default)]
pub(crate) struct State {
    graph: RefCell<Graph>,
    held: Cell<bool>,
    /// How many times the lock has been taken afresh.
    visits: Cell<u64>,
    errands: RefCell<Errands>,
    /// The effects have run, so the errands can once the lock is free.
    pub flushed: Cell<bool>,
    /// How many computed values are running, one inside the other.
    pub computing: Cell<u32>,
    /// Set while effects are being run.
    pub round: Cell<Option<Tally>>,
}

/// Work for after the effects, under no lock.
pub trait Errand: Send + Sync {
    /// Does it.
    fn run(&self, runtime: &Runtime);
}

type Errands = SmallVec<[Arc<dyn Errand>; 2]>;

/// The runtime, held by this thread. Scopes nest, and the outermost frees what fell out of use.
pub struct Scope<'a> {
    /// Taken only on the way out.
    state: Option<ReentrantMutexGuard<'a, State>>,
    runtime: &'a Runtime,
    outermost: bool,
}

impl<'a> Scope<'a> {
    #[inline(always)]
    pub(crate) fn new(runtime: &'a Runtime, state: ReentrantMutexGuard<'a, State>) -> Self {
        let outermost = !state.held.get();
        if outermost {
            state.held.set(true);
            state.visits.set(state.visits.get() + 1);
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
        struct Restore<'a>(&'a Cell<u32>, u32);
        impl Drop for Restore<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }
        let computing = &self.state().computing;
        let _restore = Restore(computing, computing.replace(computing.get() + 1));
        read()
    }

    /// Whether this call comes from an effect.
    #[inline]
    pub fn is_in_effect(&self) -> bool {
        self.state().round.get().is_some()
    }

    /// A number that stays the same until the lock is let go, so from a change to its last effect.
    pub fn visit_number(&self) -> u64 {
        self.state().visits.get()
    }

    /// Has `errand` run after the next round of effects, once that thread has let go of the lock.
    pub fn after_effects(&self, errand: Arc<dyn Errand>) {
        let mut errands = self.state().errands.borrow_mut();
        if !errands.iter().any(|other| Arc::ptr_eq(other, &errand)) {
            errands.push(errand);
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
        /// Dropping a user's value may panic.
        struct Vacate<'a>(&'a State);
        impl Drop for Vacate<'_> {
            fn drop(&mut self) {
                self.0.held.set(false);
            }
        }
        let vacate = Vacate(self.state());
        if self.runtime.has_released() || !self.graph().orphans.is_empty() {
            self.sweep();
        }
        let state = vacate.0;
        let due =
            state.flushed.take() && !state.errands.borrow().is_empty() && !std::thread::panicking();
        let errands = due.then(|| state.errands.take());
        drop(vacate);
        self.state = None;
        if let Some(errands) = errands {
            errands.iter().for_each(|errand| errand.run(self.runtime));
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
                    Released::Host(job) => job.run(),
                    Released::Node(id) => {
                        let mut graph = self.graph();
                        graph[id].owned = false;
                        graph.orphans.push(id);
                    }
                }
            }
            let orphan = self.graph().take_orphan();
            if orphan.is_none() && !self.runtime().has_released() {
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
