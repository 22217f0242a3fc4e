//! Reading a live view, and following its changes.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use pleach_reactive::__host::raise;
use pleach_reactive::{Computed, Outcome, Subscription};

use super::element::Access;
use super::order::Order;
use super::stage::{Content, NonReentrant, Stage, revision_counter};
use super::{Element, Live};
use crate::session::{Session, Shared};
use crate::{Error, Result};

/// One change to a [`Live`] view. Its positions count as the changes before it left them.
///
/// No kind of change will be added: these four keep a copy of any view in step.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum LiveChange<T> {
    Insert {
        index: usize,
        item: T,
    },
    Remove {
        index: usize,
    },
    /// The item at `from` is taken out, and put back so that it ends up at `to`.
    Move {
        from: usize,
        to: usize,
    },
    /// The item has another value. An edit inside a node does not count, so map the view to the
    /// values that you show.
    Update {
        index: usize,
        item: T,
    },
}

impl<T> LiveChange<T> {
    /// The same change, with its item converted.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> LiveChange<U> {
        match self {
            Self::Insert { index, item } => LiveChange::Insert { index, item: convert(item) },
            Self::Remove { index } => LiveChange::Remove { index },
            Self::Move { from, to } => LiveChange::Move { from, to },
            Self::Update { index, item } => LiveChange::Update { index, item: convert(item) },
        }
    }

    /// Makes the change to a copy of the view.
    ///
    /// # Panics
    ///
    /// If `copy` has not had all the earlier changes, and a position is out of range.
    pub fn apply(self, copy: &mut Vec<T>) {
        match self {
            Self::Insert { index, item } => copy.insert(index, item),
            Self::Remove { index } => {
                copy.remove(index);
            }
            Self::Move { from, to } if from < to => copy[from..=to].rotate_left(1),
            Self::Move { from, to } => copy[to..=from].rotate_right(1),
            Self::Update { index, item } => copy[index] = item,
        }
    }
}

/// The positions that all the readers of one view share.
pub(super) struct Positions<S> {
    order: Arc<NonReentrant<Order<S>>>,
    node: Computed<u64>,
}

impl<S: Content> Positions<S> {
    fn new(shared: &Arc<Shared>, stage: Stage<S>) -> Self {
        let order = Arc::new(NonReentrant::new(Order::new(stage)));
        let own = order.clone();
        let node = revision_counter(shared, false, move |session| {
            let mut changed = false;
            own.lock().update(session, &mut |_| changed = true)?;
            Ok(changed)
        });
        Self { order, node }
    }
}

/// Reads are tracked, and fail as a [`Computed`]'s do: while one of the view's functions panics for
/// any item, or depends on the view itself. Methods that return no `Result` then panic, or fail the
/// computed value, effect or edit around them.
impl<E: Element> Live<E> {
    /// How many items there are, as a computed value. It takes O(1) for each change.
    pub fn count(&self) -> Computed<usize> {
        let _session = Session::open_or_raise(&self.0.shared);
        let count = || {
            let shared = self.0.shared.clone();
            let stage = self.0.stage.clone();
            self.0.shared.runtime.computed(move || {
                (stage.refresh)(&Session::open_or_raise(&shared))
                    .unwrap_or_else(|error| raise(error));
                stage.rows.len()
            })
        };
        self.0.count.get_or_init(count).clone()
    }

