//! The observable result of a query or a mutation.

use std::sync::Arc;

use pleach::{Error, Result, Runtime, Signal};

/// A value that is equal only to its own clones, so that a signal can hold a type with no `PartialEq`.
struct ByIdentity<V>(Arc<V>);

impl<V> Clone for ByIdentity<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> PartialEq for ByIdentity<V> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

pub(crate) struct ResultSignals<V> {
    data: Signal<Option<ByIdentity<V>>>,
    error: Signal<Option<ByIdentity<Error>>>,
}

impl<V: Clone + Send + Sync + 'static> ResultSignals<V> {
    pub fn new(runtime: &Runtime) -> Self {
        Self { data: runtime.signal(None), error: runtime.signal(None) }
    }

    pub fn data(&self) -> Option<V> {
        self.data.get().map(|data| V::clone(&data.0))
    }

    pub fn error(&self) -> Option<Error> {
        self.error.get().map(|error| Error::clone(&error.0))
    }

    /// Shows a new result. A failure leaves the data as it was.
    pub fn set(&self, result: Result<V>) {
        match result {
            Ok(data) => {
                self.error.set(None);
                self.data.set(Some(ByIdentity(Arc::new(data))));
            }
            Err(error) => self.error.set(Some(ByIdentity(Arc::new(error)))),
        }
    }
}
