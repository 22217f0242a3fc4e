//! Patches as a stream.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::Stream;
use pleach::{Model, PatchSet, Snapshot, Subscription};
use tokio::sync::mpsc;

use crate::place::Place;

/// A stream of each change to a store or a node, from [`Target::patches`](crate::Target::patches).
///
/// A consumer that falls behind by more than its capacity gets the sets that fitted, and then one
/// [`PatchEvent::Reset`] in place of the rest. So memory is bounded, and a copy stays right. It ends only
/// if its node is gone when it starts or has to reset.
///
/// ```
/// use futures_util::StreamExt;
/// use pleach_async::{PatchEvent, Target};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let store = pleach::Store::new(vec![0])?;
/// let copy = pleach::Store::new(vec![0])?;
/// let mut changes = store.patches(2);
/// (1..50).try_for_each(|n| store.edit(|numbers| numbers.push(n)))?;
///
/// while copy.get() != store.get() {
///     match changes.next().await.unwrap() {
///         PatchEvent::Patches(set) => copy.apply_patches(set.patches())?,
///         PatchEvent::Reset(snapshot) => copy.apply(&snapshot)?,
///     }
/// }
/// # Ok(()) }
/// ```
#[must_use = "a stream does nothing until it is polled"]
pub struct Patches<T> {
    place: Place<T>,
    capacity: usize,
    feed: Option<(mpsc::Receiver<PatchSet>, Subscription)>,
}

/// An item of [`Patches`]. No other kind will be added.
#[derive(Debug)]
pub enum PatchEvent<T> {
    /// One edit, or one remote transaction.
    Patches(PatchSet),
    /// Some were missed, and this is the state after them.
    Reset(Snapshot<T>),
}

impl<T: Model> Patches<T> {
    pub(crate) fn new(place: Place<T>, capacity: usize) -> Self {
        let mut patches = Self {
            place,
            capacity: capacity.clamp(1, tokio::sync::Semaphore::MAX_PERMITS),
            feed: None,
        };
        patches.restart();
        patches
    }

    fn restart(&mut self) -> Option<Snapshot<T>> {
        let (sender, sets) = mpsc::channel(self.capacity);
        let mut sender = Some(sender);
        // Once it is full it is closed, which is how the consumer learns of the gap.
        let followed = self
            .place
            .follow(move |set| _ = sender.take_if(|sender| sender.try_send(set).is_err()));
        let (snapshot, subscription) = followed.ok().unzip();
        self.feed = subscription.map(|subscription| (sets, subscription));
        snapshot
    }
}

impl<T: Model> Stream for Patches<T> {
    type Item = PatchEvent<T>;

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<PatchEvent<T>>> {
        let Some((sets, _)) = &mut self.feed else { return Poll::Ready(None) };
        Poll::Ready(
            ready!(sets.poll_recv(context))
                .map(PatchEvent::Patches)
                .or_else(|| self.restart().map(PatchEvent::Reset)),
        )
    }
}

impl<T> fmt::Debug for Patches<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Patches").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
