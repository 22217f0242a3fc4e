//! Things that hang on a node and count for all that is under it: middleware, guards, contexts.

use std::any::{Any, TypeId};
use std::sync::{Arc, Weak};

use pleach_reactive::Subscription;
use rustc_hash::FxHashMap;

use super::{OnDrop, Session};
use crate::tree::{Facet, NodeId, Pin};

type Thing = Arc<dyn Any + Send + Sync>;

#[derive(Default)]
pub(crate) struct Hung {
    /// Taking a thing down waits for the store to be free, so each says whether it still counts.
    by_node: FxHashMap<NodeId, Vec<(Thing, Weak<()>)>>,
    counts: FxHashMap<TypeId, usize>,
}

impl Session<'_> {
    /// It stays until the guard is dropped. `wakes` is touched when it comes and when it goes.
    pub fn hang<T: Any + Send + Sync>(
        &self,
        node: NodeId,
        thing: Arc<T>,
        wakes: Option<Facet>,
    ) -> OnDrop {
        let wake = move |session: &Session<'_>| {
            wakes.into_iter().for_each(|facet| session.touch(facet));
            session.scope.keep_topics();
        };
        // Pinned, it is the same node again if a peer or an undo brings it back.
        self.tree_mut().pin(Pin::Node(node));
        let mut hung = self.state().hung.borrow_mut();
        let life = Arc::new(());
        hung.by_node.entry(node).or_default().push((thing.clone(), Arc::downgrade(&life)));
        *hung.counts.entry(TypeId::of::<T>()).or_default() += 1;
        drop(hung);
        wake(self);

        let mut guard = OnDrop::new(self.shared, move |session| {
            let mut hung = session.state().hung.borrow_mut();
            let things = hung.by_node.entry(node).or_default();
            things.retain(|(other, _)| !std::ptr::addr_eq(Arc::as_ptr(other), Arc::as_ptr(&thing)));
            if things.is_empty() {
                hung.by_node.remove(&node);
            }
            hung.counts.entry(TypeId::of::<T>()).and_modify(|count| *count -= 1);
            hung.counts.retain(|_, count| *count > 0);
            drop(hung);
            session.tree_mut().unpin(Pin::Node(node));
            if wakes.is_some() {
                wake(session);
                session.shared.runtime.flush_later();
            }
        });
        guard.life = Some(life);
        guard
    }

    #[inline]
    pub fn has_hung<T: Any>(&self) -> bool {
        let hung = self.state().hung.borrow();
        !hung.counts.is_empty() && hung.counts.contains_key(&TypeId::of::<T>())
    }

    /// What hangs on `node` or above it: the nearest first, and on one node the latest.
    pub fn hung_over<T: Any + Send + Sync>(&self, node: NodeId) -> Vec<Arc<T>> {
        let tree = self.tree();
        let hung = self.state().hung.borrow();
        let nodes =
            std::iter::successors(Some(node), |&node| Some(tree[node].parent.as_ref()?.node));
        let things =
            nodes.filter_map(|node| hung.by_node.get(&node)).flat_map(|things| things.iter().rev());
        let things = things.filter(|(_, life)| life.strong_count() > 0);
        things.filter_map(|(thing, _)| thing.clone().downcast().ok()).collect()
    }
}

impl From<OnDrop> for Subscription {
    fn from(mut guard: OnDrop) -> Self {
        let life = guard.life.take();
        guard.shared().runtime.clone().effect().autorun(move || _ = &guard).__holding(life)
    }
}
