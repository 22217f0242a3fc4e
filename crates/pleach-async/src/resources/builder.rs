//! Setting a resource store up.

use std::fmt;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach::{Error, ErrorKind, MapKey, Model, Result, Runtime};

use super::Resources;
use crate::failure::{Cause, from_cause};

type Found<K, V> = Vec<(K, V)>;
pub(super) type Fetch<A, R> = Box<dyn Fn(A) -> BoxFuture<'static, Result<R>> + Send + Sync>;

/// The options of [`Resources`], from [`Resources::builder`]. It needs at least one way to fetch.
#[must_use = "a builder does nothing until it is built"]
pub struct ResourcesBuilder<K, V> {
    pub(super) runtime: Runtime,
    pub(super) one: Option<Fetch<K, Option<V>>>,
    pub(super) many: Option<Fetch<Vec<K>, Found<K, V>>>,
    pub(super) all: Option<Fetch<(), Found<K, V>>>,
    pub(super) value_ttl: Option<Duration>,
    pub(super) failure_ttl: Duration,
    pub(super) window: Duration,
    pub(super) largest_batch: usize,
}

fn boxed<A, R, E: Into<Cause>, F>(
    fetch: impl Fn(A) -> F + Send + Sync + 'static,
) -> Option<Fetch<A, R>>
where
    F: Future<Output = Result<R, E>> + Send + 'static,
{
    Some(Box::new(move |arguments| {
        fetch(arguments).map(|result| result.map_err(from_cause)).boxed()
    }))
}

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> ResourcesBuilder<K, V> {
    pub(super) fn new(runtime: &Runtime) -> Self {
        let failure_ttl = Duration::from_secs(10);
        let window = Duration::from_millis(1);
        Self {
            runtime: runtime.clone(),
            one: None,
            many: None,
            all: None,
            value_ttl: None,
            failure_ttl,
            window,
            largest_batch: 100,
        }
    }

    /// How to fetch one. `None` says that there is no such thing.
    pub fn fetch_one<E: Into<Cause>, F>(
        self,
        fetch: impl Fn(K) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Self { one: boxed(fetch), ..self }
    }

    /// How to fetch several, which is used for requests that are made together. An id that it leaves
    /// out fails with [`NotFound`](ErrorKind::NotFound).
    pub fn fetch_many<E: Into<Cause>, F>(
        self,
        fetch: impl Fn(Vec<K>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<(K, V)>, E>> + Send + 'static,
    {
        Self { many: boxed(fetch), ..self }
    }

    /// How to fetch all that there are.
    pub fn fetch_all<E: Into<Cause>, F>(self, fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Vec<(K, V)>, E>> + Send + 'static,
    {
        Self { all: boxed(move |()| fetch()), ..self }
    }

    /// How long a value is fresh: by default, until it is invalidated.
    pub fn value_ttl(self, time: Duration) -> Self {
        Self { value_ttl: Some(time), ..self }
    }

    /// How long a failure stands before it is tried again: 10 seconds by default.
    pub fn failure_ttl(self, time: Duration) -> Self {
        Self { failure_ttl: time, ..self }
    }

    /// How long a request waits for others to join it, and how many ids go in one call: by default a
    /// millisecond, and 100.
    pub fn batch(self, window: Duration, largest: usize) -> Self {
        Self { window, largest_batch: largest.max(1), ..self }
    }

    /// The resource store, which is empty.
    ///
    /// # Errors
    ///
    /// If it has no way to fetch, or `V` is declared wrongly.
    pub fn build(self) -> Result<Resources<K, V>> {
        if self.one.is_none() && self.many.is_none() && self.all.is_none() {
            return Err(Error::new(
                ErrorKind::Misuse,
                "a resource store needs `fetch_one`, `fetch_many` or `fetch_all`",
            ));
        }
        Resources::new(self)
    }
}

impl<K, V> fmt::Debug for ResourcesBuilder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResourcesBuilder").finish_non_exhaustive()
    }
}