    /// How many items there are. A reader runs again only when that changes.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.count().get()
    }

    /// Whether there are none.
    #[track_caller]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Reads items by position, as [`Store::read`](crate::Store::read) does the tree. A reader runs
    /// again when items come, go, move or get another value.
    ///
    /// ```
    /// let store = pleach::Store::new(vec![3, 9, 4, 7])?;
    /// let best = store.read(|scores| scores.live()).sort_by_key(std::cmp::Reverse);
    /// assert_eq!(best.read(|scores| scores.range(..2).collect::<Vec<_>>()), [9, 7]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    #[track_caller]
    pub fn read<R>(&self, read: impl for<'a> FnOnce(LiveItems<'a, E>) -> R) -> R {
        self.try_read(read).unwrap_or_else(|error| error.raise())
    }

    /// Like [`read`](Self::read), with the view's failure as an error.
    pub fn try_read<R>(&self, read: impl for<'a> FnOnce(LiveItems<'a, E>) -> R) -> Result<R> {
        let session = Session::open(&self.0.shared)?;
        let positions =
            self.0.positions.get_or_init(|| Positions::new(&self.0.shared, self.0.stage.clone()));
        positions.node.try_get().map_err(Error::from)?;
        Ok(read(LiveItems { access: Access(&session), order: &positions.order }))
    }

    /// A plain copy of every item. A reader runs again on any change inside one, too.
    #[track_caller]
    pub fn get(&self) -> Vec<E::Value> {
        self.try_get().unwrap_or_else(|error| error.raise())
    }

    /// Like [`get`](Self::get), with the view's failure as an error.
    pub fn try_get(&self) -> Result<Vec<E::Value>> {
        self.try_read(|items| {
            let contents = (0..items.len()).filter_map(|index| items.content(index));
            contents.map(|content| E::__element_value(&items.access, &content)).collect()
        })
    }

    /// Calls `effect` with [a copy of every item](Self::get) now, and whenever that changes. For a
    /// long view, [`on_changes`](Self::on_changes) costs less.
    pub fn watch<R: Outcome>(
        &self,
        effect: impl FnMut(Vec<E::Value>) -> R + Send + 'static,
    ) -> Subscription
    where
        E::Value: Clone + PartialEq + Send,
    {
        let view = self.clone();
        self.0.shared.runtime.effect().watch(move || view.get(), effect)
    }

    /// Calls `listener` with an insertion for each item there is now, and then with what each edit
    /// or import does to the view. It is never called with an empty list.
    ///
    /// ```
    /// use pleach::LiveChange::{Insert, Move};
    ///
    /// let store = pleach::Store::new(vec![2, 3])?;
    /// let even = store.read(|numbers| numbers.live()).filter(|n| n % 2 == 0);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let _listener = even.on_changes(move |changes| sender.send(changes));
    ///
    /// store.edit(|numbers| numbers.extend([4, 5, 6]))?;
    /// store.edit(|numbers| numbers.move_item(0, 4))?;
    /// assert_eq!(seen.try_iter().collect::<Vec<_>>(), [
    ///     vec![Insert { index: 0, item: 2 }],
    ///     vec![Insert { index: 1, item: 4 }, Insert { index: 2, item: 6 }],
    ///     vec![Move { from: 0, to: 2 }],
    /// ]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn on_changes<R: Outcome>(
        &self,
        mut listener: impl for<'a> FnMut(Vec<LiveChange<E::View<'a>>>) -> R + Send + 'static,
    ) -> Subscription {
        // The listener has its own positions, since a read inside an edit advances the shared ones.
        let shared = self.0.shared.clone();
        let mut order = Order::new(self.0.stage.clone());
        let mut changes = Vec::new();
        self.0.shared.runtime.effect().autorun(move || {
            let session = Session::open_or_raise(&shared);
            order.update(&session, &mut |change| changes.push(change.map(Clone::clone)))?;
            if !changes.is_empty() {
                let view = |content| E::__element_view(&Access(&session), &content);
                let changes =
                    std::mem::take(&mut changes).into_iter().map(|change| change.map(view));
                shared.runtime.run_reporting(|| listener(changes.collect()));
            }
            Ok::<_, pleach_reactive::Error>(())
        })
    }
}

/// The items of a [`Live`] view by position, from [`Live::read`]. Reaching one takes O(log n).
pub struct LiveItems<'a, E: Element> {
    access: Access<'a>,
    order: &'a NonReentrant<Order<E::Content>>,
}

impl<'a, E: Element> LiveItems<'a, E> {
    /// How many items there are.
    pub fn len(self) -> usize {
        self.order.lock().len()
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The item at `index`.
    pub fn get(self, index: usize) -> Option<E::View<'a>> {
        self.content(index).map(|content| E::__element_view(&self.access, &content))
    }

    /// The first item.
    pub fn first(self) -> Option<E::View<'a>> {
        self.get(0)
    }

    /// The last item.
    pub fn last(self) -> Option<E::View<'a>> {
        self.get(self.len().checked_sub(1)?)
    }

    /// The items in order.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = E::View<'a>> {
        self.range(..)
    }

    /// The items in a range of positions, such as one page. Positions past the end are left out.
    pub fn range<P: RangeBounds<usize>>(
        self,
        positions: P,
    ) -> impl DoubleEndedIterator<Item = E::View<'a>> + use<'a, E, P> {
        let start = match positions.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match positions.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => usize::MAX,
        };
        (start..end.min(self.len())).filter_map(move |index| self.get(index))
    }

    fn content(self, index: usize) -> Option<E::Content> {
        self.order.lock().get(index).cloned()
    }
}

impl<E: Element> Clone for LiveItems<'_, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E: Element> Copy for LiveItems<'_, E> {}

impl<E: Element> fmt::Debug for LiveItems<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveItems").field("len", &self.len()).finish()
    }
}
