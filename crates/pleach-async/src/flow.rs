//! Async actions.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pleach::__private::Steps;
use pleach::{Json, Model, Result};
use tokio_util::sync::CancellationToken;

use crate::failure::cancelled;
use crate::place::Place;
use crate::task::Control;
use crate::{Task, TaskStatus};

/// What an async action reads and edits through. Clones share it.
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
    place: Place<T>,
    steps: Steps,
    stop: CancellationToken,
    has_edited: AtomicBool,
}

/// The options of a [`Flow`], from [`Target::flow`](crate::Target::flow).
#[must_use = "a builder does nothing until it is started"]
pub struct FlowBuilder<T> {
    place: Place<T>,
    name: String,
    arguments: Vec<Json>,
    is_transactional: bool,
}

impl<T: Model> FlowBuilder<T> {
    pub(crate) fn new(place: Place<T>, name: String) -> Self {
        Self { place, name, arguments: Vec::new(), is_transactional: false }
    }

    /// Adds an argument for middleware to see.
    pub fn argument(mut self, argument: impl Into<Json>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    /// If it fails, panics or is cancelled, its steps are taken back as an undo would: what others have
    /// changed meanwhile stays. Peers see each step, and then its reversal. If that would break a
    /// check, the steps stay, and the store's error handler is told.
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
        let control = Control::new(self.place.runtime(), TaskStatus::Running);
        let flow =
            Flow::new(self.place, &self.name, self.arguments, self.is_transactional, &control);
        let started = flow.clone().and_then(|flow| flow.steps().start().map(|()| flow));
        let ending = flow.ok();
        let conclude = move |result: &mut Result<R>| {
            ending
                .into_iter()
                .for_each(|flow| flow.conclude(result, || flow.steps().revert(false).map(drop)));
        };
        control.spawn(
            &tokio::runtime::Handle::current(),
            async move { work(started?).await },
            conclude,
        )
    }
}

impl<T: Model> Flow<T> {
    pub(crate) fn new(
        place: Place<T>,
        name: &str,
        arguments: Vec<Json>,
        is_revertible: bool,
        control: &Control,
    ) -> Result<Self> {
        let steps = place.steps(name, arguments, is_revertible)?;
        Ok(Self(Arc::new(Shared {
            place,
            steps,
            stop: control.stop.clone(),
            has_edited: AtomicBool::new(false),
        })))
    }

    /// Reads its target.
    ///
    /// # Errors
    ///
    /// If that is a node that has gone.
    pub fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        self.0.place.read(read)
    }

    /// One step: an edit of its target.
    ///
    /// # Errors
    ///
    /// As for [`Store::edit`](pleach::Store::edit), inside another edit, and once the flow has been
    /// cancelled or has ended.
    pub fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.step(|target| {
            self.0.has_edited.store(true, Ordering::Relaxed);
            edit(target)
        })
    }

    pub(crate) fn step<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.steps().run(|| {
            if self.0.stop.is_cancelled() { Err(cancelled()) } else { self.0.place.edit(edit) }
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

    /// Tells the middleware, which may fail it, and calls `revert` if it has failed.
    pub(crate) fn conclude<R>(&self, result: &mut Result<R>, revert: impl FnOnce() -> Result<()>) {
        let mut seen = result.as_ref().map(|_| Json::Null).map_err(Clone::clone);
        self.steps().finish(&mut seen);
        if let Err(error) = seen {
            *result = Err(error);
        }
        if result.is_err() {
            self.0.place.runtime().run_reporting(revert);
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
