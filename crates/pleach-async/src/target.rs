//! What stores and handles have in common, and the methods that this crate gives them.

use pleach::__private::Steps;
use pleach::{Handle, Json, Model, PatchSet, Result, Runtime, Snapshot, Store, Subscription};
use tokio::sync::oneshot;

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

pub enum Place<T> {
    Root(Store<T>),
    Node(Handle<T>),
}

impl<T: Model> Place<T> {
    pub(crate) fn of(target: &impl Target<T>) -> Self {
        target.place()
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        match self {
            Self::Root(store) => store.runtime(),
            Self::Node(handle) => handle.runtime(),
        }
    }

    pub(crate) fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        match self {
            Self::Root(store) => store.try_read(read),
            Self::Node(handle) => handle.read(read),
        }
    }

    pub(crate) fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        match self {
            Self::Root(store) => store.edit(edit),
            Self::Node(handle) => handle.edit(edit),
        }
    }

    pub(crate) fn steps(
        &self,
        name: &str,
        arguments: Vec<Json>,
        revertible: bool,
    ) -> Result<Steps> {
        match self {
            Self::Root(store) => Steps::on_store(store, name, arguments, revertible),
            Self::Node(handle) => Steps::on_node(handle, name, arguments, revertible),
        }
    }

    /// The state, and a subscription to just what comes after it.
    pub(crate) fn follow(
        &self,
        listener: impl FnMut(PatchSet) + Send + 'static,
    ) -> Result<(Snapshot<T>, Subscription)> {
        self.read(|_| match self {
            Self::Root(store) => Ok((store.snapshot(), store.on_patches(listener))),
            Self::Node(handle) => Ok((handle.snapshot()?, handle.on_patches(listener)?)),
        })?
    }
}

impl<T> Clone for Place<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Root(store) => Self::Root(store.clone()),
            Self::Node(handle) => Self::Node(handle.clone()),
        }
    }
}
