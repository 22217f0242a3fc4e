//! A live view, split by a key.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use pleach_reactive::{Computed, untracked};

use super::grouping::Grouping;
use super::stage::NonReentrant;
use super::{Element, Live, Mapped};
use crate::session::{Session, Shared};
use crate::tree::backlog_limit;

/// The items of a [`Live`] view by key, from [`Live::group_by`]. It is also an index: a lookup takes
/// O(log n), and a change wakes only the readers of the groups that it leaves and joins.
///
/// ```
/// let store = pleach::Store::new(vec![1, 2, 3])?;
/// let by_parity = store.read(|numbers| numbers.live()).group_by(|n| n % 2);
/// let sizes = by_parity.aggregate(|group| group.count());
///
/// store.edit(|numbers| numbers.push(5))?;
/// assert_eq!(by_parity.get(&1).get(), [1, 3, 5]);
/// assert_eq!(sizes.get(), [(0, 1), (1, 3)]);
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Groups<K: Clone + PartialEq + Send + 'static, E: Element>(Arc<Inner<K, E>>);

struct Inner<K: Clone + PartialEq + Send + 'static, E: Element> {
    shared: Arc<Shared>,
    grouping: Grouping<E::Content, K>,
    keys: Live<Mapped<K>>,
    views: NonReentrant<ViewCache<K, E>>,
}

/// The view of each group, kept so that a computed value that looks a group up finds its positions
/// built already.
struct ViewCache<K, E: Element> {
    views: BTreeMap<K, Live<E>>,
    /// How many views were left when those of empty groups were last dropped.
    len_after_pruning: usize,
}

impl<K: Ord + Clone + Send + 'static, E: Element> Groups<K, E> {
    pub(super) fn new(shared: &Arc<Shared>, grouping: Grouping<E::Content, K>) -> Self {
        let keys = Live::new(shared, grouping.keys());
        let views = NonReentrant::new(ViewCache { views: BTreeMap::new(), len_after_pruning: 0 });
        Self(Arc::new(Inner { shared: shared.clone(), grouping, keys, views }))
    }

    /// The items that have this key, in the order that they had. The view stays live while there
    /// are none.
    #[track_caller]
    pub fn get<Q: Ord + ToOwned<Owned = K> + ?Sized>(&self, key: &Q) -> Live<E>
    where
        K: Borrow<Q>,
    {
        let Inner { shared, grouping, views, .. } = &*self.0;
        let _session = Session::open_or_raise(shared);
        let ViewCache { views, len_after_pruning } = &mut *views.lock();
        if let Some(view) = views.get(key) {
            return view.clone();
        }
        if views.len() > backlog_limit(*len_after_pruning) {
            let is_occupied = grouping.occupied();
            views.retain(|key, _| is_occupied(key));
            *len_after_pruning = views.len();
        }
        let view = Live::new(shared, grouping.members(&key.to_owned()));
        views.insert(key.to_owned(), view.clone());
        view
    }

    /// The keys that some item has, in ascending order.
    pub fn keys(&self) -> Live<Mapped<K>> {
        self.0.keys.clone()
    }

    /// Each key with a figure for its group, in the order of the keys. `figure` is called once when
    /// a group appears. It returns the computed value to show, such as a [`Live::count`] or a
    /// [`Live::sum`].
    pub fn aggregate<R: Clone + PartialEq + Send + 'static>(
        &self,
        mut figure: impl FnMut(Live<E>) -> Computed<R> + Send + 'static,
    ) -> Live<Mapped<(K, R)>> {
        /// A figure is made once for each group, so it is never compared with a different one.
        #[derive(Clone)]
        struct Figure<R>(Computed<R>);
        impl<R> PartialEq for Figure<R> {
            fn eq(&self, _: &Self) -> bool {
                true
            }
        }
        let groups = self.clone();
        let figures = self.keys().map(move |key| {
            let computed = untracked(|| figure(groups.get::<K>(&key)));
            (Figure(computed), key)
        });
        figures.map(|(Figure(figure), key)| (key, figure.get()))
    }
}

impl<K: Clone + PartialEq + Send + 'static, E: Element> Clone for Groups<K, E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Clones of the same `Groups` are equal.
impl<K: Clone + PartialEq + Send + 'static, E: Element> PartialEq for Groups<K, E> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<K: Clone + PartialEq + Send + 'static, E: Element> fmt::Debug for Groups<K, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Groups").finish_non_exhaustive()
    }
}
