//! Patches as a stream.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::Stream;
use pleach::{Model, PatchSet, Snapshot, Subscription};
use tokio::sync::mpsc;

use crate::store_or_node::StoreOrNode;

/// A stream of each change to a store or a node, from [`Target::patches`](crate::Target::patches).
///
/// A consumer that falls behind by more than its capacity gets the sets that fitted, and then one
/// [`PatchEvent::Reset`] in place of the rest. So memory is bounded, and a copy stays right. The
/// stream ends only if its node is gone when it starts or has to reset.
///
/// ```
/// use futures_util::StreamExt;
/// use pleach_async::{PatchEvent, Target};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let store = pleach::Store::new(vec![0])?;
/// let copy = pleach::Store::new(vec![0])?;
/// let mut changes = store.patches(2);
/// for number in 1..50 {
///     store.edit(|numbers| numbers.push(number))?;
/// }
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
    target: StoreOrNode<T>,
    capacity: usize,
    /// This is `None` once the stream has ended.
    buffer: Option<Buffer>,
}

struct Buffer {
    sets: mpsc::Receiver<PatchSet>,
    _subscription: Subscription,
}

/// An item of [`Patches`]. No other kind will be added.
#[derive(Debug)]
pub enum PatchEvent<T> {
    /// The patches of one edit, or of one remote transaction.
    Patches(PatchSet),
    /// Some patches were missed, and this is the state after them.
    Reset(Snapshot<T>),
}

impl<T: Model> Patches<T> {
    pub(crate) fn new(target: StoreOrNode<T>, capacity: usize) -> Self {
        let mut patches = Self {
            target,
            capacity: capacity.clamp(1, tokio::sync::Semaphore::MAX_PERMITS),
            buffer: None,
        };
        patches.restart();
        patches
    }

    /// Subscribes with an empty buffer. Returns the state that the next patches will apply to, or
    /// `None` if the node is gone.
    fn restart(&mut self) -> Option<Snapshot<T>> {
        let (sender, sets) = mpsc::channel(self.capacity);
        let mut sender = Some(sender);
        let listener = move |set| {
            // A full channel is closed, which is how the consumer learns of the gap.
            if let Some(open) = &sender
                && open.try_send(set).is_err()
            {
                sender = None;
            }
        };
        let Ok((snapshot, subscription)) = self.target.follow(listener) else {
            self.buffer = None;
            return None;
        };
        self.buffer = Some(Buffer { sets, _subscription: subscription });
        Some(snapshot)
    }
}

impl<T: Model> Stream for Patches<T> {
    type Item = PatchEvent<T>;

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<PatchEvent<T>>> {
        let Some(buffer) = &mut self.buffer else { return Poll::Ready(None) };
        let event = match ready!(buffer.sets.poll_recv(context)) {
            Some(set) => Some(PatchEvent::Patches(set)),
            None => self.restart().map(PatchEvent::Reset),
        };
        Poll::Ready(event)
    }
}

impl<T> fmt::Debug for Patches<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Patches").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
