//! Keyed lists: a map by id in the document, in the order of its items' order keys.

use std::cmp::Ordering;
use std::ops::Range;

use super::edit::shown_item;
use super::receive::{item_site, receive_item};
use super::{Move, items_with_id, order_keys};
use crate::document::{Container, Content, Kind, Raw};
use crate::schema::ORDER_KEY;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Entry, NodeId, Place, Reason, Slot, Value};
use crate::tree::build;
use crate::tree::change::{Cause, Change};
use crate::tree::edit::{Editor, Emit};
use crate::tree::node_tree::NodeTree;
use crate::tree::read::interpret::{Shown, Site};
use crate::tree::receive::Receiver;
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId};
use crate::{Error, ErrorKind, Result};

/// Where an item sorts.
struct Rank {
    /// An item without an order key has an empty one, and so sorts first.
    order_key: Key,
    /// The id breaks ties.
    id: Key,
}

/// An entry of the map that cannot be an item.
pub(super) struct Rejected<'r> {
    pub key: &'r Key,
    pub raw: &'r Raw,
    pub error: Error,
}

impl Rank {
    fn new(order_key: Option<&Data>, id: Key) -> Self {
        Self { order_key: order_key.and_then(Data::as_str).unwrap_or_default().into(), id }
    }

    fn of_item(arena: &Arena, list: NodeId, item: ItemId) -> Self {
        let place = list.at(Slot::Item(item));
        let node = arena.entry(&place).node();
        let order_key = node.and_then(|node| arena.entry(&node.key(ORDER_KEY)).stored());
        Self::new(order_key.and_then(Value::plain), arena.id_at(&place).unwrap_or_default())
    }

    /// The rank of an entry of the map, if it can be an item at all.
    fn of_entry(site: &Site, key: &Key, raw: &Raw) -> Result<Self> {
        match site.read(raw)?.shown {
            Shown::Node(found) if found.id().as_ref() == Some(key) => {
                Ok(Self::new(found.container.plain(ORDER_KEY), key.clone()))
            }
            _ => Err(Error::new(
                ErrorKind::WrongType,
                "the item's id is not the key that it is under",
            )),
        }
    }

    fn compare(&self, other: &Self) -> Ordering {
        order_keys::compare(&self.order_key, &other.order_key)
            .then_with(|| order_keys::compare(&self.id, &other.id))
    }
}

/// The map for a list that is written whole.
pub(super) fn container_with(ids: Vec<Key>, items: Vec<Raw>) -> Container {
    let mut entries = Vec::with_capacity(items.len());
    for (index, (id, mut item)) in ids.into_iter().zip(items).enumerate() {
        if let Raw::Container(container) = &mut item {
            container.set(ORDER_KEY, Some(Raw::Plain(Data::Str(order_keys::initial(index)))));
        }
        entries.push((id, item));
    }
    Container::unwritten(Kind::Map, Content::Map(entries))
}

pub(in crate::tree) fn is_in_order(arena: &Arena, list: NodeId) -> bool {
    let shown = arena[list].items().iter().filter(|(_, entry)| entry.shown().is_some());
    shown
        .map(|(item, _)| Rank::of_item(arena, list, item))
        .is_sorted_by(|a, b| a.compare(b).is_lt())
}

// Following the document.

pub(super) fn sorted_items<'r>(
    site: &Site,
    container: &'r Container,
) -> (Vec<&'r Raw>, Vec<Rejected<'r>>) {
    let mut items = Vec::new();
    let mut rejected = Vec::new();
    for (key, raw) in container.entries() {
        match Rank::of_entry(site, key, raw) {
            Ok(rank) => items.push((rank, raw)),
            Err(error) => rejected.push(Rejected { key, raw, error }),
        }
    }
    items.sort_unstable_by(|(a, _), (b, _)| a.compare(b));
    (items.into_iter().map(|(_, raw)| raw).collect(), rejected)
}

pub(super) fn receive_key(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    key: &Key,
    raw: Option<&Raw>,
    depth: usize,
) {
    let site = item_site(receiver, list, depth);
    let item = items_with_id(receiver, list, key).first().copied();
    let rank = raw.map(|raw| Rank::of_entry(&site, key, raw));
    if let Some(Ok(rank)) = &rank {
        receiver.put_entry(list.key(key), Entry::default());
        let item = match item {
            Some(item) => move_to_rank(receiver, list, item, rank),
            None => {
                let before = item_before(receiver, list, rank, None);
                receiver.arena_mut().add_tombstone(list, before)
            }
        };
        return receive_item(receiver, list, item, raw, depth);
    }
    if let Some(item) = item {
        receive_item(receiver, list, item, None, depth);
    }
    match (raw, rank) {
        (Some(raw), Some(Err(error))) => {
            keep_rejected(receiver, list, Rejected { key, raw, error }, depth)
        }
        _ => receiver.put_entry(list.key(key), Entry::default()),
    }
}

