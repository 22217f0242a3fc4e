//! Setting a resource store up.

use std::fmt;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach::{Error, ErrorKind, MapKey, Model, Result, Runtime};

use super::Resources;
use crate::error::{BoxError, from_source};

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
    pub(super) batch_window: Duration,
    pub(super) max_batch_size: usize,
}

fn boxed<A, R, E: Into<BoxError>, F>(fetch: impl Fn(A) -> F + Send + Sync + 'static) -> Fetch<A, R>
where
    F: Future<Output = Result<R, E>> + Send + 'static,
{
    Box::new(move |arguments| fetch(arguments).map(|result| result.map_err(from_source)).boxed())
}

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> ResourcesBuilder<K, V> {
    pub(super) fn new(runtime: &Runtime) -> Self {
        Self {
            runtime: runtime.clone(),
            one: None,
            many: None,
            all: None,
            value_ttl: None,
            failure_ttl: Duration::from_secs(10),
            batch_window: Duration::from_millis(1),
            max_batch_size: 100,
        }
    }

    pub(super) fn can_fetch_by_id(&self) -> bool {
        self.one.is_some() || self.many.is_some()
    }

    /// Sets how to fetch one resource. `fetch` gives `None` if there is no such resource.
    pub fn fetch_one<E: Into<BoxError>, F>(
        self,
        fetch: impl Fn(K) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Self { one: Some(boxed(fetch)), ..self }
    }

    /// Sets how to fetch several resources, which is used for requests that are made together. An id
    /// that `fetch` leaves out fails with [`NotFound`](ErrorKind::NotFound).
    pub fn fetch_many<E: Into<BoxError>, F>(
        self,
        fetch: impl Fn(Vec<K>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<(K, V)>, E>> + Send + 'static,
    {
        Self { many: Some(boxed(fetch)), ..self }
    }

    /// Sets how to fetch all the resources.
    pub fn fetch_all<E: Into<BoxError>, F>(
        self,
        fetch: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<(K, V)>, E>> + Send + 'static,
    {
        Self { all: Some(boxed(move |()| fetch())), ..self }
    }

    /// Sets how long a value is fresh. By default it is fresh until it is invalidated.
    pub fn value_ttl(self, time: Duration) -> Self {
        Self { value_ttl: Some(time), ..self }
    }

    /// Sets how long a failure is kept before the fetch is tried again. The default is 10 seconds.
    pub fn failure_ttl(self, time: Duration) -> Self {
        Self { failure_ttl: time, ..self }
    }

    /// Sets how long a request waits for others to join it, and how many ids go in one call. The
    /// defaults are one millisecond and 100 ids.
    pub fn batch(self, window: Duration, largest: usize) -> Self {
        Self { batch_window: window, max_batch_size: largest.max(1), ..self }
    }

    /// Makes the resource store, which starts empty.
    ///
    /// # Errors
    ///
    /// If it has no way to fetch, or `V` is declared wrongly.
    pub fn build(self) -> Result<Resources<K, V>> {
        if !self.can_fetch_by_id() && self.all.is_none() {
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
