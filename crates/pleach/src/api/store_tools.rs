//! Undo and the toolkit, for a whole store.

use pleach_reactive::{Outcome, Subscription, untracked};

use crate::session::Session;
use crate::toolkit::action::middleware::{self, Middleware};
use crate::toolkit::sandbox;
use crate::{
    Action, ActionCall, ActionLog, Context, Draft, Json, Model, PatchRecorder, ReadOnly, Result,
    Store, Trial, UndoBuilder,
};

impl<T: Model> Store<T> {
    /// Starts to set up undo for the whole store.
    pub fn undo_manager(&self) -> UndoBuilder {
        UndoBuilder::of_store(&self.shared)
    }

    /// Keeps the changes that `run` makes out of every undo manager. It can be called inside an edit.
    #[track_caller]
    pub fn without_undo<R>(&self, run: impl FnOnce() -> R) -> R {
        Session::open_or_raise(&self.shared).without_records(run)
    }

    /// Provides `value` to every node, until the subscription is dropped. Of two for one context, the
    /// later counts.
    #[track_caller]
    pub fn provide<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        value: V,
    ) -> Subscription {
        self.provide_computed(context, move |_| value.clone())
    }

    /// Like [`provide`](Self::provide), with a value that follows what `compute` reads.
    #[track_caller]
    pub fn provide_computed<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        mut compute: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
    ) -> Subscription {
        context.provide(
            Session::open_or_raise(&self.shared).top(),
            self.computed(move |root| Some(compute(root))),
        )
    }

    /// A draft of the whole tree, in time linear in its size.
    pub fn draft(&self) -> Result<Draft<T>> {
        untracked(|| Draft::of(Session::open(&self.shared)?.top()))
    }

    /// Makes the whole tree read-only.
    #[track_caller]
    pub fn read_only(&self) -> ReadOnly {
        ReadOnly::of(Session::open_or_raise(&self.shared).top())
    }

    /// Starts to record the store's patches.
    #[track_caller]
    pub fn record_patches(&self) -> PatchRecorder {
        PatchRecorder::of(Session::open_or_raise(&self.shared).top())
    }

    /// Lets `attempt` edit the tree and read computed values, and then keeps or discards what it did.
    /// Middleware does not see its actions. If they are discarded, nor does any effect, listener, hook,
    /// undo manager or peer, and signals are put back too. It costs what the edits do.
    ///
    /// ```
    /// use pleach::{Store, Trial};
    ///
    /// let basket = Store::new(vec![40_u32, 35])?;
    /// let total = basket.computed(|prices| prices.iter().sum::<u32>());
    /// let would_be = basket.sandbox(|prices| {
    ///     prices.push(30)?;
    ///     Ok(if total.get() <= 100 { Trial::Keep(total.get()) } else { Trial::Discard(total.get()) })
    /// })?;
    /// assert_eq!((would_be, total.get()), (105, 75));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Inside an edit, and as for [`edit`](Self::edit). Checks run on what is discarded too.
    pub fn sandbox<R>(
        &self,
        attempt: impl for<'a> FnOnce(T::Edit<'a>) -> Result<Trial<R>>,
    ) -> Result<R> {
        Session::run(&self.shared, |session| {
            sandbox(session, || attempt(T::__edit(session.root())))
        })
    }

    /// Runs an action from its call, as one edit, and gives its result as JSON. Only methods under
    /// [`#[actions]`](crate::actions) can be reached this way.
    ///
    /// # Errors
    ///
    /// [`Gone`](crate::ErrorKind::Gone) if the target is not there,
    /// [`NotFound`](crate::ErrorKind::NotFound) if it has no such action,
    /// [`WrongType`](crate::ErrorKind::WrongType) for bad arguments, and whatever the action or a
    /// middleware returns.
    pub fn apply_action(&self, call: &ActionCall) -> Result<Json> {
        Session::run(&self.shared, |session| session.edit(|| call.run(session)))
    }

    /// Starts a log of the store's actions.
    #[track_caller]
    pub fn record_actions(&self) -> ActionLog<T> {
        ActionLog::start(self)
    }

    /// Calls `listener` with each action that an [`ActionLog`] takes in, right after its edit.
    ///
    /// So it hears the steps of a command or a transactional flow before their outcome is known, and
    /// hears a step that is made again a second time. To pass on only what stands, read a log once
    /// they have ended.
    #[track_caller]
    pub fn on_actions<R: Outcome>(
        &self,
        listener: impl FnMut(ActionCall) -> R + Send + 'static,
    ) -> Subscription {
        self.record_actions().into_listener(listener)
    }

    /// Calls `listener` as each action starts, inside its edit. An error cancels the action, and is
    /// its result. Listeners nearer the root come first.
    ///
    /// Plain edits and peers' changes are not actions. To stop every local write, use
    /// [`read_only`](Self::read_only).
    #[track_caller]
    pub fn before_action(
        &self,
        listener: impl Fn(&Action) -> Result<()> + Send + Sync + 'static,
    ) -> Subscription {
        middleware::add(
            Session::open_or_raise(&self.shared).top(),
            Middleware::Before(Box::new(listener)),
        )
    }

    /// Calls `listener` as each action ends or is cancelled, with its result, which it can replace.
    /// Putting an error there takes the action's changes back. Listeners nearer the target come first.
    ///
    /// The edit around the action can still fail. To hear only of what has been committed, use
    /// [`on_actions`](Self::on_actions).
    #[track_caller]
    pub fn after_action(
        &self,
        listener: impl Fn(&Action, &mut Result<Json>) + Send + Sync + 'static,
    ) -> Subscription {
        middleware::add(
            Session::open_or_raise(&self.shared).top(),
            Middleware::After(Box::new(listener)),
        )
    }
}
