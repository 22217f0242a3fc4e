//! Following the document's lists, whether they are lists there or maps by id.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::interpret::{Shown, Site};
use super::node::Reason;
use super::{Cause, Change, Entry, NodeId, Place, Slot, Tree, Value, order};
use crate::document::{Container, Content, ListOp, Raw};
use crate::value::align::{Match, Print, align};
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId};
use crate::{Error, ErrorKind, Result};

/// The next item of the list as it will be.
enum Step<'r> {
    Stay(ItemId),
    Move(ItemId),
    Insert,
    /// Brings the item just placed up to date.
    Read(&'r Raw),
}

type Reject<'r> = (&'r Key, &'r Raw, Error);

impl Tree {
    fn item_site(&self, list: NodeId, depth: usize) -> Site {
        self.site(&list.at(Slot::Item(0)), depth)
    }

    fn item_depth(&self, list: NodeId) -> usize {
        self.depth(&list.at(Slot::Item(0)))
    }

    pub(super) fn id_at(&self, place: &Place) -> Option<Key> {
        self[self.entry(place).node()?].id()
    }

    /// The items of `list` that have `id`, shown or masked.
    pub(super) fn items_with_id(&self, list: NodeId, id: &str) -> SmallVec<[ItemId; 2]> {
        let item = |node: NodeId| match self[node].parent.as_ref()? {
            place @ Place { node: parent, slot: Slot::Item(item) }
                if *parent == list && self.entry(place).node() == Some(node) =>
            {
                Some(*item)
            }
            _ => None,
        };
        self.with_id(id).filter_map(item).collect()
    }

