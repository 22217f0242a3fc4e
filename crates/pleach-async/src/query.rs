//! Data that is fetched while it is observed.

use std::any::TypeId;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use pleach::{Computed, Error, ErrorKind, Result, Runtime, Signal};

use crate::error::{BoxError, from_panic, from_source};
use crate::result_signals::ResultSignals;
use crate::target::until;
use crate::values::ToStream;

/// The result of a request, which is made only while an effect or a computed value reads the query.
/// Clones share it.
///
/// The request is made again when the arguments change, and when the query is observed after a time
/// with no observer. While the arguments are `None`, the query is paused. A request is dropped when a
/// newer one starts, so a stale response never replaces a newer one.
///
/// ```
/// use pleach::Store;
/// use pleach_async::Query;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let cities = Store::new(vec!["Ghent".to_owned()])?;
/// let fetch = async |city: String| Ok::<_, std::io::Error>(format!("rain in {city}"));
/// let weather = Query::new(cities.computed(|cities| cities.last()), fetch);
/// assert_eq!(weather.data(), None); // Nothing observes it.
///
/// assert_eq!(weather.settled().await?, "rain in Ghent");
/// cities.edit(|cities| cities.push("Lille"))?;
/// assert_eq!(weather.settled().await?, "rain in Lille");
/// # Ok(()) }
/// ```
pub struct Query<V>(Arc<Shared<V>>);

struct Shared<V> {
    runtime: Runtime,
    tokio: tokio::runtime::Handle,
    latest: ResultSignals<V>,
    /// The request for the present arguments, or `None` while the query is paused.
    wanted: Computed<Option<Request<V>>>,
    refetches: Signal<u64>,
    /// The attempt that the latest result came from.
    answered: Signal<Option<Attempt>>,
    /// The id of the present observation, or [`UNOBSERVED`]. An observation lasts from when the
    /// query gains its first reader until it loses its last.
    observation: AtomicU64,
}

const UNOBSERVED: u64 = 0;

type Responses<V> = BoxStream<'static, Result<V>>;

/// Requests are compared by id, so that the arguments' type need not be part of the query's.
struct Request<V> {
    id: u64,
    send: Arc<dyn Fn() -> Responses<V> + Send + Sync>,
}

/// One sending of a request. Each observation sends the request again.
#[derive(Clone, Copy, PartialEq)]
struct Attempt {
    request: u64,
    observation: u64,
}

fn next_id() -> u64 {
    static COUNT: AtomicU64 = AtomicU64::new(1);
    COUNT.fetch_add(1, Ordering::Relaxed)
}

