//! Values as streams.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use futures_util::task::AtomicWaker;
use futures_util::{Stream, StreamExt};
use parking_lot::Mutex;
use pleach::{Computed, Handle, Model, Signal, Snapshot, Store, Subscription};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

/// Something that can be followed as a stream: a computed value, a signal, or the snapshots of a
/// store or a node.
pub trait ToStream: sealed::Sealed {
    /// What the stream gives.
    type Item;

    /// The value now, and then each new one.
    fn stream(&self) -> Values<Self::Item>;

    /// Each new value, but not the present one.
    fn changes(&self) -> Values<Self::Item>;
}

mod sealed {
    pub trait Sealed {}
}

/// A stream of the latest value, from [`ToStream`]. It never ends.
///
/// It holds one value at most: a slow consumer gets the latest, and misses those between. For every
/// change, use [`Patches`](crate::Patches).
///
/// ```
/// use pleach_async::prelude::*;
/// use std::time::Duration;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let search = pleach::Runtime::new().signal("");
/// let (sender, mut searched) = tokio::sync::mpsc::unbounded_channel();
/// let _reaction = search.changes().debounce(Duration::from_millis(20)).react(move |text| drop(sender.send(text)));
///
/// for text in ["e", "el", "elm"] {
///     search.set(text);
/// }
/// assert_eq!(searched.recv().await, Some("elm"));
/// # }
/// ```
#[must_use = "a stream does nothing until it is polled"]
pub struct Values<V>(BoxStream<'static, V>);

/// Keeps [`Values::react`] going. Dropping it stops the reaction, and drops any waiting value.
#[derive(Debug)]
#[must_use = "dropping a reaction stops it"]
pub struct Reaction(JoinHandle<()>);

type Listener<V> = Box<dyn FnMut(V) + Send>;

/// Whether a stream starts with the present value.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    Present,
    NextChange,
}

/// The newest value that the stream has not given yet.
struct Latest<V> {
    value: Mutex<Option<V>>,
    waker: AtomicWaker,
}

impl<V: Send + 'static> Values<V> {
    /// `watch` must call its listener with the present value first, and then with each new one.
    fn new(start: Start, watch: impl FnOnce(Listener<V>) -> Subscription) -> Self {
        let latest = Arc::new(Latest { value: Mutex::new(None), waker: AtomicWaker::new() });
        let shared = latest.clone();
        let mut skips_next = start == Start::NextChange;
        let subscription = watch(Box::new(move |value| {
            if skips_next {
                skips_next = false;
                return;
            }
            // The missed value is dropped after the lock is released, since that runs users' code.
            let _missed = shared.value.lock().replace(value);
            shared.waker.wake();
        }));
        let poll = move |context: &mut Context<'_>| {
            let _owned_by_the_stream = &subscription;
            latest.waker.register(context.waker());
            match latest.value.lock().take() {
                Some(value) => Poll::Ready(Some(value)),
                None => Poll::Pending,
            }
        };
        Self(stream::poll_fn(poll).boxed())
    }

    /// Gives a value only once `quiet` has passed with no newer one.
    pub fn debounce(self, quiet: Duration) -> Self {
        let next = move |mut values: Self| async move {
            let mut value = values.next().await?;
            while let Ok(Some(newer)) = timeout(quiet, values.next()).await {
                value = newer;
            }
            Some((value, values))
        };
        Self(stream::unfold(self, next).boxed())
    }

    /// Gives a value at once, and then the latest at most once in each `period`.
    pub fn throttle(self, period: Duration) -> Self {
        let next = move |(mut values, pause): (Self, Option<tokio::time::Sleep>)| async move {
            if let Some(pause) = pause {
                pause.await;
            }
            let value = values.next().await?;
            let next_pause = sleep(period);
            Some((value, (values, Some(next_pause))))
        };
        Self(stream::unfold((self, None), next).boxed())
    }

    /// Calls `effect` with each value, on a tokio task and outside the store's lock.
    pub fn react(mut self, mut effect: impl FnMut(V) + Send + 'static) -> Reaction {
        Reaction(tokio::spawn(async move {
            while let Some(value) = self.next().await {
                effect(value);
            }
        }))
    }
}

impl<V> sealed::Sealed for Computed<V> {}
impl<V> sealed::Sealed for Signal<V> {}
impl<T> sealed::Sealed for Store<T> {}
impl<T> sealed::Sealed for Handle<T> {}

impl<V: Clone + PartialEq + Send + 'static> ToStream for Computed<V> {
    type Item = V;

    fn stream(&self) -> Values<V> {
        Values::new(Start::Present, |listener| self.watch(listener))
    }

    fn changes(&self) -> Values<V> {
        Values::new(Start::NextChange, |listener| self.watch(listener))
    }
}

impl<V: Clone + PartialEq + Send + 'static> ToStream for Signal<V> {
    type Item = V;

    fn stream(&self) -> Values<V> {
        Values::new(Start::Present, |listener| self.watch(listener))
    }

    fn changes(&self) -> Values<V> {
        Values::new(Start::NextChange, |listener| self.watch(listener))
    }
}

impl<T: Model> ToStream for Store<T> {
    type Item = Snapshot<T>;

    fn stream(&self) -> Values<Snapshot<T>> {
        Values::new(Start::Present, |listener| watch_store(self, listener))
    }

    fn changes(&self) -> Values<Snapshot<T>> {
        Values::new(Start::NextChange, |listener| watch_store(self, listener))
    }
}

impl<T: Model> ToStream for Handle<T> {
    type Item = Option<Snapshot<T>>;

    fn stream(&self) -> Values<Option<Snapshot<T>>> {
        Values::new(Start::Present, |listener| watch_node(self, listener))
    }

    fn changes(&self) -> Values<Option<Snapshot<T>>> {
        Values::new(Start::NextChange, |listener| watch_node(self, listener))
    }
}

fn watch_store<T: Model>(store: &Store<T>, listener: Listener<Snapshot<T>>) -> Subscription {
    let watched = store.clone();
    store.watch(move |_| watched.snapshot(), listener)
}

fn watch_node<T: Model>(
    handle: &Handle<T>,
    mut listener: Listener<Option<Snapshot<T>>>,
) -> Subscription {
    let watched = handle.clone();
    handle.watch(move |_| watched.snapshot().ok(), move |snapshot| listener(snapshot.flatten()))
}

impl<V> Stream for Values<V> {
    type Item = V;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<V>> {
        self.0.poll_next_unpin(context)
    }
}

impl Drop for Reaction {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl<V> fmt::Debug for Values<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Values").finish_non_exhaustive()
    }
}
