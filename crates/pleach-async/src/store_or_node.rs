//! A store or one of its nodes, as one type.

use pleach::__private::Steps;
use pleach::{Handle, Json, Model, PatchSet, Result, Runtime, Snapshot, Store, Subscription};

pub enum Place<T> {
    Root(Store<T>),
    Node(Handle<T>),
}

impl<T: Model> Place<T> {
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
