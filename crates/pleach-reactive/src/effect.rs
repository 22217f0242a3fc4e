//! Code that runs when what it read has changed.

use std::fmt;
use std::sync::Arc;

use crate::error::Cause;
use crate::flush::{Effect, Run, RunResult};
use crate::graph::Role;
use crate::runtime::{ErrorHandler, NodeHandle};
use crate::thread::catch;
use crate::{Error, ErrorKind, Runtime, Scheduler, untracked};

/// Keeps an effect or a listener going. Dropping it stops them.
#[must_use = "dropping a subscription stops it, and so does `let _ =`; keep it with `let _name =`"]
pub struct Subscription {
    _handle: Arc<NodeHandle>,
    _token: Option<Arc<()>>,
}

impl Subscription {
    /// Lets the effect go on for as long as the process does. What it holds is never freed.
    pub fn forget(self) {
        std::mem::forget(self);
    }

    /// Makes the subscription own `token`, so that a `Weak` of it shows at once that the
    /// subscription has been dropped. The effect's closure may be freed only later.
    #[doc(hidden)]
    pub fn __with_token(self, token: Option<Arc<()>>) -> Self {
        Self { _token: token, ..self }
    }
}

/// Makes an effect, with options. [`Runtime::effect`] returns one.
///
/// Effects run after the edit or batch that woke them, once each. One that fails is reported and
/// stays subscribed, and the others still run.
///
/// ```
/// let runtime = pleach_reactive::Runtime::new();
/// let (sender, errors) = std::sync::mpsc::channel();
/// let _effect = runtime
///     .effect()
///     .on_error(move |error| drop(sender.send(error.to_string())))
///     .autorun(|| Err::<(), _>("disk full"));
/// assert_eq!(errors.try_recv().unwrap(), "disk full");
/// ```
#[must_use = "an effect builder does nothing until it is given an effect"]
pub struct EffectBuilder {
    runtime: Runtime,
    scheduler: Option<Arc<dyn Scheduler>>,
    on_error: Option<ErrorHandler>,
}

impl Runtime {
    /// Returns a builder for a new effect.
    pub fn effect(&self) -> EffectBuilder {
        EffectBuilder { runtime: self.clone(), scheduler: None, on_error: None }
    }

    /// Runs a user's listener untracked, and sends its error or panic to the error handler.
    #[doc(hidden)]
    pub fn run_reporting<R: Outcome>(&self, listener: impl FnOnce() -> R) {
        let result = catch(|| to_result(listener()));
        if let Err(error) = result.unwrap_or_else(|payload| Err(Error::from_panic(payload))) {
            self.report(error);
        }
    }
}

impl EffectBuilder {
    /// Hands every run, the first too, to `scheduler`. Changes that come before a job is run are
    /// covered by that one job.
    pub fn scheduler(mut self, scheduler: impl Scheduler) -> Self {
        self.scheduler = Some(Arc::new(scheduler));
        self
    }

    /// Sends this effect's errors to `handler`, in place of [the runtime's](Runtime::on_error).
    pub fn on_error(mut self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.on_error = Some(Arc::new(handler));
        self
    }

    /// Runs `effect` now, and again whenever something it read has changed.
    pub fn autorun<R: Outcome>(
        self,
        mut effect: impl FnMut() -> R + Send + 'static,
    ) -> Subscription {
        self.start(Box::new(move || RunResult::repeating(to_result(effect()))))
    }

