//! Views over collections that do work only for the items that changed.

mod element;
mod evaluator;
mod grouping;
mod groups;
mod mirror;
mod order;
mod read;
mod source;
mod stage;
mod sum;
mod transform;

use std::fmt;
use std::sync::{Arc, OnceLock};

pub use element::{Element, Keyed, Mapped};
pub use groups::Groups;
use pleach_reactive::__host::raise;
use pleach_reactive::Computed;
pub use read::{LiveChange, LiveItems};
pub use sum::Summand;

use self::element::Access;
use self::evaluator::{Evaluator, Function};
use self::source::CollectionKind;
use self::stage::Stage;
use crate::session::{Session, Shared};
use crate::tree::{Slot, Value};
use crate::{AnyView, ListView, MapKey, MapView, Mode, Model, Node, SetView};

/// A collection that follows a list, map or set, filtered, mapped, sorted or grouped. After a
/// change, local or remote, its functions run only for the items that the change concerns.
///
/// Start one with `live()` on the collection's view, and keep it: making one costs nothing, but its
/// first read goes through every item. Clones share it, and it is freed with the last of them.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model)]
/// struct Task {
///     title: String,
///     hours: u32,
///     done: bool,
/// }
///
/// let task = |title: &str, hours| Task { title: title.into(), hours, done: false };
/// let store = Store::new(vec![task("weed", 3), task("dig", 5), task("sow", 1)])?;
///
/// let open = store.read(|tasks| tasks.live()).filter(|task| !task.done());
/// let hours = open.sum(|task| task.hours());
/// let quickest = open.sort_by_key(|task| task.hours()).map(|task| task.title());
///
/// store.edit(|tasks| tasks.try_get(0)?.set_done(true))?;
/// assert_eq!((open.len(), hours.get()), (2, 6));
/// assert_eq!(quickest.get(), ["sow", "dig"]);
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// Each call of a function is tracked like a computed value, so it may read other nodes, signals
/// and views, and may write nothing. If every call reads one signal, a change to that signal runs
/// the function again for every item.
pub struct Live<E: Element>(Arc<Inner<E::Content>>);

struct Inner<S> {
    shared: Arc<Shared>,
    stage: Stage<S>,
    // Both are set under the store's lock, so nobody waits for another thread here.
    count: OnceLock<Computed<usize>>,
    positions: OnceLock<read::Positions<S>>,
}

impl<T: Model, M: Mode> ListView<'_, T, M> {
    /// A [`Live`] view of the items. It follows the list as a [`Handle`](crate::Handle) would, and
    /// is empty while the list is gone.
    pub fn live(self) -> Live<T> {
        Live::of(
            self.as_any(),
            CollectionKind { content: |_, value| value.clone(), compare_keys: str::cmp },
        )
    }
}

impl<K: MapKey, V: Model, M: Mode> MapView<'_, K, V, M> {
    /// A [`Live`] view of the entries, by key.
    ///
    /// ```
    /// let stock = pleach::Store::new(std::collections::BTreeMap::from([(10, 0), (9, 4)]))?;
    /// let sold_out = stock.read(|stock| stock.live()).filter_map(|(part, left)| (left == 0).then_some(part));
    /// stock.edit(|stock| stock.insert(9, 0))?;
    /// assert_eq!(sold_out.get(), [9, 10]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn live(self) -> Live<Keyed<K, V>> {
        let content =
            |slot: &Slot, value: &Value| (slot.key().cloned().unwrap_or_default(), value.clone());
        Live::of(self.as_any(), CollectionKind { content, compare_keys: K::compare })
    }
}

impl<K: MapKey, M: Mode> SetView<'_, K, M> {
    /// A [`Live`] view of the members, in ascending order.
    pub fn live(self) -> Live<K> {
        let content = |slot: &Slot, _: &Value| {
            let member = element::parse::<K>(slot.key().map_or("", |key| key));
            Value::Plain(member.__encode().unwrap_or_default())
        };
        Live::of(self.as_any(), CollectionKind { content, compare_keys: K::compare })
    }
}

impl<E: Element> Live<E> {
    fn of(collection: AnyView<'_>, kind: CollectionKind<E::Content>) -> Self {
        Self::new(collection.session.shared, source::stage(collection, kind))
    }

