//! The observable result of a query or a mutation.

use std::sync::Arc;

use pleach::{Error, Result, Runtime, Signal};

/// Equal only to itself, so that what it holds needs no `PartialEq`.
struct Unique<V>(Arc<V>);

impl<V> Clone for Unique<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> PartialEq for Unique<V> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

pub(crate) struct Answer<V> {
    data: Signal<Option<Unique<V>>>,
    error: Signal<Option<Unique<Error>>>,
}

impl<V: Clone + Send + Sync + 'static> Answer<V> {
    pub fn new(runtime: &Runtime) -> Self {
        Self { data: runtime.signal(None), error: runtime.signal(None) }
    }

    pub fn data(&self) -> Option<V> {
        self.data.get().map(|data| V::clone(&data.0))
    }

    pub fn error(&self) -> Option<Error> {
        self.error.get().map(|error| Error::clone(&error.0))
    }

    /// A failure leaves the data as it was.
    pub fn set(&self, result: Result<V>) {
        self.error.set(result.as_ref().err().map(|error| Unique(error.clone().into())));
        result.into_iter().for_each(|data| self.data.set(Some(Unique(data.into()))));
    }
}
