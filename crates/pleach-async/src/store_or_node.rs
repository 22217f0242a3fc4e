//! A store or one of its nodes, as one type.

use pleach::__private::Steps;
use pleach::{Handle, Json, Model, PatchSet, Result, Runtime, Snapshot, Store, Subscription};

pub enum StoreOrNode<T> {
    Store(Store<T>),
    Node(Handle<T>),
}

impl<T: Model> StoreOrNode<T> {
    pub(crate) fn runtime(&self) -> &Runtime {
        match self {
            Self::Store(store) => store.runtime(),
            Self::Node(handle) => handle.runtime(),
        }
    }

    pub(crate) fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        match self {
            Self::Store(store) => store.try_read(read),
            Self::Node(handle) => handle.read(read),
        }
    }

    pub(crate) fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        match self {
            Self::Store(store) => store.edit(edit),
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
            Self::Store(store) => Steps::on_store(store, name, arguments, revertible),
            Self::Node(handle) => Steps::on_node(handle, name, arguments, revertible),
        }
    }

    /// Takes a snapshot and subscribes to the patches after it. Both happen in one read, so that no
    /// change falls between them.
    pub(crate) fn follow(
        &self,
        listener: impl FnMut(PatchSet) + Send + 'static,
    ) -> Result<(Snapshot<T>, Subscription)> {
        self.read(|_| match self {
            Self::Store(store) => Ok((store.snapshot(), store.on_patches(listener))),
            Self::Node(handle) => Ok((handle.snapshot()?, handle.on_patches(listener)?)),
        })?
    }
}

impl<T> Clone for StoreOrNode<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Store(store) => Self::Store(store.clone()),
            Self::Node(handle) => Self::Node(handle.clone()),
        }
    }
}
