//! Running the hooks of models as they come and go.
//!
//! They run as one effect, which compares each node that has come or gone with what it last saw of
//! it. So a failed edit runs none, and nor does a move within a list.

use std::cell::Cell;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::schema::Behaviour;
use crate::store::{Session, Shared};
use crate::tree::{Facet, NodeId, Pin, Source};
use crate::{Origin, Result, Subscription};

thread_local! {
    static MUTED: Cell<bool> = const { Cell::new(false) };
}

/// The stores that `make` makes run no hooks: they are copies for the library's own use.
pub fn without_hooks<R>(make: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            MUTED.set(self.0);
        }
    }

    let _restore = Restore(MUTED.replace(true));
    make()
}

pub(crate) fn are_muted() -> bool {
    MUTED.get()
}

/// A node that is in the tree, as far as the hooks have been told. It is pinned.
struct Attached {
    owner: Option<NodeId>,
    clean_ups: Vec<Box<dyn Send>>,
}

struct Runner {
    shared: Arc<Shared>,
    attached: FxHashMap<NodeId, Attached>,
}

pub(crate) fn start(shared: &Arc<Shared>) -> Subscription {
    let mut runner = Runner { shared: shared.clone(), attached: FxHashMap::default() };
    shared.runtime.effect().autorun(move || {
        let shared = runner.shared.clone();
        let session = Session::open_or_raise(&shared);
        session.track(Facet::Hooks);
        let changes = session.tree_mut().take_presence_changes();
        pleach_reactive::untracked(|| {
            for (node, source) in changes {
                runner.visit(&session, node, source);
            }
        });
    })
}

impl Runner {
    fn visit(&mut self, session: &Session<'_>, node: NodeId, source: Source) {
        let tree = session.tree();
        let Some(is_live) = tree.get(node).map(|node| node.live) else { return };
        let owner = tree.owner_of(node).filter(|_| is_live);
        let own: Vec<&Behaviour> = tree[node].behaviours().collect();
        let of_owner: Vec<_> = owner
            .into_iter()
            .flat_map(|owner| tree[owner].behaviours())
            .filter_map(|behaviour| behaviour.child_attached)
            .collect();
        drop(tree);

        let view = session.top().to(node);
        let runtime = &session.shared.runtime;
        if !is_live {
            let Some(attached) = self.attached.remove(&node) else { return };
            runtime.run_reporting(|| drop(attached));
            for hook in own.iter().filter_map(|behaviour| behaviour.detached) {
                runtime.run_reporting(|| session.freeze("a `detached` hook", || hook(view)));
            }
            return session.tree_mut().unpin(Pin::Node(node));
        }
        if of_owner.is_empty()
            && !own.iter().any(|behaviour| behaviour.has_own_hooks())
            && !self.attached.contains_key(&node)
        {
            return;
        }
        let origin = if source == Source::New { Origin::Local } else { Origin::Remote };
        let attached = self.attached.entry(node).or_insert_with(|| {
            session.tree_mut().pin(Pin::Node(node));
            if session.tree_mut().created_nodes.insert(node) {
                own.iter()
                    .filter_map(|behaviour| behaviour.created)
                    .for_each(|hook| _ = run(session, origin, || hook(view, origin)));
            }
            let hooks = own.iter().filter_map(|behaviour| behaviour.attached);
            Attached {
                owner: None,
                clean_ups: hooks
                    .filter_map(|hook| run(session, origin, || hook(view, origin)))
                    .collect(),
            }
        });
        if let Some(owner) =
            owner.filter(|_| std::mem::replace(&mut attached.owner, owner) != owner)
        {
            // A moved node is not new, but its owner's gaining it is.
            let origin = if source == Source::Moved { Origin::Local } else { origin };
            of_owner
                .into_iter()
                .for_each(|hook| _ = run(session, origin, || hook(view.to(owner), view, origin)));
        }
    }
}

/// Every peer runs the hooks of a node, so only the one that made it may write.
fn run<R>(session: &Session<'_>, origin: Origin, hook: impl FnOnce() -> Result<R>) -> Option<R> {
    let mut returned = None;
    session.shared.runtime.run_reporting(|| {
        let result = match origin {
            Origin::Local => session.edit(hook),
            _ => session.freeze("a hook on a node that came from elsewhere", hook),
        };
        result.map(|value| returned = Some(value))
    });
    returned
}

/// Handles may keep the tree going after its store has gone.
impl Drop for Runner {
    fn drop(&mut self) {
        let Ok(session) = Session::open(&self.shared) else { return };
        session.tree_mut().presence_changes = None;
        for (node, Attached { clean_ups, .. }) in self.attached.drain() {
            session.tree_mut().unpin(Pin::Node(node));
            drop(clean_ups);
        }
    }
}
