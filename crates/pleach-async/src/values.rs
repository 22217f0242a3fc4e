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

/// What can be followed as a stream: a computed value, a signal, or the snapshots of a store or a node.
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
/// ["e", "el", "elm"].into_iter().for_each(|text| search.set(text));
/// assert_eq!(searched.recv().await, Some("elm"));
/// # }
/// ```
#[must_use = "a stream does nothing until it is polled"]
pub struct Values<V>(BoxStream<'static, V>);

/// Keeps [`Values::react`] going. Dropping it stops that, along with any value that is waiting.
#[derive(Debug)]
#[must_use = "dropping a reaction stops it"]
pub struct Reaction(JoinHandle<()>);

type Sender<V> = Box<dyn FnMut(V) + Send>;

impl<V: Send + 'static> Values<V> {
    /// `watch` must send the present value first.
    pub(crate) fn of(skips_first: bool, watch: impl FnOnce(Sender<V>) -> Subscription) -> Self {
        let slot = Arc::new((Mutex::new(None), AtomicWaker::new()));
        let mut skips = skips_first;
        let shared = slot.clone();
        let subscription = watch(Box::new(move |value| {
            if !std::mem::take(&mut skips) {
                let _missed = shared.0.lock().replace(value);
                shared.1.wake();
            }
        }));
        let poll = move |context: &mut Context<'_>| {
            let _ = &subscription;
            slot.1.register(context.waker());
            slot.0.lock().take().map_or(Poll::Pending, |value| Poll::Ready(Some(value)))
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
            futures_util::future::OptionFuture::from(pause).await;
            Some((values.next().await?, (values, Some(sleep(period)))))
        };
        Self(stream::unfold((self, None), next).boxed())
    }

    /// Calls `effect` with each value, on a tokio task and outside the store's lock.
    pub fn react(self, mut effect: impl FnMut(V) + Send + 'static) -> Reaction {
        Reaction(tokio::spawn(self.for_each(move |value| {
            effect(value);
            std::future::ready(())
        })))
    }
}

macro_rules! to_stream {
    ($(<$parameter:ident: [$($bounds:tt)*]> $type:ty => $item:ty, |$source:ident, $send:ident| $watch:expr;)*) => {$(
        impl<$parameter> sealed::Sealed for $type {}

        impl<$parameter: $($bounds)*> ToStream for $type {
            type Item = $item;

            fn stream(&self) -> Values<$item> {
                Values::of(false, |$send| { let $source = self; $watch })
            }

            fn changes(&self) -> Values<$item> {
                Values::of(true, |$send| { let $source = self; $watch })
            }
        }
    )*};
}

to_stream! {
    <V: [Clone + PartialEq + Send + 'static]> Computed<V> => V, |computed, send| computed.watch(send);
    <V: [Clone + PartialEq + Send + 'static]> Signal<V> => V, |signal, send| signal.watch(send);
    <T: [Model]> Store<T> => Snapshot<T>, |store, send| {
        let own = store.clone();
        store.watch(move |_| own.snapshot(), send)
    };
    <T: [Model]> Handle<T> => Option<Snapshot<T>>, |handle, send| {
        let own = handle.clone();
        let mut send = send;
        handle.watch(move |_| own.snapshot().ok(), move |snapshot| send(snapshot.flatten()))
    };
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
