//! A request that is made by a call, with an observable result.

use std::fmt;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach::{Error, Result, Runtime, Signal, untracked};

use crate::error::{BoxError, from_source};
use crate::result_signals::ResultSignals;
use crate::task::TaskControl;
use crate::{Task, TaskStatus};

/// A request that changes something elsewhere, such as a POST. Clones share it.
///
/// Each call runs to its end. The latest call's result can be observed, as the result of a
/// [`Query`](crate::Query) can.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let parse = pleach_async::Mutation::new(&pleach::Runtime::new(), async |text: &str| text.parse::<u8>());
/// let task = parse.run("7");
/// assert!(parse.is_fetching());
/// assert_eq!((task.await?, parse.data()), (7, Some(7)));
/// assert!(parse.run("seven").await.is_err() && parse.error().is_some());
/// # Ok(()) }
/// ```
pub struct Mutation<A, V>(Arc<Shared<A, V>>);

struct Shared<A, V> {
    runtime: Runtime,
    tokio: tokio::runtime::Handle,
    send: Box<dyn Fn(A) -> BoxFuture<'static, Result<V>> + Send + Sync>,
    latest: ResultSignals<V>,
    /// How many calls have been started, which is the number of the latest.
    started: Signal<u64>,
    running: Signal<usize>,
}

impl<A: Send + 'static, V: Clone + Send + Sync + 'static> Mutation<A, V> {
    /// Makes a mutation that calls `send`. Its state is on `runtime`, which should be that of the
    /// store whose effects read it.
    pub fn new<F, E>(runtime: &Runtime, send: impl Fn(A) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<V, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        Self(Arc::new(Shared {
            runtime: runtime.clone(),
            tokio: tokio::runtime::Handle::current(),
            send: Box::new(move |arguments| {
                send(arguments).map(|result| result.map_err(from_source)).boxed()
            }),
            latest: ResultSignals::new(runtime),
            started: runtime.signal(0),
            running: runtime.signal(0),
        }))
    }

    /// Starts the request.
    pub fn run(&self, arguments: A) -> Task<V> {
        let number = self.0.runtime.batch(|| {
            self.0.running.update(|count| *count += 1);
            self.0.started.update(|count| *count += 1);
            untracked(|| self.0.started.get())
        });
        let shared = self.0.clone();
        let send = async move { (shared.send)(arguments).await };
        let shared = self.0.clone();
        let finish = move |result: &mut Result<V>| {
            // If the call was made in an edit that then failed, both counts have been rolled back.
            shared.running.update(|count| *count = count.saturating_sub(1));
            if shared.started.get() <= number {
                shared.latest.set(result.clone());
            }
        };
        let control = TaskControl::new(&self.0.runtime, TaskStatus::Running);
        control.spawn(&self.0.tokio, send, finish)
    }

    /// The data from the latest call. It stays while another call runs, and after a failure.
    pub fn data(&self) -> Option<V> {
        self.0.latest.data()
    }

    /// Why the latest call failed, if it did.
    pub fn error(&self) -> Option<Error> {
        self.0.latest.error()
    }

    /// Whether any call is running.
    pub fn is_fetching(&self) -> bool {
        self.0.running.get() > 0
    }
}

impl<A, V> Clone for Mutation<A, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<A, V> fmt::Debug for Mutation<A, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutation").finish_non_exhaustive()
    }
}
