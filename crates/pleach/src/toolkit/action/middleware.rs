//! Code that runs before and after the actions of a subtree.

use std::sync::Arc;

use super::Action;
use crate::store::Session;
use crate::{AnyView, Handle, Id, Json, Model, Result, Store, Subscription};

type Before = dyn Fn(&Action) -> Result<()> + Send + Sync;
type After = dyn Fn(&Action, &mut Result<Json>) + Send + Sync;

pub(super) enum Middleware {
    Before(Box<Before>),
    After(Box<After>),
}

impl<T: Model> Store<T> {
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
        add(Session::open_or_raise(&self.shared).top(), Middleware::Before(Box::new(listener)))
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
        add(Session::open_or_raise(&self.shared).top(), Middleware::After(Box::new(listener)))
    }
}

impl<T: Model> Handle<T> {
    /// [`Store::before_action`], for actions on this node and those inside it.
    pub fn before_action(
        &self,
        listener: impl Fn(&Action) -> Result<()> + Send + Sync + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| add(node, Middleware::Before(Box::new(listener))))
    }

    /// [`Store::after_action`], for actions on this node and those inside it.
    pub fn after_action(
        &self,
        listener: impl Fn(&Action, &mut Result<Json>) + Send + Sync + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| add(node, Middleware::After(Box::new(listener))))
    }
}

fn add(node: AnyView<'_>, middleware: Middleware) -> Subscription {
    node.session.hang(node.node, Arc::new(middleware), None).into()
}

pub(super) fn over(target: AnyView<'_>) -> Vec<Arc<Middleware>> {
    let is_trial = target.session.state().underway.borrow().is_trial;
    if is_trial { Vec::new() } else { target.session.hung_over(target.node) }
}

// Ids that a listener makes are its own: another store may have other listeners.
pub(super) fn start(chain: &[Arc<Middleware>], action: &Action) -> Result<()> {
    chain.iter().rev().try_for_each(|middleware| match &**middleware {
        Middleware::Before(listener) => Id::outside_generators(|| listener(action)),
        Middleware::After(_) => Ok(()),
    })
}

pub(super) fn finish(chain: &[Arc<Middleware>], action: &Action, result: &mut Result<Json>) {
    for middleware in chain {
        if let Middleware::After(listener) = &**middleware {
            Id::outside_generators(|| listener(action, result));
        }
    }
}