    /// Calls `effect` with the result of `data` now, and whenever that changes. Only `data` is
    /// tracked.
    pub fn watch<T: Clone + PartialEq + Send + 'static, R: Outcome>(
        self,
        mut data: impl FnMut() -> T + Send + 'static,
        effect: impl FnMut(T) -> R + Send + 'static,
    ) -> Subscription {
        // As a computed value, `data` gives the scheduler no job when its result is equal.
        if self.scheduler.is_some() {
            let data = self.runtime.computed(data);
            return self.watch_distinct(move || data.get(), effect);
        }
        let runtime = self.runtime.clone();
        self.watch_distinct(move || runtime.enter_or_raise().without_writes(&mut data), effect)
    }

    /// Calls `effect` with the new and the previous result of `data` whenever that changes, but
    /// not at the start. Only `data` is tracked.
    ///
    /// ```
    /// let runtime = pleach_reactive::Runtime::new();
    /// let count = runtime.signal(1);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let source = count.clone();
    /// let _reaction = runtime.effect().reaction(move || source.get(), move |new, old| sender.send(new - old));
    /// count.set(5);
    /// assert_eq!(seen.try_iter().collect::<Vec<_>>(), [4]);
    /// ```
    pub fn reaction<T: Clone + PartialEq + Send + 'static, R: Outcome>(
        self,
        data: impl FnMut() -> T + Send + 'static,
        mut effect: impl FnMut(T, T) -> R + Send + 'static,
    ) -> Subscription {
        let data = self.runtime.computed(data);
        // The first value is read here, because the first run may be scheduled for after the first
        // change.
        let mut previous = untracked(|| data.try_get()).ok();
        self.start(Box::new(move || {
            let new = data.get();
            let result = match previous.replace(new.clone()) {
                Some(old) if old != new => to_result(untracked(|| effect(new, old))),
                _ => Ok(()),
            };
            RunResult::repeating(result)
        }))
    }

    /// Calls `effect` once, as soon as `condition` holds.
    ///
    /// ```
    /// let runtime = pleach_reactive::Runtime::new();
    /// let count = runtime.signal(0);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let source = count.clone();
    /// let _when = runtime.effect().when(move || source.get() > 1, move || sender.send("many"));
    /// for n in 1..5 {
    ///     count.set(n);
    /// }
    /// assert_eq!(seen.try_iter().collect::<Vec<_>>(), ["many"]);
    /// ```
    pub fn when<R: Outcome>(
        self,
        mut condition: impl FnMut() -> bool + Send + 'static,
        effect: impl FnOnce() -> R + Send + 'static,
    ) -> Subscription {
        let mut effect = Some(effect);
        self.start(Box::new(move || {
            if effect.is_some() && !condition() {
                return RunResult::repeating(Ok(()));
            }
            let result = match effect.take() {
                Some(effect) => to_result(untracked(effect)),
                None => Ok(()),
            };
            RunResult { is_last: true, result }
        }))
    }

    /// Calls `effect` with the result of `data` whenever it differs from the one that `effect` last
    /// saw.
    pub(crate) fn watch_distinct<T: Clone + PartialEq + Send + 'static, R: Outcome>(
        self,
        mut data: impl FnMut() -> T + Send + 'static,
        mut effect: impl FnMut(T) -> R + Send + 'static,
    ) -> Subscription {
        // A value can change and change back between two runs, if something else reads it.
        let mut shown = None;
        self.start(Box::new(move || {
            let value = data();
            let mut result = Ok(());
            if shown.as_ref() != Some(&value) {
                shown = Some(value.clone());
                result = to_result(untracked(|| effect(value)));
            }
            RunResult::repeating(result)
        }))
    }

    fn start(self, run: Run) -> Subscription {
        let Self { runtime, scheduler, on_error } = self;
        let scope = runtime.enter_or_raise();
        let handle = Arc::new_cyclic(|handle| {
            let writing_runs = scope.state().round.get().unwrap_or_default();
            let effect = Effect {
                run: Some(run),
                handle: handle.clone(),
                scheduler,
                on_error,
                writing_runs,
            };
            let mut graph = scope.graph();
            let id = graph.add(Role::Effect(Box::new(effect)));
            graph.queue.push_back(id);
            NodeHandle { runtime: runtime.clone(), id }
        });
        scope.flush();
        Subscription { _handle: handle, _token: None }
    }
}

/// What an effect may return: `()`, or a `Result` whose error goes to the error handler.
pub trait Outcome: sealed::Outcome {}

impl Outcome for () {}
impl<T, E: Into<Cause>> Outcome for Result<T, E> {}

#[inline]
fn to_result(outcome: impl Outcome) -> Result<(), Error> {
    outcome.into_result().map_err(|cause| match cause.downcast::<Error>() {
        Ok(error) => *error,
        Err(cause) => Error::new(ErrorKind::Failed, cause),
    })
}

mod sealed {
    use super::Cause;

    pub trait Outcome {
        fn into_result(self) -> Result<(), Cause>;
    }

    impl Outcome for () {
        #[inline]
        fn into_result(self) -> Result<(), Cause> {
            Ok(())
        }
    }

    impl<T, E: Into<Cause>> Outcome for Result<T, E> {
        fn into_result(self) -> Result<(), Cause> {
            self.map_err(Into::into)?;
            Ok(())
        }
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

impl fmt::Debug for EffectBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EffectBuilder").finish_non_exhaustive()
    }
}
