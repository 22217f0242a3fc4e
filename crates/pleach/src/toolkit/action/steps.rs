//! Several edits, with time between them, that count as one action and one undo step.

#![allow(missing_docs)]

use std::convert::Infallible;
use std::sync::Arc;

use super::middleware::Middleware;
use super::{log, middleware, running};
use crate::session::{AnyView, Session};
use crate::undo::{ActionTags, OnConflict};
use crate::{
    Action, Error, Handle, Json, Model, Result, Store, UndoBuilder, UndoManager, UndoOutcome,
};

/// What `pleach-async` builds flows and commands on.
pub struct Steps {
    action: Action,
    chain: Vec<Arc<Middleware>>,
    /// The manager that records only these steps, if they can be reverted.
    undo: Option<UndoManager>,
}

impl Steps {
    /// No middleware runs until [`start`](Self::start) is called.
    pub fn on_store<T: Model>(
        store: &Store<T>,
        name: &str,
        arguments: Vec<Json>,
        revertible: bool,
    ) -> Result<Self> {
        Session::run(&store.shared, |session| {
            Self::new(
                session.root().as_node().unwrap_or(session.top()),
                name,
                arguments,
                revertible,
            )
        })
    }

    pub fn on_node<T: Model>(
        handle: &Handle<T>,
        name: &str,
        arguments: Vec<Json>,
        revertible: bool,
    ) -> Result<Self> {
        handle.with_untracked(|node| Self::new(node, name, arguments, revertible))?
    }

    fn new(
        target: AnyView<'_>,
        name: &str,
        arguments: Vec<Json>,
        revertible: bool,
    ) -> Result<Self> {
        let action = Action::new(target, name, arguments, true);
        let undo = if revertible {
            Some(UndoBuilder::of_action(target.session.shared, action.0.number).start()?)
        } else {
            None
        };
        Ok(Self { chain: middleware::chain_for(target), action, undo })
    }

    pub fn start(&self) -> Result<()> {
        self.as_middleware(|| middleware::start(&self.chain, &self.action))?
    }

    pub fn finish(&self, result: &mut Result<Json>) {
        if let Err(error) =
            self.as_middleware(|| middleware::finish(&self.chain, &self.action, result))
        {
            *result = Err(error);
        }
    }

    fn as_middleware<R>(&self, run: impl FnOnce() -> R) -> Result<R> {
        Session::run(&self.action.0.shared, |_| Ok(run()))
    }

    /// The edits that `run` makes are steps of this action, and so are those of the effects they wake.
    pub fn run<R>(&self, run: impl FnOnce() -> Result<R>) -> Result<R> {
        Session::run(&self.action.0.shared, |session| {
            // Inside an edit, the step's changes would belong to that edit, and could not be
            // reverted alone.
            session.ensure_idle("a step of a flow or a command")?;
            let tags =
                ActionTags { running: Some(self.action.0.number), ..ActionTags::of(session) };
            running::inside(session, &self.action, || tags.apply_during(session, run))
        })
    }

    /// Whether there is anything to revert.
    pub fn has_changes(&self) -> bool {
        pleach_reactive::untracked(|| self.undo.as_ref().is_some_and(UndoManager::can_undo))
    }

    /// Takes the steps back, leaving alone what others have changed since, and removes their actions
    /// from the logs. With `whole`, it does nothing and gives `None` if it would have to leave anything.
    pub fn revert(&self, whole: bool) -> Result<Option<UndoOutcome>> {
        let Some(undo) = &self.undo else { return Ok(Some(UndoOutcome::default())) };
        let number = self.action.0.number;
        let on_conflict = if whole { OnConflict::Fail } else { OnConflict::Skip };
        Session::run(&self.action.0.shared, |session| {
            session.shared.runtime.batch(|| {
                let outcome = undo.revert(number, on_conflict)?;
                if outcome.is_some() {
                    log::forget(session, number);
                }
                Ok(outcome)
            })
        })
    }

    /// Runs `attempt` in an edit that is then rolled back, so that nothing outside notices it.
    pub fn dry_run<R>(&self, attempt: impl FnOnce() -> R) -> Result<R> {
        Session::run(&self.action.0.shared, |session| {
            session.ensure_idle("a dry run")?;
            let mut found = None;
            let rolled_back = session.edit(|| {
                found = Some(running::as_trial(session, attempt));
                Err::<Infallible, _>(Error::custom("a dry run is never kept"))
            });
            let Err(error) = rolled_back;
            found.ok_or(error)
        })
    }

    /// Inside a [`dry_run`](Self::dry_run): takes the steps back, and says whether all of them were
    /// still there to take.
    pub fn revert_in_dry_run(&self) -> bool {
        let Some(undo) = &self.undo else { return true };
        undo.undo_in_open_edit().is_ok_and(|outcome| outcome.skipped().is_empty())
    }
}
