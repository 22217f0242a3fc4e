//! Work that is under way.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use pleach::{ErrorKind, Result, Runtime, Signal};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use crate::failure::{cancelled, caught};

/// A flow, a mutation or a command that has been started. Await it for the result. Dropping it lets
/// the work go on.
pub struct Task<R> {
    result: oneshot::Receiver<Result<R>>,
    control: Control,
}

/// How far a [`Task`] has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum TaskStatus {
    /// A command whose turn has not come.
    Waiting,
    Running,
    Done,
    Failed,
    Cancelled,
}

impl TaskStatus {
    pub(crate) fn after<R>(result: &Result<R>) -> Self {
        match result {
            Ok(_) => Self::Done,
            Err(error) if error.kind() == ErrorKind::Cancelled => Self::Cancelled,
            Err(_) => Self::Failed,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Control {
    pub status: Signal<TaskStatus>,
    /// Also cancelled once the work has ended.
    pub stop: CancellationToken,
    runtime: Runtime,
}

type Conclude<R> = Box<dyn FnOnce(&mut Result<R>) + Send>;

/// Concludes the work however it ends, even if tokio drops it.
struct Ending<R> {
    control: Control,
    result: Result<R>,
    rest: Option<(Conclude<R>, oneshot::Sender<Result<R>>)>,
}

impl<R> Drop for Ending<R> {
    fn drop(&mut self) {
        let Some((conclude, sender)) = self.rest.take() else { return };
        self.control.runtime.batch(|| {
            self.control.stop.cancel();
            conclude(&mut self.result);
            self.control.status.set(TaskStatus::after(&self.result));
        });
        let _ = sender.send(std::mem::replace(&mut self.result, Err(cancelled())));
    }
}

impl Control {
    pub fn new(runtime: &Runtime, status: TaskStatus) -> Self {
        Self {
            status: runtime.signal(status),
            stop: CancellationToken::new(),
            runtime: runtime.clone(),
        }
    }

    /// `conclude` and the last change of status wake effects once, together.
    pub fn spawn<R: Send + 'static>(
        self,
        tokio: &tokio::runtime::Handle,
        work: impl Future<Output = Result<R>> + Send + 'static,
        conclude: impl FnOnce(&mut Result<R>) + Send + 'static,
    ) -> Task<R> {
        let (sender, result) = oneshot::channel();
        let ending = Ending {
            control: self.clone(),
            result: Err(cancelled()),
            rest: Some((Box::new(conclude), sender)),
        };
        tokio.spawn(async move {
            let mut ending = ending;
            tokio::select! {
                biased;
                () = ending.control.stop.cancelled() => {}
                result = caught(work) => ending.result = result,
            }
        });
        Task { result, control: self }
    }
}

impl<R> Task<R> {
    /// How far it has come. The read is tracked.
    pub fn status(&self) -> TaskStatus {
        self.control.status.get()
    }

    /// The same as a computed value, which outlasts the wait for the result.
    pub fn watched_status(&self) -> pleach::Computed<TaskStatus> {
        let status = self.control.status.clone();
        self.control.runtime.computed(move || status.get())
    }

    /// Drops the work at its next await. It makes no edit after this returns, and unless it has ended
    /// already it fails with [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        // Under the store's lock, so that no step is half way.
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
