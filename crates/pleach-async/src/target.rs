//! What stores and handles have in common, and the methods that this crate gives them.

use pleach::{Handle, Model, Runtime, Store};
use tokio::sync::oneshot;

use crate::place::Place;
use crate::{FlowBuilder, Patches};

/// A [`Store`], or a [`Handle`] to one of its nodes.
pub trait Target<T: Model>: sealed::Sealed<T> {
    /// Starts to set up an async action, called `name`.
    fn flow(&self, name: impl Into<String>) -> FlowBuilder<T> {
        FlowBuilder::new(self.place(), name.into())
    }

    /// The patches of each change from now on. Up to `capacity` sets wait for a slow consumer.
    fn patches(&self, capacity: usize) -> Patches<T> {
        Patches::new(self.place(), capacity)
    }

    /// Ends once `condition` has held, however briefly. It watches from this call on. While a
    /// handle's node is gone, the condition does not hold.
    fn until<C: for<'a> FnMut(T::View<'a>) -> bool + Send + 'static>(
        &self,
        mut condition: C,
    ) -> impl Future<Output = ()> + Send + use<Self, T, C> {
        let place = self.place();
        until(&place.runtime().clone(), move || {
            place.read(&mut condition).unwrap_or(false).then_some(())
        })
    }
}

/// Ends with the first thing that `look` finds.
pub(crate) fn until<R: Send + 'static, L: FnMut() -> Option<R> + Send + 'static>(
    runtime: &Runtime,
    mut look: L,
) -> impl Future<Output = R> + Send + use<R, L> {
    let (sender, found) = oneshot::channel();
    let mut sender = Some(sender);
    let subscription = runtime.effect().autorun(move || {
        if let Some(found) = sender.as_ref().and_then(|_| look()) {
            sender.take().map(|sender| sender.send(found));
        }
    });
    async move {
        let _subscription = subscription;
        found.await.expect("the effect keeps its sender for as long as it is subscribed")
    }
}

mod sealed {
    pub trait Sealed<T> {
        fn place(&self) -> super::Place<T>;
    }
}

impl<T: Model> Target<T> for Store<T> {}
impl<T: Model> Target<T> for Handle<T> {}

impl<T> sealed::Sealed<T> for Store<T> {
    fn place(&self) -> Place<T> {
        Place::Root(self.clone())
    }
}

impl<T> sealed::Sealed<T> for Handle<T> {
    fn place(&self) -> Place<T> {
        Place::Node(self.clone())
    }
}
