//! Running work somewhere else.

use std::fmt;
use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};

use crate::thread;

/// Takes jobs and runs them later or elsewhere. Any `Fn(Job)` is one.
///
/// ```
/// use pleach_reactive::{Job, Runtime};
///
/// let runtime = Runtime::new();
/// let (queue, frame) = std::sync::mpsc::channel::<Job>();
/// let painted = runtime.signal(false);
/// let _paint = runtime.effect().scheduler(move |job| drop(queue.send(job))).autorun({
///     let painted = painted.clone();
///     move || painted.set(true)
/// });
///
/// assert!(!painted.get());
/// for job in frame.try_iter() {
///     job.run();
/// }
/// assert!(painted.get());
/// ```
pub trait Scheduler: Send + Sync + 'static {
    /// Arranges for `job` to be run. No more jobs come for the same work until it has been.
    fn schedule(&self, job: Job);
}

impl<F: Fn(Job) + Send + Sync + 'static> Scheduler for F {
    fn schedule(&self, job: Job) {
        self(job);
    }
}

/// Work for a [`Scheduler`].
pub struct Job(Box<dyn FnOnce() + Send>);

impl Job {
    pub(crate) fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self(Box::new(work))
    }

    /// Does the work on this thread.
    pub fn run(self) {
        (self.0)();
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").finish_non_exhaustive()
    }
}

pub(crate) struct BackgroundThread;

impl Scheduler for BackgroundThread {
    fn schedule(&self, job: Job) {
        static JOBS: LazyLock<Sender<Job>> = LazyLock::new(|| {
            let (sender, jobs) = mpsc::channel::<Job>();
            std::thread::Builder::new()
                .name("pleach-effects".into())
                .spawn(|| {
                    for job in jobs {
                        // The panic hook has already reported a job's panic, and the others must
                        // still run.
                        let _ = thread::catch(|| job.run());
                    }
                })
                .expect("the default scheduler needs a thread; set another with `set_scheduler`");
            sender
        });
        JOBS.send(job).expect("the effects thread runs for as long as the process");
    }
}
