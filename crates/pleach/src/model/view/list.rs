//! Views of `Vec` and `MovableList`.

use std::fmt;

use super::{Editing, Mode, Taken, assign, input_for, node_view};
use crate::tree::{Facet, Slot, gone, list};
use crate::value::seq::{Count, ItemId};
use crate::{Assign, Model, Reading, Result};

node_view! {
    /// A live `Vec` or [`MovableList`](crate::MovableList). Everything that takes an index costs
    /// O(log n).
    ///
    /// A reader of [`len`](Self::len) runs again when the length changes, and a reader of any item
    /// when items come, go or move. Neither runs for a change inside an item.
    ///
    /// ```
    /// let store = pleach::Store::new(vec![1, 2, 3, 4])?;
    /// store.edit(|numbers| {
    ///     numbers.retain(|n| n % 2 == 0)?;
    ///     numbers.insert(0, 6)?;
    ///     numbers.move_item(0, 2)
    /// })?;
    /// assert_eq!(store.read(|numbers| numbers.iter().collect::<Vec<_>>()), [2, 4, 6]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ListView<T: Model> of Vec<T>
}

/// A list inside an edit. An index out of range is an error, and changes nothing.
pub type ListEdit<'a, T> = ListView<'a, T, Editing>;

impl<'a, T: Model, M: Mode> ListView<'a, T, M> {
    /// How many items there are.
    pub fn len(self) -> usize {
        self.any.read(Facet::Len, |list| list.len())
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The item at `index`.
    pub fn get(self, index: usize) -> Option<M::Of<'a, T>> {
        let value = self.any.read(Facet::Members, |list| {
            let (item, _) = list.items().find(index, Count::Shown)?;
            list.items().get(item)?.shown().cloned()
        })?;
        Some(M::wrap::<T>(self.any.hold(value)))
    }

    /// The item at `index`.
    ///
    /// # Errors
    ///
    /// [`OutOfRange`](crate::ErrorKind::OutOfRange), with the list's path.
    pub fn try_get(self, index: usize) -> Result<M::Of<'a, T>> {
        self.get(index).ok_or_else(|| self.any.session.tree().past_the_end(self.any.node, index))
    }

    /// The first item.
    pub fn first(self) -> Option<M::Of<'a, T>> {
        self.get(0)
    }

    /// The last item.
    pub fn last(self) -> Option<M::Of<'a, T>> {
        self.get(self.len().checked_sub(1)?)
    }

    /// The items in order. The list may be edited on the way: a removed item is left out, and the
    /// walk stops at what was the end when it began, so pushing does not prolong it.
    pub fn iter(self) -> ListIter<'a, T, M> {
        let ends = self.any.read(Facet::Members, |list| {
            let first = list.items().next(None)?;
            let last = list.items().previous(None)?;
            Some((first, last))
        });
        ListIter { list: self, ends }
    }
}

impl<'a, T: Model> ListEdit<'a, T> {
    /// Adds an item at the end.
    pub fn push(self, value: impl Assign<T>) -> Result<()> {
        self.insert(self.len(), value)
    }

    /// Adds an item at `index`.
    pub fn insert(self, index: usize, value: impl Assign<T>) -> Result<()> {
        let list = self.any.node;
        let source = value.__source();
        let input = input_for(self.any, value, |arena| arena.path_of(list).join(index))?;
        self.any.write_from(source, |editor| list::insert(editor, list, index, input))
    }

    /// Adds items at the end: all of them, or none.
    pub fn extend(self, values: impl IntoIterator<Item: Assign<T>>) -> Result<()> {
        self.any.session.atomically(|| {
            for value in values {
                self.push(value)?;
            }
            Ok(())
        })
    }

    /// Replaces the item at `index`. An item with the same id is changed in place.
    pub fn set(self, index: usize, value: impl Assign<T>) -> Result<()> {
        let item = list::item_at(&self.any.session.tree(), self.any.node, index)?;
        assign(self.any, Slot::Item(item), value)
    }

    /// Removes the item at `index`.
    pub fn remove(self, index: usize) -> Result<()> {
        let _removed = self.take(index)?;
        Ok(())
    }

    /// Removes the item at `index`, to be put somewhere else.
    pub fn take(self, index: usize) -> Result<Taken<'a, T>> {
        let list = self.any.node;
        let value = self.any.write(|editor| {
            let item = list::item_at(editor, list, index)?;
            editor.remove(&list.at(Slot::Item(item)))
        })?;
        Ok(Taken::new(self.any.hold(value.ok_or_else(gone)?)))
    }

    /// Moves the item at `from` so that it ends up at `to`.
    pub fn move_item(self, from: usize, to: usize) -> Result<()> {
        self.any.write(|editor| list::move_item(editor, self.any.node, from, to))
    }

    /// Removes the items for which `keep` returns false.
    pub fn retain(self, mut keep: impl FnMut(T::View<'a>) -> bool) -> Result<()> {
        let mut items = ListView::<T>::new(self.any).iter();
        self.any.session.atomically(|| {
            while let Some((item, view)) = items.step(true) {
                if !keep(view) {
                    self.any.write(|editor| editor.remove(&self.any.node.at(Slot::Item(item))))?;
                }
            }
            Ok(())
        })
    }

    /// Removes every item.
    pub fn clear(self) -> Result<()> {
        self.retain(|_| false)
    }
}

/// The items of a [`ListView`].
pub struct ListIter<'a, T, M = Reading> {
    list: ListView<'a, T, M>,
    /// The first and last positions not yet visited. Positions outlast their items in an edit.
    ends: Option<(ItemId, ItemId)>,
}

impl<'a, T: Model, M: Mode> ListIter<'a, T, M> {
    fn step(&mut self, forwards: bool) -> Option<(ItemId, M::Of<'a, T>)> {
        let any = self.list.any;
        let tree = any.session.tree();
        let items = tree[any.node].items();
        loop {
            let (first, last) = self.ends?;
            self.ends = if first == last {
                None
            } else if forwards {
                items.next(Some(first)).map(|next| (next, last))
            } else {
                items.previous(Some(last)).map(|previous| (first, previous))
            };
            let item = if forwards { first } else { last };
            if let Some(value) = items.get(item)?.shown().cloned() {
                drop(tree);
                return Some((item, M::wrap::<T>(any.hold(value))));
            }
        }
    }
}

impl<'a, T: Model, M: Mode> Iterator for ListIter<'a, T, M> {
    type Item = M::Of<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(true).map(|(_, view)| view)
    }
}

impl<T: Model, M: Mode> DoubleEndedIterator for ListIter<'_, T, M> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(false).map(|(_, view)| view)
    }
}

impl<'a, T: Model, M: Mode> IntoIterator for ListView<'a, T, M> {
    type Item = M::Of<'a, T>;
    type IntoIter = ListIter<'a, T, M>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, M> fmt::Debug for ListIter<'_, T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ListIter").finish_non_exhaustive()
    }
}
