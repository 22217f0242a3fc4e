//! Data that is fetched while somebody looks at it.

use std::any::TypeId;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use pleach::{Computed, Error, ErrorKind, Result, Runtime, Signal};
use tokio::task::JoinHandle;

use crate::answer::Answer;
use crate::failure::{Cause, from_cause, from_panic};
use crate::target::until;
use crate::values::ToStream;

/// The result of a request, which is made only while an effect or a computed value reads the query.
/// Clones share it.
///
/// It is made again when its arguments change, and when it is observed after a time of not being.
/// While the arguments are `None` it is paused. A request that is overtaken is dropped, so a stale
/// response never replaces a newer one.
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
    answer: Answer<V>,
    /// What is to be fetched, unless it is paused.
    wanted: Computed<Option<Request<V>>>,
    refetches: Signal<u64>,
    /// The request that the answer is to, and the spell of being observed that it came in.
    answered: Signal<Option<(u64, u64)>>,
    /// Zero while nothing observes it.
    spell: AtomicU64,
}

type Responses<V> = BoxStream<'static, Result<V>>;

/// Known by its number, so that the arguments' type need not be part of the query's.
struct Request<V>(u64, Arc<dyn Fn() -> Responses<V> + Send + Sync>);

/// Lasts for as long as the query has a reader.
struct Observed<V> {
    query: Weak<Shared<V>>,
    spell: u64,
    driver: JoinHandle<()>,
}

fn next_number() -> u64 {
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
        E: Into<Cause>,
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
        E: Into<Cause>,
    {
        let runtime = arguments.runtime().clone();
        let subscribe = Arc::new(subscribe);
        let refetches = runtime.signal(0);
        let again = refetches.clone();
        let wanted = runtime.computed(move || {
            let arguments = arguments.get()?;
            let _ = again.get();
            let subscribe = subscribe.clone();
            let open = move || {
                let subscribe = subscribe.clone();
                let arguments = arguments.clone();
                let responses = stream::once(async move { subscribe(arguments) })
                    .flatten()
                    .map(|response| response.map_err(from_cause));
                AssertUnwindSafe(responses)
                    .catch_unwind()
                    .map(|caught| caught.map_err(from_panic)?)
                    .boxed()
            };
            Some(Request(next_number(), Arc::new(open)))
        });
        let answer = Answer::new(&runtime);
        let answered = runtime.signal(None);
        let tokio = tokio::runtime::Handle::current();
        Self(Arc::new(Shared {
            runtime,
            tokio,
            answer,
            wanted,
            refetches,
            answered,
            spell: AtomicU64::new(0),
        }))
    }

    /// The latest data. It stays while newer data is fetched, and after a failure.
    pub fn data(&self) -> Option<V> {
        self.observe();
        self.0.answer.data()
    }

    /// Why the latest response was a failure, if it was. The source's own error is its `cause`.
    pub fn error(&self) -> Option<Error> {
        self.observe();
        self.0.answer.error()
    }

    /// Whether it is waiting for the first response to its present arguments.
    pub fn is_fetching(&self) -> bool {
        self.observe();
        let spell = self.0.spell.load(Ordering::SeqCst);
        let answered = self.0.answered.get();
        self.0
            .wanted
            .get()
            .is_some_and(|request| spell != 0 && answered != Some((request.0, spell)))
    }

    /// Makes the request again: now if the query is observed, and otherwise when it next is.
    pub fn refetch(&self) {
        self.0.refetches.update(|count| *count += 1);
    }

    /// Observes the query until it has a response to its present arguments, and gives that.
    pub async fn settled(&self) -> Result<V> {
        let query = self.clone();
        let look = move || {
            let is_settled = !query.is_fetching() && query.0.wanted.get().is_some();
            is_settled.then(|| query.error().map(Err).or_else(|| query.data().map(Ok))).flatten()
        };
        until(&self.0.runtime, look).await
    }

    /// The graph frees a memo with its last reader, and that ends the work.
    fn observe(&self) {
        let Some(scope) = self.0.runtime.enter().ok().filter(|scope| scope.is_tracking()) else {
            return;
        };
        let _ = scope.memo((TypeId::of::<Self>(), Arc::as_ptr(&self.0).addr()), |_| {
            let query = Arc::downgrade(&self.0);
            let spell = next_number();
            self.0.spell.store(spell, Ordering::SeqCst);
            let observed =
                Observed { driver: self.0.tokio.spawn(drive(self.0.clone(), spell)), query, spell };
            move || _ = &observed
        });
    }
}

async fn drive<V: Clone + Send + Sync + 'static>(query: Arc<Shared<V>>, spell: u64) {
    let mut requests = query.wanted.stream();
    let mut current = None::<(u64, Responses<V>)>;
    loop {
        let response = async {
            let Some((number, responses)) = &mut current else {
                return std::future::pending().await;
            };
            (*number, responses.next().await)
        };
        let (number, response) = tokio::select! {
            biased;
            Some(request) = requests.next() => {
                current = request.map(|Request(number, open)| (number, open()));
                continue;
            }
            response = response => response,
        };
        current.take_if(|_| response.is_none());
        query.runtime.batch(|| {
            // Checked under the lock, since the arguments may have changed this very moment.
            let is_wanted = query
                .wanted
                .try_get()
                .is_ok_and(|wanted| wanted.is_some_and(|request| request.0 == number));
            let is_first = query.answered.get() != Some((number, spell));
            let silence =
                || Err(Error::new(ErrorKind::NotFound, "the source ended with no response"));
            if let Some(result) = response
                .or_else(|| is_first.then(silence))
                .filter(|_| is_wanted && query.spell.load(Ordering::SeqCst) == spell)
            {
                query.answer.set(result);
                query.answered.set(Some((number, spell)));
            }
        });
    }
}

impl<V> Drop for Observed<V> {
    fn drop(&mut self) {
        self.driver.abort();
        if let Some(query) = self.query.upgrade() {
            let _ = query.spell.compare_exchange(self.spell, 0, Ordering::SeqCst, Ordering::SeqCst);
        }
    }
}

impl<V> Clone for Request<V> {
    fn clone(&self) -> Self {
        Self(self.0, self.1.clone())
    }
}

impl<V> PartialEq for Request<V> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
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
