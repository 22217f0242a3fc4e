//! Which action a store is in the middle of.

use std::cell::RefCell;

use crate::Action;
use crate::session::{Extension, Session};

#[derive(Clone, Default)]
pub(super) struct Running {
    pub action: Option<Action>,
    /// The action comes from [`Store::apply_action`](crate::Store::apply_action).
    pub is_replay: bool,
    /// The edit is only being tried, so middleware must not notice it.
    pub is_trial: bool,
}

#[derive(Default)]
struct RunningAction(RefCell<Running>);

impl Extension for RunningAction {}

pub(super) fn current(session: &Session<'_>) -> Running {
    match session.find_extension() {
        Some(RunningAction(running)) => running.borrow().clone(),
        None => Running::default(),
    }
}

/// The actions that `run` calls have `action` as their parent.
pub(super) fn inside<R>(session: &Session<'_>, action: &Action, run: impl FnOnce() -> R) -> R {
    with(session, Running { action: Some(action.clone()), ..current(session) }, run)
}

pub(super) fn as_replay<R>(session: &Session<'_>, run: impl FnOnce() -> R) -> R {
    with(session, Running { is_replay: true, ..current(session) }, run)
}

pub(crate) fn as_trial<R>(session: &Session<'_>, run: impl FnOnce() -> R) -> R {
    with(session, Running { is_trial: true, ..current(session) }, run)
}

fn with<R>(session: &Session<'_>, inner: Running, run: impl FnOnce() -> R) -> R {
    let RunningAction(running) = session.extension();
    let _restore = scopeguard::guard(running.replace(inner), |outer| {
        running.replace(outer);
    });
    run()
}
