//! Views of `BTreeSet` and `HashSet`.

use std::collections::BTreeSet;

use super::{AsKey, Editing, MapView, Mode, node_view};
use crate::model::Member;
use crate::{MapKey, Result};

node_view! {
    /// A live set. In JSON it is an object whose values are `true`; an array is read as one too.
    ///
    /// ```
    /// let store = pleach::Store::new(std::collections::BTreeSet::from([10, 9]))?;
    /// store.edit(|numbers| numbers.insert(2))?;
    /// assert_eq!(store.read(|numbers| numbers.iter().collect::<Vec<_>>()), [2, 9, 10]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    SetView<K: MapKey> of BTreeSet<K>
}

/// A set inside an edit.
pub type SetEdit<'a, K> = SetView<'a, K, Editing>;

impl<'a, K: MapKey, M: Mode> SetView<'a, K, M> {
    fn map(self) -> MapView<'a, K, Member, M> {
        MapView::new(self.any)
    }

    /// How many members there are.
    pub fn len(self) -> usize {
        self.map().len()
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Whether `member` is in the set.
    pub fn contains(self, member: impl AsKey<K>) -> bool {
        self.map().contains_key(member)
    }

    /// The members in ascending order.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator {
        self.map().keys()
    }
}

impl<K: MapKey> SetEdit<'_, K> {
    /// Adds `member`, if it is not there.
    pub fn insert(self, member: impl AsKey<K>) -> Result<()> {
        self.map().insert(member, Member)
    }

    /// Removes `member`, and says whether it was there.
    pub fn remove(self, member: impl AsKey<K>) -> Result<bool> {
        self.map().remove(member)
    }

    /// Removes every member.
    pub fn clear(self) -> Result<()> {
        self.map().clear()
    }
}
