//! The owner of a graph: its lock, its settings and what other threads leave for it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, ReentrantMutex};

use crate::graph::NodeId;
use crate::scheduler::BackgroundThread;
use crate::scope::{Scope, State};
use crate::{Error, ErrorKind, Job, Scheduler, thread};

pub(crate) type ErrorHandler = Arc<dyn Fn(Error) + Send + Sync>;

/// One reactive graph, with the lock that guards it. Clones share it.
///
/// One thread uses a runtime at a time, and that thread may call back into it freely. Others wait,
/// up to [a timeout](Self::set_timeout).
#[derive(Clone, Default)]
pub struct Runtime(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: ReentrantMutex<State>,
    settings: Mutex<Settings>,
    /// Work that must be done before the next read.
    posted: SharedList<Job>,
    released: SharedList<Released>,
    flush_scheduled: AtomicBool,
}

/// What is left to free after a handle has been dropped.
pub(crate) enum Released {
    Node(NodeId),
    CleanUp(Job),
}

struct Settings {
    timeout: Duration,
    scheduler: Arc<dyn Scheduler>,
    on_error: ErrorHandler,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(60),
            scheduler: Arc::new(BackgroundThread),
            on_error: Arc::new(print_error),
        }
    }
}

fn print_error(error: Error) {
    eprintln!("pleach: {}", error.to_string().escape_debug());
}

