//! Work that is under way.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use pleach::{ErrorKind, Result, Runtime, Signal};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use crate::error::{cancelled, catch_failure};

/// A flow, a mutation or a command that has been started. Await it for the result. Dropping it lets
/// the work go on.
pub struct Task<R> {
    result: oneshot::Receiver<Result<R>>,
    control: TaskControl,
}

/// The progress of a [`Task`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TaskStatus {
    /// The task is a command that waits for earlier ones to end.
    Waiting,
    /// The work has started.
    Running,
    /// The work has succeeded.
    Done,
    /// The work has failed or panicked.
    Failed,
    /// The task has been cancelled.
    Cancelled,
}

impl TaskStatus {
    pub(crate) fn from_result<R>(result: &Result<R>) -> Self {
        match result {
            Ok(_) => Self::Done,
            Err(error) if error.kind() == ErrorKind::Cancelled => Self::Cancelled,
            Err(_) => Self::Failed,
        }
    }
}

#[derive(Clone)]
pub(crate) struct TaskControl {
    pub status: Signal<TaskStatus>,
    /// This stops the work. It is also cancelled once the work has ended.
    pub stop: CancellationToken,
    runtime: Runtime,
}

impl TaskControl {
    pub fn new(runtime: &Runtime, status: TaskStatus) -> Self {
        Self {
            status: runtime.signal(status),
            stop: CancellationToken::new(),
            runtime: runtime.clone(),
        }
    }

    /// Runs `work` on a tokio task, and then `finish`, which may change the result. `finish` and the
    /// last change of status are one batch, so they wake effects once.
    pub fn spawn<R: Send + 'static>(
        self,
        tokio: &tokio::runtime::Handle,
        work: impl Future<Output = Result<R>> + Send + 'static,
        finish: impl FnOnce(&mut Result<R>) + Send + 'static,
    ) -> Task<R> {
        let (sender, result) = oneshot::channel();
        let control = self.clone();
        // The guard finishes the task however it ends, even if tokio drops it before it starts.
        let mut outcome = scopeguard::guard(Err(cancelled()), move |mut outcome| {
            control.runtime.batch(|| {
                control.stop.cancel();
                finish(&mut outcome);
                control.status.set(TaskStatus::from_result(&outcome));
            });
            let _ = sender.send(outcome);
        });
        let stop = self.stop.clone();
        tokio.spawn(async move {
            tokio::select! {
                biased;
                () = stop.cancelled() => {}
                result = catch_failure(work) => *outcome = result,
            }
            drop(outcome);
        });
        Task { result, control: self }
    }
}

impl<R> Task<R> {
    /// The task's status. The read is tracked.
    pub fn status(&self) -> TaskStatus {
        self.control.status.get()
    }

    /// The status as a computed value, which can still be read once the task has been awaited.
    pub fn watched_status(&self) -> pleach::Computed<TaskStatus> {
        let status = self.control.status.clone();
        self.control.runtime.computed(move || status.get())
    }

    /// Drops the work at its next await. The work makes no edit after this returns. Unless the task
    /// has already ended, it fails with [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        // The batch takes the store's lock, so no step is in progress.
        self.control.runtime.batch(|| self.control.stop.cancel());
    }
}

impl<R> Future for Task<R> {
    type Output = Result<R>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<R>> {
        self.result.poll_unpin(context).map(|result| result.unwrap_or_else(|_| Err(cancelled())))
    }
}

impl<R> fmt::Debug for Task<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").finish_non_exhaustive()
    }
}