    fn new(shared: &Arc<Shared>, stage: Stage<E::Content>) -> Self {
        Self(Arc::new(Inner {
            shared: shared.clone(),
            stage,
            count: OnceLock::new(),
            positions: OnceLock::new(),
        }))
    }

    /// The items for which `keep` returns true.
    pub fn filter(
        &self,
        mut keep: impl for<'a> FnMut(E::View<'a>) -> bool + Send + 'static,
    ) -> Self {
        let kept = move |session: &Session<'_>, content: &E::Content| {
            let item = E::__element_view(&Access(session), content);
            if keep(item) { Some(content.clone()) } else { None }
        };
        Self::new(
            &self.0.shared,
            transform::filter_map(&self.0.shared, self.0.stage.clone(), Box::new(kept)),
        )
    }

    /// The result of `convert` for each item. If a new result equals the old one, nothing that
    /// reads this view runs again.
    pub fn map<V: Clone + PartialEq + Send + 'static>(
        &self,
        mut convert: impl for<'a> FnMut(E::View<'a>) -> V + Send + 'static,
    ) -> Live<Mapped<V>> {
        self.filter_map(move |item| Some(convert(item)))
    }

    /// The result of `convert` for each item, leaving out the items for which it returns `None`.
    pub fn filter_map<V: Clone + PartialEq + Send + 'static>(
        &self,
        convert: impl for<'a> FnMut(E::View<'a>) -> Option<V> + Send + 'static,
    ) -> Live<Mapped<V>> {
        Live::new(
            &self.0.shared,
            transform::filter_map(&self.0.shared, self.0.stage.clone(), Self::function(convert)),
        )
    }

    /// The items in ascending order of `key`. Those with equal keys keep the order that they had.
    /// For descending order, wrap the key in [`Reverse`](std::cmp::Reverse).
    pub fn sort_by_key<K: Ord + Send + 'static>(
        &self,
        key: impl for<'a> FnMut(E::View<'a>) -> K + Send + 'static,
    ) -> Self {
        Self::new(
            &self.0.shared,
            transform::sort(&self.0.shared, self.0.stage.clone(), Self::function(key)),
        )
    }

    /// The items split by `key`. Once it has been read, it is kept up to date after each change
    /// whether or not anyone reads it again.
    pub fn group_by<K: Ord + Clone + Send + 'static>(
        &self,
        key: impl for<'a> FnMut(E::View<'a>) -> K + Send + 'static,
    ) -> Groups<K, E> {
        let Inner { shared, stage, .. } = &*self.0;
        Groups::new(shared, grouping::Grouping::new(shared, stage.clone(), Self::function(key)))
    }

    /// The sum of `term` over the items, in O(1) for each change.
    ///
    /// It is exact until it is read, so peers agree on it whatever order their changes came in.
    /// Floats are then rounded, and integers stop at the ends of their type.
    pub fn sum<N: Summand>(
        &self,
        term: impl for<'a> FnMut(E::View<'a>) -> N + Send + 'static,
    ) -> Computed<N> {
        let mut terms = Evaluator::new(self.0.stage.clone(), Self::function(term));
        let shared = self.0.shared.clone();
        let mut total = N::Total::default();
        self.0.shared.runtime.computed_in_parts(false, move || {
            let updated = terms.update(&Session::open_or_raise(&shared), &mut |_, old, new| {
                if let Some(term) = old {
                    term.add_to(&mut total, -1);
                }
                if let Some(term) = new {
                    term.add_to(&mut total, 1);
                }
            });
            updated.unwrap_or_else(|error| raise(error));
            N::from_total(&mut total)
        })
    }

    fn function<R>(
        mut function: impl for<'a> FnMut(E::View<'a>) -> R + Send + 'static,
    ) -> Function<E::Content, R> {
        Box::new(move |session, content| function(E::__element_view(&Access(session), content)))
    }
}

impl<E: Element> Clone for Live<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Clones of one view are equal, so a computed value can return one.
impl<E: Element> PartialEq for Live<E> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<E: Element> Eq for Live<E> {}

impl<E: Element> fmt::Debug for Live<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").finish_non_exhaustive()
    }
}
