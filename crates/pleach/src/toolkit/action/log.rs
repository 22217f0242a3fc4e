//! Keeping the actions that were committed, and playing them again.

use std::fmt;
use std::sync::Arc;

use pleach_reactive::{Outcome, Runtime, Signal, Subscription, untracked};

use crate::session::{AnyView, Session};
use crate::toolkit::attachments::Attachment;
use crate::toolkit::{attachments, scratch_store};
use crate::undo::ActionTags;
use crate::{Action, ActionCall, Id, Model, Result, Snapshot, Store};

/// The actions of a store since [`Store::record_actions`], until this is dropped.
///
/// It has those that were committed, and not those that they called. When a failed command or a
/// transactional flow is taken back, its actions leave the log. Plain edits, undo and peers' changes
/// are not in it, so only where there were none does playing it give the same tree.
pub struct ActionLog<T> {
    start: Snapshot<T>,
    calls: Signal<Calls>,
    logger: Attachment,
}

/// The calls are in a signal, so that they are rolled back with a failed edit.
pub(super) struct Logger(Signal<Calls>);

#[derive(Clone, Default)]
struct Calls(imbl::Vector<Logged>);

#[derive(Clone)]
struct Logged {
    call: ActionCall,
    /// The number of the flow or command that it was a step of.
    steps: Option<u64>,
}

/// Each change either adds calls or removes some, so it is enough to compare the lengths.
impl PartialEq for Calls {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
    }
}

/// Adds a finished action to every log of its store.
pub(super) fn record(target: AnyView<'_>, action: &Action, ids: Vec<Id>) {
    // An async action cannot be run again, but those that its steps call can.
    if action.parent().is_some_and(|parent| !parent.0.is_async) {
        return;
    }
    let mut call = action.to_call();
    call.ids = ids;
    let logged = Logged { call, steps: ActionTags::of(target.session).running };
    for logger in attachments::covering::<Logger>(target.session.top()) {
        logger.0.update(|calls| calls.0.push_back(logged.clone()));
    }
}

/// Removes the calls of a flow or command that has been taken back.
pub(super) fn forget(session: &Session<'_>, steps: u64) {
    for logger in attachments::covering::<Logger>(session.top()) {
        logger.0.update(|calls| calls.0.retain(|logged| logged.steps != Some(steps)));
    }
}

impl<T: Model> ActionLog<T> {
    #[track_caller]
    pub(crate) fn start(store: &Store<T>) -> Self {
        let session = Session::open_or_raise(&store.shared);
        let calls = store.runtime().signal(Calls::default());
        let logger = attachments::attach(session.top(), Arc::new(Logger(calls.clone())), None);
        Self { start: untracked(|| store.snapshot()), calls, logger }
    }

    /// Hands each call to `listener` in place of keeping it.
    pub(crate) fn into_listener<R: Outcome>(
        self,
        mut listener: impl FnMut(ActionCall) -> R + Send + 'static,
    ) -> Subscription {
        let Self { calls, logger, .. } = self;
        let runtime = logger.shared().runtime.clone();
        runtime.effect().autorun(move || {
            let Calls(waiting) = calls.get();
            calls.set(Calls::default());
            for logged in waiting {
                logger.shared().runtime.run_reporting(|| listener(logged.call));
            }
        })
    }

    /// The calls so far, in order. The read is tracked.
    pub fn calls(&self) -> Vec<ActionCall> {
        self.calls.get().0.into_iter().map(|logged| logged.call).collect()
    }

    /// Applies the calls so far to `store`, in one edit: all of them, or none.
    pub fn replay(&self, store: &Store<T>) -> Result<()> {
        store.edit(|_| {
            for call in self.calls() {
                store.apply_action(&call)?;
            }
            Ok(())
        })
    }

    /// A player of the calls so far, on a new store in the state that the log began with. No hooks
    /// run there.
    pub fn player(&self) -> Result<Player<T>> {
        Ok(Player::new(scratch_store(&Runtime::new(), &self.start)?, self.calls()))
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
        let Some(before) = self.past.last() else { return Ok(false) };
        self.store.apply(before)?;
        self.past.pop();
        Ok(true)
    }

    /// Steps to `position`, or to the end if that comes first.
    pub fn seek(&mut self, position: usize) -> Result<()> {
        let position = position.min(self.calls.len());
        while self.position() > position {
            self.back()?;
        }
        while self.position() < position {
            self.forward()?;
        }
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
