//! This peer's changes to lists.

use super::operations::Action;
use super::{Cause, Change, Entry, Input, NodeId, Place, Slot, Tree, order};
use crate::document::Kind;
use crate::value::data::Data;
use crate::value::seq::{Count, ItemId};
use crate::{Error, ErrorKind, Result};

impl Tree {
    pub fn item(&self, list: NodeId, index: usize) -> Result<ItemId> {
        self.ensure_writable(list)?;
        let found = self[list].items().find(index, Count::Shown);
        found.map(|(item, _)| item).ok_or_else(|| self.past_the_end(list, index))
    }

    pub fn past_the_end(&self, list: NodeId, index: usize) -> Error {
        self.error_in(
            list,
            ErrorKind::OutOfRange,
            format!("index {index} is out of range for {} items", self[list].len()),
        )
    }

    /// A tombstone with `index` items shown before it. At the end, it comes after hidden items too.
    fn open_gap(&mut self, list: NodeId, index: usize) -> Result<ItemId> {
        self.ensure_writable(list)?;
        let next = if index == self[list].len() { None } else { Some(self.item(list, index)?) };
        Ok(self.add_tombstone(list, self[list].items().previous(next)))
    }

    pub fn insert(&mut self, list: NodeId, index: usize, input: Input) -> Result<Place> {
        let place = list.at(Slot::Item(self.open_gap(list, index)?));
        self.replace(&place, input)?;
        Ok(place)
    }

    /// Moves the item at `from` so that it ends up at `to`.
    pub fn move_item(&mut self, list: NodeId, from: usize, to: usize) -> Result<()> {
        let item = self.item(list, from)?;
        self.item(list, to)?;
        if from == to {
            return Ok(());
        }
        let gap = self.open_gap(list, if to > from { to + 1 } else { to })?;
        self.move_to(list, item, gap)
    }

    pub(super) fn move_to(&mut self, list: NodeId, from: ItemId, to: ItemId) -> Result<()> {
        self.prepare(list)?;
        self.remove_twins(list, from)?;
        let index_of = |tree: &Self, item| tree[list].items().index_of(item, Count::Stored);
        let old_index = index_of(self, from);
        self.apply(Change::Move { list, from, to }, Cause::User);
        let new_index = index_of(self, to);
        match self[list].kind {
            Kind::Map => self.give_order_key(list, to, true)?,
            _ if old_index == new_index => {}
            Kind::MovableList => self.emit(list, Action::Move { from: old_index, to: new_index }),
            _ => {
                self.emit(list, Action::Remove(old_index));
                self.emit_entry(&list.at(Slot::Item(to)), false, false)?;
            }
        }
        Ok(())
    }

    /// Readies `item` to hold `node`, or to be emptied.
    pub(super) fn make_room_for(
        &mut self,
        list: NodeId,
        item: ItemId,
        node: Option<NodeId>,
    ) -> Result<()> {
        self.remove_twins(list, item)?;
        let Some(id) = node.and_then(|node| self[node].id()) else { return Ok(()) };
        if self.items_with_id(list, &id).iter().any(|other| *other != item) {
            return Err(self.duplicate_id(list, &id));
        }
        if self[list].is_keyed() {
            self.put(list.key(&id), Entry::default(), Cause::Upkeep);
        }
        Ok(())
    }

    /// A masked twin would come to light once the item before it moved or went.
    fn remove_twins(&mut self, list: NodeId, item: ItemId) -> Result<()> {
        let Some(id) = self.id_at(&list.at(Slot::Item(item))) else { return Ok(()) };
        for twin in self.items_with_id(list, &id).into_iter().filter(|twin| *twin != item) {
            let place = list.at(Slot::Item(twin));
            self.put(place.clone(), Entry::default(), Cause::Upkeep);
            self.emit_entry(&place, true, false)?;
        }
        Ok(())
    }

    /// Gives `item` an order key between its neighbours'. If they leave no room for a short one,
    /// more and more items around it get new keys too. Wider windows must reach shorter keys, so
    /// that the next time is a long way off.
    pub(super) fn give_order_key(
        &mut self,
        list: NodeId,
        item: ItemId,
        in_document: bool,
    ) -> Result<()> {
        let index = self[list].items().index_of(item, Count::Shown);
        let len = self[list].len();
        for step in 0.. {
            let reach = (1_usize << step) - 1;
            let window = index.saturating_sub(reach)..(index + reach + 1).min(len);
            let key_at = |index: usize| {
                self[list]
                    .items()
                    .find(index, Count::Shown)
                    .map(|(item, _)| self.rank(list, item).0)
            };
            let low = window.start.checked_sub(1).and_then(key_at);
            let high = key_at(window.end);
            let longest = order::MAX_LEN.saturating_sub(5 * step).max(order::MAX_LEN / 4);
            let keys = self.order_keys.between(low.as_deref(), high.as_deref(), window.len());
            let Some(keys) = keys.filter(|keys| keys.iter().all(|key| key.len() <= longest)) else {
                continue;
            };
            for (index, key) in window.zip(keys) {
                let other = self.item(list, index)?;
                let Some(node) = self.entry(&list.at(Slot::Item(other))).node() else { continue };
                let emit = in_document || other != item;
                if emit {
                    self.prepare(node)?;
                }
                self.write_extra(node, order::KEY, Data::Str(key), emit);
            }
            break;
        }
        Ok(())
    }
}
