//! Holding a runtime's lock.

use std::cell::{Cell, RefCell, RefMut};

use parking_lot::ReentrantMutexGuard;

use crate::flush::Tally;
use crate::graph::{Graph, Topic};
use crate::runtime::Released;
use crate::thread::{self, Reader};
use crate::{Error, ErrorKind, Job, Runtime};

/// What the lock protects.
#[derive(Default)]
pub(crate) struct State {
    graph: RefCell<Graph>,
    scopes: Cell<u32>,
    /// How many times the lock has been taken afresh.
    visits: Cell<u64>,
    after_unlock: RefCell<Vec<Job>>,
    /// How many computed values are running, one inside the other.
    pub computing: Cell<u32>,
    /// Set while effects are being run.
    pub round: Cell<Option<Tally>>,
}

/// The runtime, held by this thread. Scopes nest, and the outermost frees what fell out of use.
pub struct Scope<'a> {
    state: ReentrantMutexGuard<'a, State>,
    // Declared last, so that it is dropped once the lock is free.
    exit: Exit<'a>,
}

struct Exit<'a> {
    runtime: &'a Runtime,
    outermost: bool,
    jobs: Vec<Job>,
}

impl<'a> Scope<'a> {
    #[inline]
    pub(crate) fn new(runtime: &'a Runtime, state: ReentrantMutexGuard<'a, State>) -> Self {
        let outermost = state.scopes.replace(state.scopes.get() + 1) == 0;
        state.visits.set(state.visits.get() + u64::from(outermost));
        Self { state, exit: Exit { runtime, outermost, jobs: Vec::new() } }
    }

    #[inline]
    pub(crate) fn is_outermost(&self) -> bool {
        self.exit.outermost
    }

    #[inline]
    pub(crate) fn runtime(&self) -> &'a Runtime {
        self.exit.runtime
    }

    #[inline]
    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    #[inline]
    pub(crate) fn graph(&self) -> RefMut<'_, Graph> {
        self.state.graph.borrow_mut()
    }

    /// Whether a computed value of this runtime is running, so that nothing may be written.
    #[inline]
    pub fn is_computing(&self) -> bool {
        self.state.computing.get() > 0
    }

    /// Whether this call comes from an effect.
    pub fn is_in_effect(&self) -> bool {
        self.state.round.get().is_some()
    }

    /// A number that stays the same until the lock is let go, so from a change to its last effect.
    pub fn visit_number(&self) -> u64 {
        self.state.visits.get()
    }

    /// Runs `job` on this thread as soon as it has let go of the lock.
    pub fn after_unlock(&self, job: impl FnOnce() + Send + 'static) {
        self.state.after_unlock.borrow_mut().push(Job::new(job));
    }

    /// Whether reads are being recorded, here or in another runtime.
    #[inline]
    pub fn is_tracking(&self) -> bool {
        thread::reader().is_some()
    }

    #[inline]
    pub(crate) fn reader(&self) -> Result<Option<Reader>, Error> {
        match thread::reader() {
            Some(reader) if reader.runtime != self.runtime().address() => Err(Error::new(
                ErrorKind::Misuse,
                "a computed value or effect read from another runtime, whose changes it would \
                 miss; share one runtime, or wrap the read in `untracked`",
            )),
            reader => Ok(reader),
        }
    }

    /// Makes the running computed value or effect depend on `topic`.
    #[inline]
    pub fn track(&self, topic: Topic) {
        if let Some(reader) = self.reader().unwrap_or_else(|error| thread::raise(error)) {
            let mut graph = self.graph();
            let source = graph.topic(topic);
            graph.link(source, reader);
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
    #[inline]
    fn drop(&mut self) {
        if self.is_outermost()
            && (self.runtime().has_released() || !self.graph().orphans.is_empty())
        {
            self.sweep();
        }
        if self.is_outermost() && !std::thread::panicking() {
            self.exit.jobs = self.state.after_unlock.take();
        }
        self.state.scopes.set(self.state.scopes.get() - 1);
    }
}

impl Drop for Exit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.jobs.drain(..).for_each(Job::run);
        // Another thread may have dropped a handle after the sweep, and found the lock taken.
        if self.outermost && self.runtime.has_released() {
            self.runtime.sweep_if_free();
        }
    }
}
