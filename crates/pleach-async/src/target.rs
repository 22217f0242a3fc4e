//! What stores and handles have in common, and the methods that this crate gives them.

use pleach::{Handle, Model, Runtime, Store};
use tokio::sync::oneshot;

use crate::store_or_node::StoreOrNode;
use crate::{FlowBuilder, Patches};

/// A [`Store`], or a [`Handle`] to one of its nodes.
pub trait Target<T: Model>: sealed::Sealed<T> {
    /// Starts to set up an async action, called `name`.
    fn flow(&self, name: impl Into<String>) -> FlowBuilder<T> {
        FlowBuilder::new(self.store_or_node(), name.into())
    }

    /// The patches of each change from now on. Up to `capacity` sets are buffered for a slow
    /// consumer.
    fn patches(&self, capacity: usize) -> Patches<T> {
        Patches::new(self.store_or_node(), capacity)
    }

    /// Returns a future that ends once `condition` has held, however briefly. The condition is
    /// watched from this call on. It does not hold while a handle's node is gone.
    fn until<C: for<'a> FnMut(T::View<'a>) -> bool + Send + 'static>(
        &self,
        mut condition: C,
    ) -> impl Future<Output = ()> + Send + use<Self, T, C> {
        let target = self.store_or_node();
        let runtime = target.runtime().clone();
        until(&runtime, move || {
            let holds = target.read(&mut condition).unwrap_or(false);
            if holds { Some(()) } else { None }
        })
    }
}

/// Runs `find` as an effect, and ends with the first value that it returns.
pub(crate) fn until<R: Send + 'static, L: FnMut() -> Option<R> + Send + 'static>(
    runtime: &Runtime,
    mut find: L,
) -> impl Future<Output = R> + Send + use<R, L> {
    let (sender, found) = oneshot::channel();
    let mut sender = Some(sender);
    let subscription = runtime.effect().autorun(move || {
        if sender.is_some()
            && let Some(value) = find()
            && let Some(sender) = sender.take()
        {
            let _ = sender.send(value);
        }
    });
    async move {
        let _subscription = subscription;
        found.await.expect("the effect keeps its sender for as long as it is subscribed")
    }
}

mod sealed {
    pub trait Sealed<T> {
        fn store_or_node(&self) -> super::StoreOrNode<T>;
    }
}

impl<T: Model> Target<T> for Store<T> {}
impl<T: Model> Target<T> for Handle<T> {}

impl<T> sealed::Sealed<T> for Store<T> {
    fn store_or_node(&self) -> StoreOrNode<T> {
        StoreOrNode::Store(self.clone())
    }
}

impl<T> sealed::Sealed<T> for Handle<T> {
    fn store_or_node(&self) -> StoreOrNode<T> {
        StoreOrNode::Node(self.clone())
    }
}
