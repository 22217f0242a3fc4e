//! Keeping the actions that were committed, and playing them again.

use std::fmt;
use std::sync::Arc;

use pleach_reactive::{Outcome, untracked};

use super::{Action, ActionCall};
use crate::store::{OnDrop, Session};
use crate::{AnyView, Id, Model, Result, Runtime, Signal, Snapshot, Store, Subscription};

/// The actions of a store since [`Store::record_actions`], until this is dropped.
///
/// It has those that were committed, and not those that they called. When a failed command or a
/// transactional flow is taken back, its actions leave the log. Plain edits, undo and peers' changes
/// are not in it, so only where there were none does playing it give the same tree.
pub struct ActionLog<T> {
    start: Snapshot<T>,
    calls: Signal<Calls>,
    _recording: OnDrop,
}

/// It is a signal so that a failed edit takes its actions back out.
pub(super) struct Logger(Signal<Calls>);

#[derive(Clone, Default)]
struct Calls(imbl::Vector<Logged>);

#[derive(Clone)]
struct Logged {
    call: ActionCall,
    /// The number of the flow or command that it was a step of.
    steps: Option<u64>,
}

/// Each change either adds calls or removes some.
impl PartialEq for Calls {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
    }
}

pub(super) fn note(target: AnyView<'_>, action: &Action, ids: Vec<Id>) {
    // An async action cannot be run again, but those that its steps call can.
    if action.parent().is_none_or(|parent| parent.0.is_async) {
        let call = ActionCall::with_ids(action.to_call(), ids);
        let logged = Logged { call, steps: target.session.state().underway.borrow().steps };
        for logger in target.session.hung_over::<Logger>(target.session.top().node) {
            logger.0.update(|calls| calls.0.push_back(logged.clone()));
        }
    }
}

/// Removes the calls of a flow or command that has been taken back.
pub(super) fn forget(session: &Session<'_>, steps: u64) {
    for logger in session.hung_over::<Logger>(session.top().node) {
        logger.0.update(|calls| calls.0.retain(|logged| logged.steps != Some(steps)));
    }
}

impl ActionCall {
    fn with_ids(mut self, ids: Vec<Id>) -> Self {
        self.ids = ids;
        self
    }
}

impl<T: Model> Store<T> {
    /// Starts a log of the store's actions.
    #[track_caller]
    pub fn record_actions(&self) -> ActionLog<T> {
        let session = Session::open_or_raise(&self.shared);
        let calls = self.runtime().signal(Calls::default());
        let _recording = session.hang(session.top().node, Arc::new(Logger(calls.clone())), None);
        ActionLog { start: untracked(|| self.snapshot()), calls, _recording }
    }

    /// Calls `listener` with each action that an [`ActionLog`] takes in, right after its edit.
    ///
    /// So it hears the steps of a command or a transactional flow before their outcome is known, and
    /// hears a step that is made again a second time. To pass on only what stands, read a log once
    /// they have ended.
    #[track_caller]
    pub fn on_actions<R: Outcome>(
        &self,
        mut listener: impl FnMut(ActionCall) -> R + Send + 'static,
    ) -> Subscription {
        let ActionLog { calls, _recording: recording, .. } = self.record_actions();
        let runtime = self.runtime().clone();
        self.runtime().effect().autorun(move || {
            let Calls(waiting) = calls.get();
            let _ = &recording;
            calls.set(Calls::default());
            for logged in waiting {
                runtime.run_reporting(|| listener(logged.call));
            }
        })
    }
}

impl<T: Model> ActionLog<T> {
    /// The calls so far, in order. The read is tracked.
    pub fn calls(&self) -> Vec<ActionCall> {
        self.calls.get().0.into_iter().map(|logged| logged.call).collect()
    }

    /// Applies the calls so far to `store`, in one edit: all of them, or none.
    pub fn replay(&self, store: &Store<T>) -> Result<()> {
        store.edit(|_| self.calls().iter().try_for_each(|call| store.apply_action(call).map(drop)))
    }

    /// A player of the calls so far, on a new store in the state that the log began with. No hooks
    /// run there.
    pub fn player(&self) -> Result<Player<T>> {
        Ok(Player::new(Store::copy_of(&Runtime::new(), &self.start)?, self.calls()))
    }
}

/// Steps a store through a list of actions, forwards and back.
pub struct Player<T> {
    store: Store<T>,
    calls: Vec<ActionCall>,
    /// The tree before each call that has been played.
    past: Vec<Snapshot<T>>,
}

impl<T: Model> Player<T> {
    /// It starts before the first of `calls`.
    pub fn new(store: Store<T>, calls: Vec<ActionCall>) -> Self {
        Self { store, calls, past: Vec::new() }
    }

    /// The store that it plays on.
    pub fn store(&self) -> &Store<T> {
        &self.store
    }

    /// All of its calls.
    pub fn calls(&self) -> &[ActionCall] {
        &self.calls
    }

    /// How many of them have been played.
    pub fn position(&self) -> usize {
        self.past.len()
    }

    /// Plays the next call, and says whether there was one. If it fails, the position stays.
    pub fn forward(&mut self) -> Result<bool> {
        let Some(call) = self.calls.get(self.position()) else { return Ok(false) };
        let before = untracked(|| self.store.snapshot());
        self.store.apply_action(call)?;
        self.past.push(before);
        Ok(true)
    }

    /// Makes the tree what it was before the latest call, and says whether there was one.
    pub fn back(&mut self) -> Result<bool> {
        self.past.last().map_or(Ok(()), |before| self.store.apply(before))?;
        Ok(self.past.pop().is_some())
    }

    /// Steps to `position`, or to the end if that comes first.
    pub fn seek(&mut self, position: usize) -> Result<()> {
        while (self.position() > position && self.back()?)
            || (self.position() < position && self.forward()?)
        {}
        Ok(())
    }
}

impl<T> fmt::Debug for ActionLog<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ActionLog").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Player<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Player").field("position", &self.past.len()).finish_non_exhaustive()
    }
}