impl Runtime {
    /// An empty graph.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs `write` and then the effects, once each, however many signals it set.
    ///
    /// If `write` panics, the signals get their old values back.
    ///
    /// ```
    /// # use pleach_reactive::Runtime;
    /// let runtime = Runtime::new();
    /// let count = runtime.signal(0);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let _watch = count.watch(move |count| sender.send(count));
    /// runtime.batch(|| {
    ///     count.set(2);
    ///     count.set(3);
    /// });
    /// assert_eq!(seen.try_iter().collect::<Vec<_>>(), [0, 3]);
    /// ```
    pub fn batch<R>(&self, write: impl FnOnce() -> R) -> R {
        let scope = self.enter_or_raise();
        let savepoint = scope.savepoint();
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(write));
        match result {
            Ok(_) => scope.keep(savepoint),
            Err(_) => scope.roll_back_signals(savepoint),
        }
        scope.flush();
        result.unwrap_or_else(|payload| std::panic::resume_unwind(payload))
    }

    /// Sets what receives the errors of effects that have no handler of their own. By default they
    /// are printed to stderr.
    pub fn on_error(&self, handler: impl Fn(Error) + Send + Sync + 'static) {
        let _old = std::mem::replace(&mut self.0.settings.lock().on_error, Arc::new(handler));
    }

    /// Sets where effects run when their cause cannot run them itself, as when an update is applied
    /// straight to a bound document. By default that is one thread, shared by all runtimes and
    /// started on first need.
    ///
    /// The scheduler is called under the document's lock, so it must only queue the job.
    pub fn set_scheduler(&self, scheduler: impl Scheduler) {
        let _old = std::mem::replace(&mut self.0.settings.lock().scheduler, Arc::new(scheduler));
    }

    /// Sets how long a thread waits for another to leave the runtime: 60 seconds by default.
    ///
    /// After that a call fails with [`ErrorKind::Busy`]. A call that returns no `Result` fails the
    /// computed value, effect or edit around it, or panics if there is none.
    pub fn set_timeout(&self, timeout: Duration) {
        self.0.settings.lock().timeout = timeout;
    }

    /// How many signals, computed values, effects and tracked fields exist. Use it to find leaks.
    ///
    /// ```
    /// let runtime = pleach_reactive::Runtime::new();
    /// let signal = runtime.signal(());
    /// assert_eq!(runtime.node_count(), 1);
    /// drop(signal);
    /// assert_eq!(runtime.node_count(), 0);
    /// ```
    pub fn node_count(&self) -> usize {
        self.enter_or_raise().graph().len()
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn enter(&self) -> Result<Scope<'_>, Error> {
        let state = match self.0.state.try_lock() {
            Some(state) => state,
            None => self.wait()?,
        };
        let scope = Scope::new(self, state);
        if scope.is_outermost() && self.0.posted.has_items() {
            self.run_posted();
        }
        Ok(scope)
    }

    #[cold]
    fn run_posted(&self) {
        for job in self.0.posted.take() {
            job.run();
        }
    }

    #[cold]
    fn wait(&self) -> Result<parking_lot::ReentrantMutexGuard<'_, State>, Error> {
        let timeout = self.0.settings.lock().timeout;
        self.0.state.try_lock_for(timeout).ok_or_else(|| {
            Error::new(
                ErrorKind::Busy,
                format!("another thread has held the store for {timeout:?}"),
            )
        })
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn enter_or_raise(&self) -> Scope<'_> {
        match self.enter() {
            Ok(scope) => scope,
            Err(error) => thread::raise(error),
        }
    }

    /// Leaves `job` to run before the next read. Never waits for the runtime.
    #[doc(hidden)]
    pub fn post(&self, job: impl FnOnce() + Send + 'static) {
        self.0.posted.push(Job::new(job));
    }

    /// Runs `job` now if the runtime is free, and otherwise when it is unlocked. Never waits.
    #[doc(hidden)]
    pub fn clean_up(&self, job: impl FnOnce() + Send + 'static) {
        self.release(Released::CleanUp(Job::new(job)));
    }

    fn release(&self, released: Released) {
        self.0.released.push(released);
        self.sweep_if_free();
    }

    /// Makes the scheduler run the waiting effects. Never waits for the runtime.
    #[doc(hidden)]
    pub fn flush_later(&self) {
        if self.0.flush_scheduled.swap(true, Ordering::SeqCst) {
            return;
        }
        let shared = Arc::downgrade(&self.0);
        self.schedule(move || {
            let Some(runtime) = shared.upgrade().map(Runtime) else { return };
            runtime.0.flush_scheduled.store(false, Ordering::SeqCst);
            match runtime.enter() {
                Ok(scope) => scope.flush(),
                Err(error) => runtime.report(error),
            }
        });
    }

    #[doc(hidden)]
    pub fn schedule(&self, job: impl FnOnce() + Send + 'static) {
        let scheduler = self.0.settings.lock().scheduler.clone();
        if let Err(payload) = thread::catch(|| scheduler.schedule(Job::new(job))) {
            print_error(Error::from_panic(payload));
        }
    }

    #[doc(hidden)]
    pub fn report(&self, error: Error) {
        let handler = self.0.settings.lock().on_error.clone();
        if let Err(payload) = thread::catch(|| handler(error)) {
            print_error(Error::from_panic(payload));
        }
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    #[inline]
    pub(crate) fn has_released(&self) -> bool {
        self.0.released.has_items()
    }

    pub(crate) fn take_released(&self) -> Vec<Released> {
        self.0.released.take()
    }

    pub(crate) fn sweep_if_free(&self) {
        if let Some(state) = self.0.state.try_lock() {
            drop(Scope::new(self, state));
        }
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}

/// Keeps a node alive. Dropping it never waits.
pub(crate) struct NodeHandle {
    pub runtime: Runtime,
    pub id: NodeId,
}

impl Drop for NodeHandle {
    fn drop(&mut self) {
        self.runtime.release(Released::Node(self.id));
    }
}

/// A list that any thread can add to, and that costs one load to find empty.
struct SharedList<T> {
    items: Mutex<Vec<T>>,
    has_items: AtomicBool,
}

impl<T> Default for SharedList<T> {
    fn default() -> Self {
        Self { items: Mutex::default(), has_items: AtomicBool::new(false) }
    }
}

impl<T> SharedList<T> {
    #[inline]
    fn has_items(&self) -> bool {
        self.has_items.load(Ordering::SeqCst)
    }

    fn push(&self, item: T) {
        let mut items = self.items.lock();
        items.push(item);
        self.has_items.store(true, Ordering::SeqCst);
    }

    fn take(&self) -> Vec<T> {
        if !self.has_items() {
            return Vec::new();
        }
        let mut items = self.items.lock();
        self.has_items.store(false, Ordering::SeqCst);
        std::mem::take(&mut items)
    }
}
