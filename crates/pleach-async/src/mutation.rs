//! A request that is made by hand, with an observable result.

use std::fmt;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach::{Error, Result, Runtime, Signal, untracked};

use crate::answer::Answer;
use crate::failure::{Cause, from_cause};
use crate::task::Control;
use crate::{Task, TaskStatus};

/// A request with an effect elsewhere. Each call runs to its end, and the latest call's result shows
/// as a [`Query`](crate::Query)'s does. Clones share it.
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
    answer: Answer<V>,
    started: Signal<u64>,
    running: Signal<usize>,
}

impl<A: Send + 'static, V: Clone + Send + Sync + 'static> Mutation<A, V> {
    /// Its state is on `runtime`, which should be that of the store whose effects read it.
    pub fn new<F, E>(runtime: &Runtime, send: impl Fn(A) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<V, E>> + Send + 'static,
        E: Into<Cause>,
    {
        Self(Arc::new(Shared {
            runtime: runtime.clone(),
            tokio: tokio::runtime::Handle::current(),
            send: Box::new(move |arguments| {
                send(arguments).map(|result| result.map_err(from_cause)).boxed()
            }),
            answer: Answer::new(runtime),
            started: runtime.signal(0),
            running: runtime.signal(0),
        }))
    }

    /// Starts the request.
    pub fn run(&self, arguments: A) -> Task<V> {
        let sending = self.0.clone();
        let ending = self.0.clone();
        let number = self.0.runtime.batch(|| {
            self.0.running.update(|count| *count += 1);
            self.0.started.update(|count| *count += 1);
            untracked(|| self.0.started.get())
        });
        let conclude = move |result: &mut Result<V>| {
            // A call from an edit that then failed was counted only for a while.
            ending.running.update(|count| *count = count.saturating_sub(1));
            if ending.started.get() <= number {
                ending.answer.set(result.clone());
            }
        };
        Control::new(&self.0.runtime, TaskStatus::Running).spawn(
            &self.0.tokio,
            async move { (sending.send)(arguments).await },
            conclude,
        )
    }

    /// What the latest call gave. It stays while another runs, and after a failure.
    pub fn data(&self) -> Option<V> {
        self.0.answer.data()
    }

    /// Why the latest call failed, if it did.
    pub fn error(&self) -> Option<Error> {
        self.0.answer.error()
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