pub(super) fn keep_rejected(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    rejected: Rejected<'_>,
    depth: usize,
) {
    let place = list.key(rejected.key);
    let reason = Reason::Unfit(rejected.error);
    let entry = build::unread_entry(receiver, &place, Some(rejected.raw), reason, depth);
    receiver.put_entry(place, entry);
}

/// If `node` is an item of a keyed list, moves it to where its order key now says.
pub(in crate::tree) fn receive_order_key(receiver: &mut Receiver<'_>, node: NodeId) {
    if let Some(Place { node: list, slot: Slot::Item(item) }) = receiver[node].parent
        && receiver[list].is_keyed()
    {
        let rank = Rank::of_item(receiver, list, item);
        move_to_rank(receiver, list, item, &rank);
    }
}

fn move_to_rank(receiver: &mut Receiver<'_>, list: NodeId, from: ItemId, rank: &Rank) -> ItemId {
    let before = item_before(receiver, list, rank, Some(from));
    let index_of = |item| receiver[list].items().index_of(item, Count::Shown);
    if before.map_or(0, |before| index_of(before) + 1) == index_of(from) {
        return from;
    }
    let to = receiver.arena_mut().add_tombstone(list, before);
    receiver.apply(Change::Move(Move { list, from, to }), Cause::Bookkeeping);
    to
}

/// The last item that sorts before `rank`. All items are in order, except for `moving`.
fn item_before(arena: &Arena, list: NodeId, rank: &Rank, moving: Option<ItemId>) -> Option<ItemId> {
    let items = arena[list].items();
    let skipped = moving.map_or(usize::MAX, |item| items.index_of(item, Count::Shown));
    let mut low = 0;
    let mut high = items.len(Count::Shown) - usize::from(moving.is_some());
    let mut before = None;
    while low < high {
        let middle = low.midpoint(high);
        let (item, _) = items.find(middle + usize::from(middle >= skipped), Count::Shown)?;
        if Rank::of_item(arena, list, item).compare(rank).is_lt() {
            low = middle + 1;
            before = Some(item);
        } else {
            high = middle;
        }
    }
    before
}

// This peer's edits.

/// Gives `item` an order key between its neighbours'. If they leave no room for a short one, more and
/// more items around it get new keys too.
pub(in crate::tree) fn give_order_key(
    editor: &mut Editor<'_>,
    list: NodeId,
    item: ItemId,
    emit: Emit,
) -> Result<()> {
    let index = editor[list].items().index_of(item, Count::Shown);
    let (window, keys) = find_order_keys(editor.tree_mut(), list, index);
    for (index, key) in window.zip(keys) {
        let other = shown_item(editor, list, index)?;
        let Some(node) = editor.entry(&list.at(Slot::Item(other))).node() else { continue };
        let emit = if other == item { emit } else { Emit::Now };
        if emit == Emit::Now {
            editor.ensure_stored(node)?;
        }
        editor.write_extra(node, ORDER_KEY, Data::Str(key), emit);
    }
    Ok(())
}

/// The smallest window of items around `index` that can be given short keys, and those keys. Wider
/// windows must reach shorter keys, so that the next time is a long way off.
fn find_order_keys(tree: &mut NodeTree, list: NodeId, index: usize) -> (Range<usize>, Vec<Key>) {
    let NodeTree { arena, order_keys: key_maker, .. } = tree;
    let order_key_at = |index: usize| {
        let (item, _) = arena[list].items().find(index, Count::Shown)?;
        Some(Rank::of_item(arena, list, item).order_key)
    };
    let mut step = 0;
    loop {
        let reach = (1_usize << step) - 1;
        let window = index.saturating_sub(reach)..(index + reach + 1).min(arena[list].len());
        let low = window.start.checked_sub(1).and_then(order_key_at);
        let high = order_key_at(window.end);
        let longest = order_keys::MAX_LEN.saturating_sub(5 * step).max(order_keys::MAX_LEN / 4);
        if let Some(keys) = key_maker.between(low.as_deref(), high.as_deref(), window.len())
            && keys.iter().all(|key| key.len() <= longest)
        {
            return (window, keys);
        }
        step += 1;
    }
}