    /// A container's items in order, and for a map the entries that cannot be items.
    pub(super) fn list_content<'r>(
        &self,
        list: NodeId,
        container: &'r Container,
        depth: usize,
    ) -> (Vec<&'r Raw>, Vec<Reject<'r>>) {
        if let Content::List(items) = &container.content {
            return (items.iter().collect(), Vec::new());
        }
        let site = self.item_site(list, depth);
        let mut items = Vec::new();
        let mut rejects = Vec::new();
        for (key, raw) in container.entries() {
            match order_key_of(&site, key, raw) {
                Ok(order) => items.push(((order, key.clone()), raw)),
                Err(error) => rejects.push((key, raw, error)),
            }
        }
        items.sort_unstable_by(|a, b| compare(&a.0, &b.0));
        (items.into_iter().map(|(_, raw)| raw).collect(), rejects)
    }

    pub(super) fn receive_list_ops(&mut self, list: NodeId, ops: Vec<ListOp>) -> Option<()> {
        let depth = self.item_depth(list);
        let site = self.item_site(list, depth);
        let item_at = |index| self[list].items().find(index, Count::Stored).map(|(item, _)| item);

        let mut index = 0;
        let mut deleted = Vec::new();
        for op in &ops {
            match *op {
                ListOp::Retain(len) => index += len,
                ListOp::Delete(len) => {
                    for _ in 0..len {
                        deleted.push(item_at(index)?);
                        index += 1;
                    }
                }
                ListOp::Insert(_) | ListOp::Moved(_) => {}
            }
        }
        let mut leaving: FxHashSet<_> = deleted.iter().copied().collect();
        let by_id: FxHashMap<_, _> = deleted
            .iter()
            .rev()
            .filter_map(|&item| Some((self.id_at(&list.at(Slot::Item(item)))?, item)))
            .collect();
        let by_container = |container| match self[self.node_for(container)?].parent {
            Some(Place { node, slot: Slot::Item(item) }) if node == list => Some(item),
            _ => None,
        };
        // The true moves choose first, so that a copy with the same id cannot take their item.
        for op in &ops {
            if let ListOp::Moved(container) = op {
                leaving.take(&by_container(container)?)?;
            }
        }

        let mut index = 0;
        let mut steps = Vec::new();
        for op in &ops {
            match op {
                ListOp::Retain(0) => {}
                ListOp::Retain(len) => {
                    index += len;
                    steps.push(Step::Stay(item_at(index - 1)?));
                }
                ListOp::Delete(len) => index += len,
                ListOp::Moved(container) => steps.push(Step::Move(by_container(container)?)),
                ListOp::Insert(raw) => {
                    let same_id = || by_id.get(&id_of(&site, raw)?).copied();
                    let moved =
                        raw.as_container().filter(|_| !leaving.is_empty()).and_then(|container| {
                            container
                                .id
                                .as_ref()
                                .and_then(by_container)
                                .or_else(same_id)
                                .and_then(|item| leaving.take(&item))
                        });
                    steps.extend([moved.map_or(Step::Insert, Step::Move), Step::Read(raw)]);
                }
            }
        }
        deleted.retain(|item| leaving.contains(item));
        self.rearrange(list, deleted, steps, depth);
        Some(())
    }

    pub(super) fn adopt_list(&mut self, list: NodeId, container: &Container, depth: usize) {
        let (raws, rejects) = self.list_content(list, container, depth);
        let site = self.item_site(list, depth);
        let kept: FxHashSet<_> =
            raws.iter().filter_map(|raw| raw.as_container()?.id.as_ref()).collect();
        let print =
            |id: Option<Key>, container: Option<_>, plain: Option<&Data>| match (id, container) {
                (Some(id), _) => Print::Identity(FxBuildHasher.hash_one(id)),
                (None, Some(container)) => Print::Identity(FxBuildHasher.hash_one(container)),
                (None, None) => Print::Content(plain.map_or(0, Data::content_hash)),
            };
        let (items, old): (Vec<_>, Vec<_>) = (self[list].items().iter())
            .filter_map(|(item, entry)| {
                let stored = entry.stored()?;
                let container = stored
                    .node()
                    .and_then(|node| self[node].container.as_ref())
                    .filter(|id| kept.contains(id));
                Some((
                    item,
                    print(self.id_at(&list.at(Slot::Item(item))), container, stored.plain()),
                ))
            })
            .unzip();
        let new: Vec<_> = (raws.iter())
            .map(|raw| {
                let container = raw
                    .as_container()
                    .and_then(|container| container.id.as_ref())
                    .filter(|id| self.node_for(id).is_some());
                print(id_of(&site, raw), container, raw.as_plain())
            })
            .collect();

        let (matches, removed) = align(&old, &new);
        let steps = matches.into_iter().zip(raws).flat_map(|(found, raw)| {
            let step = match found {
                Match::Stays(old) => Step::Stay(items[old]),
                Match::Moves(old) => Step::Move(items[old]),
                Match::New => Step::Insert,
            };
            [step, Step::Read(raw)]
        });
        self.rearrange(
            list,
            removed.into_iter().map(|old| items[old]).collect(),
            steps.collect(),
            depth,
        );

        for key in self[list].extra.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.put(list.key(&key), Entry::default(), Cause::Upkeep);
        }
        for (key, raw, error) in rejects {
            self.reject_keyed(list, key, Some((raw, error)), depth);
        }
    }

    fn rearrange(
        &mut self,
        list: NodeId,
        removed: Vec<ItemId>,
        steps: Vec<Step<'_>>,
        depth: usize,
    ) {
        for item in removed {
            self.receive_item(list, item, None, depth);
        }
        let mut last = None;
        for step in steps {
            match step {
                Step::Stay(item) => last = Some(item),
                Step::Insert => last = Some(self.add_tombstone(list, last)),
                Step::Move(from) => {
                    let to = self.add_tombstone(list, last);
                    self.apply(Change::Move { list, from, to }, Cause::Upkeep);
                    if let Some(id) = self.id_at(&list.at(Slot::Item(to))) {
                        self.show_first_twin(list, &id);
                    }
                    last = Some(to);
                }
                Step::Read(raw) => last
                    .into_iter()
                    .for_each(|item| self.receive_item(list, item, Some(raw), depth)),
            }
        }
    }

    pub(super) fn add_tombstone(&mut self, list: NodeId, after: Option<ItemId>) -> ItemId {
        let item = self[list].items_mut().insert_after(after, Entry::default());
        self.litter.tombstones.push((list, item));
        item
    }

    pub(super) fn receive_item(
        &mut self,
        list: NodeId,
        item: ItemId,
        raw: Option<&Raw>,
        depth: usize,
    ) {
        let place = list.at(Slot::Item(item));
        let old_node = self.entry(&place).node();
        let old_id = self.id_at(&place);
        let mut entry = self.entry_for(&place, raw, depth).unwrap_or_default();
        let id = entry.node().and_then(|node| self[node].id());
        entry.masked = match &id {
            Some(_) if entry.node() == old_node => self.entry(&place).masked,
            Some(id) => self.items_with_id(list, id).iter().any(|other| *other != item),
            None => false,
        };
        self.put(place, entry, Cause::Upkeep);
        for id in old_id.iter().filter(|old| Some(*old) != id.as_ref()).chain(&id) {
            self.show_first_twin(list, id);
        }
    }

    /// Of the items with one id only the first is shown. Hiding comes before showing, so that no
    /// patch ever has the id in the list twice.
    fn show_first_twin(&mut self, list: NodeId, id: &str) {
        let mut items = self.items_with_id(list, id);
        if items.len() > 1 {
            items.sort_by_key(|&item| self[list].items().index_of(item, Count::Stored));
        }
        for (rank, item) in items.into_iter().enumerate().rev() {
            let place = list.at(Slot::Item(item));
            if self.entry(&place).masked != (rank > 0) {
                let entry = Entry { masked: rank > 0, ..self.entry(&place).clone() };
                self.put(place, entry, Cause::Upkeep);
            }
        }
    }

    pub(super) fn receive_keyed(&mut self, list: NodeId, key: &Key, raw: Option<&Raw>) {
        let depth = self.item_depth(list);
        let site = self.item_site(list, depth);
        let item = self.items_with_id(list, key).first().copied();
        match raw.map(|raw| (raw, order_key_of(&site, key, raw))) {
            Some((raw, Ok(order))) => {
                self.reject_keyed(list, key, None, depth);
                let rank = (order, key.clone());
                let item = match item {
                    Some(item) => self.move_to_rank(list, item, &rank),
                    None => self.add_tombstone(list, self.item_before(list, &rank, None)),
                };
                self.receive_item(list, item, Some(raw), depth);
            }
            unfit => {
                item.into_iter().for_each(|item| self.receive_item(list, item, None, depth));
                self.reject_keyed(
                    list,
                    key,
                    unfit.and_then(|(raw, error)| Some((raw, error.err()?))),
                    depth,
                );
            }
        }
    }

    fn reject_keyed(
        &mut self,
        list: NodeId,
        key: &Key,
        reject: Option<(&Raw, Error)>,
        depth: usize,
    ) {
        let place = list.key(key);
        let entry = reject
            .map(|(raw, error)| self.unread_entry(&place, Some(raw), Reason::Unfit(error), depth));
        self.put(place, entry.unwrap_or_default(), Cause::Upkeep);
    }

    /// Moves an item of a keyed list to where its order key now says.
    pub(super) fn reposition(&mut self, node: NodeId) {
        if let Some(Place { node: list, slot: Slot::Item(item) }) = self[node].parent
            && self[list].is_keyed()
        {
            self.move_to_rank(list, item, &self.rank(list, item));
        }
    }

    fn move_to_rank(&mut self, list: NodeId, from: ItemId, rank: &Rank) -> ItemId {
        let before = self.item_before(list, rank, Some(from));
        let index_of = |item| self[list].items().index_of(item, Count::Shown);
        if before.map_or(0, |before| index_of(before) + 1) == index_of(from) {
            return from;
        }
        let to = self.add_tombstone(list, before);
        self.apply(Change::Move { list, from, to }, Cause::Upkeep);
        to
    }

    /// The last item that sorts before `rank`. All are in order but `moving`.
    fn item_before(&self, list: NodeId, rank: &Rank, moving: Option<ItemId>) -> Option<ItemId> {
        let items = self[list].items();
        let skipped = moving.map_or(usize::MAX, |item| items.index_of(item, Count::Shown));
        let mut low = 0;
        let mut high = items.len(Count::Shown) - usize::from(moving.is_some());
        let mut before = None;
        while low < high {
            let middle = low.midpoint(high);
            let (item, _) = items.find(middle + usize::from(middle >= skipped), Count::Shown)?;
            match compare(&self.rank(list, item), rank) {
                Ordering::Less => (low, before) = (middle + 1, Some(item)),
                _ => high = middle,
            }
        }
        before
    }

    pub(super) fn rank(&self, list: NodeId, item: ItemId) -> Rank {
        let place = list.at(Slot::Item(item));
        let order =
            self.entry(&place).node().and_then(|node| self.entry(&node.key(order::KEY)).stored());
        (order_key(order.and_then(Value::plain)), self.id_at(&place).unwrap_or_default())
    }

    pub(super) fn ranks_are_sorted(&self, list: NodeId) -> bool {
        let shown = self[list].items().iter().filter(|(_, entry)| entry.shown().is_some());
        shown.map(|(item, _)| self.rank(list, item)).is_sorted_by(|a, b| compare(a, b).is_lt())
    }
}

/// An order key, and the id that breaks ties.
type Rank = (Key, Key);

fn compare(a: &Rank, b: &Rank) -> Ordering {
    order::compare(&a.0, &b.0).then_with(|| order::compare(&a.1, &b.1))
}

/// An item without one sorts first.
fn order_key(stored: Option<&Data>) -> Key {
    stored.and_then(Data::as_str).unwrap_or_default().into()
}

fn id_of(site: &Site, raw: &Raw) -> Option<Key> {
    match site.read(raw).ok()?.shown {
        Shown::Node(found) => found.id(),
        Shown::Plain(_) => None,
    }
}

/// The order key of an entry of a keyed list, if it can be an item at all.
fn order_key_of(site: &Site, key: &Key, raw: &Raw) -> Result<Key> {
    match site.read(raw)?.shown {
        Shown::Node(found) if found.id().as_ref() == Some(key) => {
            Ok(order_key(found.container.plain(order::KEY)))
        }
        _ => Err(Error::new(ErrorKind::WrongType, "the item's id is not the key that it is under")),
    }
}
