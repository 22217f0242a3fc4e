//! Named actions, and the middleware that sees them.

mod call;
pub(crate) mod generated;
mod log;
pub(crate) mod middleware;
mod running;
mod steps;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use call::ActionCall;
pub use log::{ActionLog, Player};
pub(super) use running::as_trial;
pub use steps::Steps;

use crate::model::shape_of;
use crate::session::{AnyView, Session, Shared};
use crate::tree::Locator;
use crate::{Handle, Json, Model, Path};

/// One run of an [action](crate::actions), as middleware sees it. Clones are equal.
#[derive(Clone)]
pub struct Action(Arc<ActionRun>);

struct ActionRun {
    number: u64,
    call: ActionCall,
    parent: Option<Action>,
    shared: Arc<Shared>,
    target: Locator,
    is_replay: bool,
    is_async: bool,
}

impl Action {
    fn new(target: AnyView<'_>, name: &str, arguments: Vec<Json>, is_async: bool) -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let running::Running { action: parent, is_replay, .. } = running::current(target.session);
        Self(Arc::new(ActionRun {
            number: COUNT.fetch_add(1, Ordering::Relaxed),
            call: ActionCall::at(target, name, arguments),
            shared: target.session.shared.clone(),
            target: target.session.tree().locator(target.node),
            parent,
            is_replay,
            is_async,
        }))
    }

    /// The method's name.
    pub fn name(&self) -> &str {
        self.0.call.name()
    }

    /// Where its target was when it began.
    pub fn path(&self) -> &Path {
        self.0.call.path()
    }

    /// Its arguments, as JSON.
    pub fn arguments(&self) -> &[Json] {
        self.0.call.arguments()
    }

    /// The node that it was called on, if that is a `T` and is still in the tree.
    #[track_caller]
    pub fn target<T: Model>(&self) -> Option<Handle<T>> {
        let session = Session::open_or_raise(&self.0.shared);
        let node = session.read_tracked(|tree, depend| {
            tree.follow(&self.0.target, depend).filter(|&node| tree[node].is_a(shape_of::<T>()))
        })?;
        Some(Handle::new(session.top().to(node)))
    }

    /// The action that called it.
    pub fn parent(&self) -> Option<&Self> {
        self.0.parent.as_ref()
    }

    /// Whether it comes from [`Store::apply_action`](crate::Store::apply_action).
    pub fn is_replay(&self) -> bool {
        self.0.is_replay
    }

    /// The call, to send elsewhere. It has none of the ids that this run generates; an
    /// [`ActionLog`] has those.
    pub fn to_call(&self) -> ActionCall {
        self.0.call.clone()
    }
}

impl PartialEq for Action {
    fn eq(&self, other: &Self) -> bool {
        self.0.number == other.0.number
    }
}

impl Eq for Action {}

impl Hash for Action {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.number.hash(state);
    }
}

impl fmt::Debug for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Action").field(&self.0.call).finish()
    }
}
