//! Async actions.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pleach::__private::Steps;
use pleach::{Json, Model, Result};
use tokio_util::sync::CancellationToken;

use crate::error::cancelled;
use crate::store_or_node::StoreOrNode;
use crate::task::TaskControl;
use crate::{Task, TaskStatus};

/// The handle through which an async action reads and edits its target. Clones share it.
///
/// Each [`edit`](Self::edit) is atomic, and no lock is held between two of them. Together they are
/// one undo step, whatever else happens in between. Middleware sees one action from start to finish,
/// with `null` as its result, and is given it as the parent of the actions that its steps call.
///
/// ```
/// use pleach::{Error, Store};
/// use pleach_async::Target;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let seats = Store::new(vec![1])?;
/// let others = seats.clone();
/// let booking = seats.flow("book").transactional().start(async move |flow| {
///     flow.edit(|seats| seats.push(2))?;
///     others.edit(|seats| seats.push(3))?; // Not a step of the flow.
///     Err::<(), _>(Error::custom("the card was declined"))
/// });
/// assert!(booking.await.is_err());
/// assert_eq!(seats.get(), [1, 3]);
/// # Ok(()) }
/// ```
pub struct Flow<T>(Arc<Shared<T>>);

struct Shared<T> {
    target: StoreOrNode<T>,
    steps: Steps,
    stop: CancellationToken,
    has_edited: AtomicBool,
}

/// The options of a [`Flow`], from [`Target::flow`](crate::Target::flow).
#[must_use = "a builder does nothing until it is started"]
pub struct FlowBuilder<T> {
    target: StoreOrNode<T>,
    name: String,
    arguments: Vec<Json>,
    is_transactional: bool,
}

impl<T: Model> FlowBuilder<T> {
    pub(crate) fn new(target: StoreOrNode<T>, name: String) -> Self {
        Self { target, name, arguments: Vec::new(), is_transactional: false }
    }

    /// Adds an argument for middleware to see.
    pub fn argument(mut self, argument: impl Into<Json>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    /// Makes the flow take its steps back if it fails, panics or is cancelled.
    ///
    /// That works as an undo does, so what others have changed meanwhile stays. Peers see each step,
    /// and then its reversal. If the reversal would break a check, the steps stay, and the store's
    /// error handler is told.
    pub fn transactional(mut self) -> Self {
        self.is_transactional = true;
        self
    }

    /// Asks the middleware, and unless that cancels it, runs `work` on a tokio task.
    pub fn start<R, F>(self, work: impl FnOnce(Flow<T>) -> F + Send + 'static) -> Task<R>
    where
        R: Send + 'static,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let control = TaskControl::new(self.target.runtime(), TaskStatus::Running);
        let flow =
            Flow::new(self.target, &self.name, self.arguments, self.is_transactional, &control);
        let started = flow.clone().and_then(|flow| {
            flow.steps().start()?;
            Ok(flow)
        });
        let run = async move { work(started?).await };
        let finish = move |result: &mut Result<R>| {
            if let Ok(flow) = flow {
                flow.finish(result, || {
                    flow.steps().revert(false)?;
                    Ok(())
                });
            }
        };
        control.spawn(&tokio::runtime::Handle::current(), run, finish)
    }
}

impl<T: Model> Flow<T> {
    pub(crate) fn new(
        target: StoreOrNode<T>,
        name: &str,
        arguments: Vec<Json>,
        is_revertible: bool,
        control: &TaskControl,
    ) -> Result<Self> {
        let steps = target.steps(name, arguments, is_revertible)?;
        Ok(Self(Arc::new(Shared {
            target,
            steps,
            stop: control.stop.clone(),
            has_edited: AtomicBool::new(false),
        })))
    }

    /// Reads the flow's target.
    ///
    /// # Errors
    ///
    /// If the target is a node that has gone.
    pub fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        self.0.target.read(read)
    }

    /// Edits the flow's target, as one step.
    ///
    /// # Errors
    ///
    /// It fails whenever [`Store::edit`](pleach::Store::edit) would. It also fails inside another
    /// edit, and once the flow has been cancelled or has ended.
    pub fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.step(|target| {
            self.0.has_edited.store(true, Ordering::Relaxed);
            edit(target)
        })
    }

    pub(crate) fn step<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.steps().run(|| {
            if self.0.stop.is_cancelled() {
                return Err(cancelled());
            }
            self.0.target.edit(edit)
        })
    }

    /// Drops the work at its next await, and refuses further steps.
    pub(crate) fn stop(&self) {
        self.0.stop.cancel();
    }

    pub(crate) fn steps(&self) -> &Steps {
        &self.0.steps
    }

    pub(crate) fn has_edited(&self) -> bool {
        self.0.has_edited.load(Ordering::Relaxed)
    }

    /// Shows the result to the middleware, which may turn it into a failure. Then calls `revert` if
    /// the flow has failed.
    pub(crate) fn finish<R>(&self, result: &mut Result<R>, revert: impl FnOnce() -> Result<()>) {
        let mut seen = match result {
            Ok(_) => Ok(Json::Null),
            Err(error) => Err(error.clone()),
        };
        self.steps().finish(&mut seen);
        if let Err(error) = seen {
            *result = Err(error);
        }
        if result.is_err() {
            self.0.target.runtime().run_reporting(revert);
        }
    }
}

impl<T> Clone for Flow<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Flow<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flow").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for FlowBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlowBuilder").field("name", &self.name).finish_non_exhaustive()
    }
}
