//! Running the hooks of models as they come and go.
//!
//! They run as one effect, which compares each node that has come or gone with what it last saw of
//! it. So a failed edit runs none, and nor does a move within a list.
//!
//! Hooks may write only on a new node. Any other has been through its hooks already, on this peer or
//! another, and to run them again would change state that was only put back or moved.

mod copies;

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use indexmap::IndexMap;
use pleach_reactive::Subscription;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::schema::Behaviour;
use crate::session::{AnyView, Extension, Session, Shared};
use crate::tree::{Facet, NodeId, Pin, PresenceChange, Source};
use crate::{Error, Origin, Result};

thread_local! {
    static HOOKS_DISABLED: Cell<bool> = const { Cell::new(false) };
}

/// The stores that `make` makes run no hooks, because they are copies for the library's own use.
pub fn without_hooks<R>(make: impl FnOnce() -> R) -> R {
    let were_disabled = HOOKS_DISABLED.replace(true);
    scopeguard::defer! {
        HOOKS_DISABLED.set(were_disabled);
    }
    make()
}

/// The nodes whose `created` hooks have run.
#[derive(Default)]
struct CreatedNodes(RefCell<FxHashSet<NodeId>>);

impl Extension for CreatedNodes {
    fn before_publish(&self, session: &Session<'_>) {
        copies::mark_copied_moves(session);
    }

    fn node_freed(&self, node: NodeId) {
        self.0.borrow_mut().remove(&node);
    }
}

/// Starts to note which nodes come and go, if the store is to run hooks. Returns whether it is.
pub(super) fn subscribe(session: &Session<'_>) -> bool {
    let mut tree = session.tree_mut();
    if HOOKS_DISABLED.get() || !tree[tree.top()].shape.features().has_hooks {
        return false;
    }
    tree.presence_log_mut().open();
    session.extension::<CreatedNodes>();
    true
}

/// Runs the hooks of a store that has been subscribed to, until the result is dropped.
pub(super) fn start(shared: &Arc<Shared>) -> Subscription {
    let mut runner = Runner { shared: shared.clone(), attached: FxHashMap::default() };
    shared.runtime.effect().autorun(move || {
        let shared = runner.shared.clone();
        let session = Session::open_or_raise(&shared);
        session.track(Facet::PresenceLog);
        let changed = take_changed_nodes(&session);
        pleach_reactive::untracked(|| {
            for (node, source) in changed {
                runner.visit(session.top().to(node), source);
            }
        });
    })
}

/// Each node that has come or gone, once, with parents before their children.
fn take_changed_nodes(session: &Session<'_>) -> IndexMap<NodeId, Source> {
    let CreatedNodes(created) = session.extension();
    let changes = session.tree_mut().presence_log_mut().take();
    let mut sources = IndexMap::new();
    for PresenceChange { node, source, .. } in changes {
        let known = sources.entry(node).or_insert(source);
        // Until a node's hooks have first run, what counts is how it first came.
        if created.borrow().contains(&node) {
            *known = source;
        }
    }
    sources
}

struct Runner {
    shared: Arc<Shared>,
    attached: FxHashMap<NodeId, Attached>,
}

/// A node that is in the tree, as far as the hooks have been told. It is pinned.
struct Attached {
    owner: Option<NodeId>,
    /// What its `attached` hooks returned.
    clean_ups: Vec<Box<dyn Send>>,
}

impl Runner {
    fn visit(&mut self, view: AnyView<'_>, source: Source) {
        let tree = view.session.tree();
        let Some(node) = tree.get(view.node) else { return };
        let is_live = node.live;
        let behaviours: Vec<_> = node.behaviours().collect();
        drop(tree);
        if is_live {
            self.visit_live(view, &behaviours, source);
        } else {
            self.visit_removed(view, &behaviours);
        }
    }

    fn visit_removed(&mut self, view: AnyView<'_>, behaviours: &[&Behaviour]) {
        let Some(attached) = self.attached.remove(&view.node) else { return };
        let runtime = &view.session.shared.runtime;
        runtime.run_reporting(|| drop(attached));
        for hook in behaviours.iter().filter_map(|behaviour| behaviour.detached) {
            runtime.run_reporting(|| view.session.freeze("a `detached` hook", || hook(view)));
        }
        view.session.tree_mut().unpin(Pin::Node(view.node));
    }

    fn visit_live(&mut self, view: AnyView<'_>, behaviours: &[&Behaviour], source: Source) {
        let tree = view.session.tree();
        let owner = tree.owner_of(view.node);
        let of_owner = owner.into_iter().flat_map(|owner| tree[owner].behaviours());
        let owner_hooks: Vec<_> =
            of_owner.filter_map(|behaviour| behaviour.child_attached).collect();
        drop(tree);
        let has_hooks =
            !owner_hooks.is_empty() || behaviours.iter().any(|behaviour| behaviour.has_own_hooks());
        if !has_hooks && !self.attached.contains_key(&view.node) {
            return;
        }

        let origin = if source == Source::New { Origin::Local } else { Origin::Remote };
        let attached = self
            .attached
            .entry(view.node)
            .or_insert_with(|| run_own_hooks(view, behaviours, origin));
        let Some(owner) = owner else { return };
        if attached.owner == Some(owner) {
            return;
        }
        attached.owner = Some(owner);
        // A moved node is not new, but this peer gave it to its owner, so the owner's hooks may write.
        let origin = if source == Source::Moved { Origin::Local } else { origin };
        for hook in owner_hooks {
            run_hook(view.session, origin, || hook(view.to(owner), view, origin));
        }
    }
}

/// Runs a node's `created` hooks if it has never been in the tree, and then its `attached` hooks.
fn run_own_hooks(view: AnyView<'_>, behaviours: &[&Behaviour], origin: Origin) -> Attached {
    let AnyView { session, node } = view;
    session.tree_mut().pin(Pin::Node(node));
    let CreatedNodes(created) = session.extension();
    let is_first_time = created.borrow_mut().insert(node);
    if is_first_time {
        for hook in behaviours.iter().filter_map(|behaviour| behaviour.created) {
            run_hook(session, origin, || hook(view, origin));
        }
    }
    let mut clean_ups = Vec::new();
    for hook in behaviours.iter().filter_map(|behaviour| behaviour.attached) {
        clean_ups.extend(run_hook(session, origin, || hook(view, origin)));
    }
    Attached { owner: None, clean_ups }
}

/// Every peer runs the hooks of a node, so only the one that made it may write. An error goes to the
/// runtime's handler.
fn run_hook<R>(
    session: &Session<'_>,
    origin: Origin,
    hook: impl FnOnce() -> Result<R>,
) -> Option<R> {
    let mut returned = None;
    session.shared.runtime.run_reporting(|| {
        let value = match origin {
            Origin::Local => session.edit(hook)?,
            Origin::Remote => session.freeze("a hook on a node that came from elsewhere", hook)?,
        };
        returned = Some(value);
        Ok::<_, Error>(())
    });
    returned
}

/// The nodes are unpinned, because handles may keep the tree alive after its store has gone.
impl Drop for Runner {
    fn drop(&mut self) {
        let Ok(session) = Session::open(&self.shared) else { return };
        session.tree_mut().presence_log_mut().close();
        for (node, Attached { clean_ups, .. }) in self.attached.drain() {
            session.tree_mut().unpin(Pin::Node(node));
            drop(clean_ups);
        }
    }
}
