//! Code that runs before and after the actions of a subtree.

use std::sync::Arc;

use pleach_reactive::Subscription;

use super::running;
use crate::session::AnyView;
use crate::toolkit::attachments;
use crate::{Action, Id, Json, Result};

type Before = dyn Fn(&Action) -> Result<()> + Send + Sync;
type After = dyn Fn(&Action, &mut Result<Json>) + Send + Sync;

pub(crate) enum Middleware {
    Before(Box<Before>),
    After(Box<After>),
}

pub(crate) fn add(node: AnyView<'_>, middleware: Middleware) -> Subscription {
    attachments::attach(node, Arc::new(middleware), None).into_subscription()
}

/// The middleware for an action on `target`, with the nearest first.
pub(super) fn chain_for(target: AnyView<'_>) -> Vec<Arc<Middleware>> {
    if running::current(target.session).is_trial {
        Vec::new()
    } else {
        attachments::covering(target)
    }
}

// The ids that a listener generates are not recorded, because another store may have other listeners.
pub(super) fn start(chain: &[Arc<Middleware>], action: &Action) -> Result<()> {
    for middleware in chain.iter().rev() {
        if let Middleware::Before(listener) = &**middleware {
            Id::outside_generators(|| listener(action))?;
        }
    }
    Ok(())
}

pub(super) fn finish(chain: &[Arc<Middleware>], action: &Action, result: &mut Result<Json>) {
    for middleware in chain {
        if let Middleware::After(listener) = &**middleware {
            Id::outside_generators(|| listener(action, result));
        }
    }
}