impl<V: Clone + Send + Sync + 'static> Query<V> {
    /// A query whose source is a future, such as a REST or GraphQL call.
    pub fn new<A, F, E>(
        arguments: Computed<Option<A>>,
        fetch: impl Fn(A) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: Clone + PartialEq + Send + Sync + 'static,
        F: Future<Output = Result<V, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        Self::streaming(arguments, move |arguments| stream::once(fetch(arguments)))
    }

    /// A query whose source is a stream, such as a subscription. Each item is the new result.
    pub fn streaming<A, S, E>(
        arguments: Computed<Option<A>>,
        subscribe: impl Fn(A) -> S + Send + Sync + 'static,
    ) -> Self
    where
        A: Clone + PartialEq + Send + Sync + 'static,
        S: Stream<Item = Result<V, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        let runtime = arguments.runtime().clone();
        let subscribe = Arc::new(subscribe);
        let refetches = runtime.signal(0);
        let refetch_count = refetches.clone();
        let wanted = runtime.computed(move || {
            let arguments = arguments.get()?;
            // Reading the count makes each refetch a new request.
            let _ = refetch_count.get();
            let subscribe = subscribe.clone();
            let send = move || {
                let subscribe = subscribe.clone();
                let arguments = arguments.clone();
                let responses = stream::once(async move { subscribe(arguments) })
                    .flatten()
                    .map(|response| response.map_err(from_source));
                AssertUnwindSafe(responses)
                    .catch_unwind()
                    .map(|caught| caught.map_err(from_panic)?)
                    .boxed()
            };
            Some(Request { id: next_id(), send: Arc::new(send) })
        });
        let latest = ResultSignals::new(&runtime);
        let answered = runtime.signal(None);
        let tokio = tokio::runtime::Handle::current();
        Self(Arc::new(Shared {
            runtime,
            tokio,
            latest,
            wanted,
            refetches,
            answered,
            observation: AtomicU64::new(UNOBSERVED),
        }))
    }

    /// The latest data. It stays while newer data is fetched, and after a failure.
    pub fn data(&self) -> Option<V> {
        self.observe();
        self.0.latest.data()
    }

    /// Why the latest response was a failure, if it was. The source's own error is its `cause`.
    pub fn error(&self) -> Option<Error> {
        self.observe();
        self.0.latest.error()
    }

    /// Whether the query is waiting for the first response to its present arguments.
    pub fn is_fetching(&self) -> bool {
        self.observe();
        let observation = self.0.observation.load(Ordering::SeqCst);
        let answered = self.0.answered.get();
        let Some(request) = self.0.wanted.get() else { return false };
        observation != UNOBSERVED && answered != Some(Attempt { request: request.id, observation })
    }

    /// Makes the request again: now if the query is observed, and otherwise when it next is.
    pub fn refetch(&self) {
        self.0.refetches.update(|count| *count += 1);
    }

    /// Observes the query until it has a response to its present arguments, and gives that.
    pub async fn settled(&self) -> Result<V> {
        let query = self.clone();
        until(&self.0.runtime, move || query.settled_result()).await
    }

    /// Returns `None` while the query is fetching or paused.
    fn settled_result(&self) -> Option<Result<V>> {
        if self.is_fetching() || self.0.wanted.get().is_none() {
            return None;
        }
        match self.error() {
            Some(error) => Some(Err(error)),
            None => self.data().map(Ok),
        }
    }

    /// Starts an observation if this read is tracked and there is none.
    ///
    /// A memo owns the observation. The graph frees a memo with its last reader, which ends the work.
    fn observe(&self) {
        let Ok(scope) = self.0.runtime.enter() else { return };
        if !scope.is_tracking() {
            return;
        }
        let key = (TypeId::of::<Self>(), Arc::as_ptr(&self.0).addr());
        let _ = scope.memo(key, |_| {
            let guard = self.start_observation();
            move || {
                let _owned_by_the_memo = &guard;
            }
        });
    }

    /// Starts to make requests, until the returned guard is dropped.
    fn start_observation(&self) -> impl Send + Sync + use<V> {
        let observation = next_id();
        self.0.observation.store(observation, Ordering::SeqCst);
        let task = self.0.tokio.spawn(self.0.clone().run_requests(observation));
        scopeguard::guard(Arc::downgrade(&self.0), move |query| {
            task.abort();
            // A later observation may have started already, and then its id must stay.
            if let Some(query) = query.upgrade() {
                let order = Ordering::SeqCst;
                let _ = query.observation.compare_exchange(observation, UNOBSERVED, order, order);
            }
        })
    }
}

impl<V: Clone + Send + Sync + 'static> Shared<V> {
    /// Sends each request that is wanted, and shows its responses until the next one replaces it.
    async fn run_requests(self: Arc<Self>, observation: u64) {
        let mut requests = self.wanted.stream();
        let mut in_flight: Option<(Attempt, Responses<V>)> = None;
        loop {
            let next_response = async {
                let Some((attempt, responses)) = &mut in_flight else {
                    return std::future::pending().await;
                };
                (*attempt, responses.next().await)
            };
            tokio::select! {
                biased;
                Some(request) = requests.next() => {
                    in_flight = request.map(|request| {
                        (Attempt { request: request.id, observation }, (request.send)())
                    });
                }
                (attempt, response) = next_response => {
                    if response.is_none() {
                        in_flight = None;
                    }
                    self.runtime.batch(|| self.receive(attempt, response));
                }
            }
        }
    }

    /// Shows a response, unless it is stale. `None` is the end of the attempt's responses.
    ///
    /// The caller holds the runtime's lock, so the arguments cannot change after they are checked.
    fn receive(&self, attempt: Attempt, response: Option<Result<V>>) {
        let Ok(Some(wanted)) = self.wanted.try_get() else { return };
        let observation = self.observation.load(Ordering::SeqCst);
        if attempt != (Attempt { request: wanted.id, observation }) {
            return;
        }
        let result = match response {
            Some(result) => result,
            None if self.answered.get() == Some(attempt) => return,
            None => Err(Error::new(ErrorKind::NotFound, "the source ended with no response")),
        };
        self.latest.set(result);
        self.answered.set(Some(attempt));
    }
}

impl<V> Clone for Request<V> {
    fn clone(&self) -> Self {
        Self { id: self.id, send: self.send.clone() }
    }
}

impl<V> PartialEq for Request<V> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl<V> Clone for Query<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> fmt::Debug for Query<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").finish_non_exhaustive()
    }
}
