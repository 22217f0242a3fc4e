//! Following the document's lists.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::keyed::{self, Rejected};
use super::{Move, items_with_id};
use crate::Result;
use crate::document::{Container, ContainerId, Content, ListOp, Raw};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Body, Entry, IndexKeys, Node, NodeId, Place, Reason, Slot, Value};
use crate::tree::build;
use crate::tree::change::{Cause, Change};
use crate::tree::node_tree::NodeTree;
use crate::tree::read::interpret::{Shown, Site};
use crate::tree::receive::{Mismatch, Receiver};
use crate::value::align::{Fingerprint, Match, align};
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId, Seq};

/// The next item of the list as it will be.
enum Step<'r> {
    Stay(ItemId),
    Move(ItemId),
    Insert,
    /// Brings the item that was just placed up to date.
    Read(&'r Raw),
}

/// How any item of `list` reads.
pub(super) fn item_site(tree: &NodeTree, list: NodeId, depth: usize) -> Site {
    Site::at(tree, &list.at(Slot::Item(0)), depth)
}

/// A container's items in order, and for a map the entries that cannot be items.
fn items_of<'r>(
    tree: &NodeTree,
    list: NodeId,
    container: &'r Container,
    depth: usize,
) -> (Vec<&'r Raw>, Vec<Rejected<'r>>) {
    if let Content::List(items) = &container.content {
        return (items.iter().collect(), Vec::new());
    }
    keyed::sorted_items(&item_site(tree, list, depth), container)
}

/// Gives a new list all its items at once, which costs less than inserting them one by one.
pub(in crate::tree) fn fill(
    mutator: &mut impl Mutator,
    list: NodeId,
    container: &Container,
    depth: usize,
) {
    let (items, rejected) = items_of(mutator, list, container, depth);
    let place_of = |index: usize| list.at(Slot::Item(index as ItemId));
    let mut entries = Vec::with_capacity(items.len());
    for (index, raw) in items.into_iter().enumerate() {
        entries.push(
            build::entry_for(mutator, &place_of(index), Some(raw), depth).unwrap_or_default(),
        );
    }

    let mut applier = mutator.applier();
    let mut seen = FxHashSet::default();
    for (index, entry) in entries.iter_mut().enumerate() {
        let repeated_ids = applier.indexes().repeated_ids();
        if !repeated_ids.is_empty()
            && let Some(id) = entry.node().and_then(|node| applier[node].id())
        {
            entry.masked = repeated_ids.contains(&id) && !seen.insert(id);
        }
        let place = place_of(index);
        let keys = IndexKeys::of(&applier, &place, entry);
        applier.add_to_indexes(&place, keys);
        for node in entry.nodes() {
            applier.attach(node, &place, entry.shown() == Some(&Value::Node(node)));
        }
    }
    applier.arena_mut().node_mut(list).body = Body::List(Box::new(Seq::from_values(entries)));

    for Rejected { key, raw, error } in rejected {
        let place = list.key(key);
        let entry = build::unread_entry(mutator, &place, Some(raw), Reason::Unfit(error), depth);
        mutator.applier().install(&place, entry);
    }
}

/// Applies the diff of a list that is a list in the document too.
pub(in crate::tree) fn receive_ops(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    ops: &[ListOp],
) -> Result<(), Mismatch> {
    let depth = receiver.depth(&list.at(Slot::Item(0)));
    let (removed, steps) = plan_steps(receiver, list, ops, depth).ok_or(Mismatch)?;
    rearrange(receiver, list, removed, steps, depth);
    Ok(())
}

/// The items that `ops` remove, and the steps for the rest. An insertion of what the same diff
/// deletes is a move. It gives `None` if `ops` do not match the list.
fn plan_steps<'r>(
    tree: &NodeTree,
    list: NodeId,
    ops: &'r [ListOp],
    depth: usize,
) -> Option<(Vec<ItemId>, Vec<Step<'r>>)> {
    let site = item_site(tree, list, depth);
    let mut deleted = deleted_items(&tree[list], ops)?;
    let mut leaving: FxHashSet<_> = deleted.iter().copied().collect();
    let mut by_id = FxHashMap::default();
    for &item in deleted.iter().rev() {
        if let Some(id) = tree.id_at(&list.at(Slot::Item(item))) {
            by_id.insert(id, item);
        }
    }
    let by_container = |container| match tree[tree.node_for(container)?].parent {
        Some(Place { node, slot: Slot::Item(item) }) if node == list => Some(item),
        _ => None,
    };
    // The true moves choose first, so that a copy with the same id cannot take their item.
    for op in ops {
        if let ListOp::Moved(container) = op {
            leaving.take(&by_container(container)?)?;
        }
    }
    let mut take_original_of = |raw: &'r Raw| {
        let container = raw.as_container()?;
        if leaving.is_empty() {
            return None;
        }
        let same_container = container.id.as_ref().and_then(by_container);
        let item = same_container.or_else(|| by_id.get(&id_of(&site, raw)?).copied())?;
        leaving.take(&item)
    };

    let mut index = 0;
    let mut steps = Vec::new();
    for op in ops {
        match op {
            ListOp::Retain(0) => {}
            ListOp::Retain(len) => {
                index += len;
                steps.push(Step::Stay(stored_item(&tree[list], index - 1)?));
            }
            ListOp::Delete(len) => index += len,
            ListOp::Moved(container) => steps.push(Step::Move(by_container(container)?)),
            ListOp::Insert(raw) => {
                steps.push(take_original_of(raw).map_or(Step::Insert, Step::Move));
                steps.push(Step::Read(raw));
            }
        }
    }
    deleted.retain(|item| leaving.contains(item));
    Some((deleted, steps))
}

fn deleted_items(list: &Node, ops: &[ListOp]) -> Option<Vec<ItemId>> {
    let mut index = 0;
    let mut deleted = Vec::new();
    for op in ops {
        match *op {
            ListOp::Retain(len) => index += len,
            ListOp::Delete(len) => {
                for _ in 0..len {
                    deleted.push(stored_item(list, index)?);
                    index += 1;
                }
            }
            ListOp::Insert(_) | ListOp::Moved(_) => {}
        }
    }
    Some(deleted)
}

fn stored_item(list: &Node, index: usize) -> Option<ItemId> {
    list.items().find(index, Count::Stored).map(|(item, _)| item)
}

/// Makes `list` mirror another container, keeping the items that it can.
pub(in crate::tree) fn adopt(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    container: &Container,
    depth: usize,
) {
    let (raws, rejected) = items_of(receiver, list, container, depth);
    let site = item_site(receiver, list, depth);
    let kept: FxHashSet<_> =
        raws.iter().filter_map(|raw| raw.as_container()?.id.as_ref()).collect();
    let mut items = Vec::new();
    let mut old = Vec::new();
    for (item, entry) in receiver[list].items().iter() {
        let Some(stored) = entry.stored() else { continue };
        let container = stored.node().and_then(|node| receiver[node].container.as_ref());
        let container = container.filter(|id| kept.contains(id));
        items.push(item);
        old.push(fingerprint(
            receiver.id_at(&list.at(Slot::Item(item))),
            container,
            stored.plain(),
        ));
    }
    let mut new = Vec::with_capacity(raws.len());
    for raw in &raws {
        let container = raw.as_container().and_then(|container| container.id.as_ref());
        let container = container.filter(|id| receiver.node_for(id).is_some());
        new.push(fingerprint(id_of(&site, raw), container, raw.as_plain()));
    }

    let (matches, removed) = align(&old, &new);
    let mut steps = Vec::with_capacity(2 * raws.len());
    for (found, raw) in matches.into_iter().zip(raws) {
        steps.push(match found {
            Match::Stays(old) => Step::Stay(items[old]),
            Match::Moves(old) => Step::Move(items[old]),
            Match::New => Step::Insert,
        });
        steps.push(Step::Read(raw));
    }
    let removed = removed.into_iter().map(|old| items[old]).collect();
    rearrange(receiver, list, removed, steps, depth);

    let rejected_before: Vec<_> = receiver[list].extra.iter().map(|(key, _)| key.clone()).collect();
    for key in rejected_before {
        receiver.put_entry(list.key(&key), Entry::default());
    }
    for rejected in rejected {
        keyed::keep_rejected(receiver, list, rejected, depth);
    }
}

/// An item is known by its id, or else by a container that both sides have, or else by its content.
fn fingerprint(
    id: Option<Key>,
    container: Option<&ContainerId>,
    plain: Option<&Data>,
) -> Fingerprint {
    match (id, container) {
        (Some(id), _) => Fingerprint::Identity(FxBuildHasher.hash_one(id)),
        (None, Some(container)) => Fingerprint::Identity(FxBuildHasher.hash_one(container)),
        (None, None) => Fingerprint::Content(plain.map_or(0, Data::content_hash)),
    }
}

fn id_of(site: &Site, raw: &Raw) -> Option<Key> {
    match site.read(raw).ok()?.shown {
        Shown::Node(found) => found.id(),
        Shown::Plain(_) => None,
    }
}

fn rearrange(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    removed: Vec<ItemId>,
    steps: Vec<Step<'_>>,
    depth: usize,
) {
    for item in removed {
        receive_item(receiver, list, item, None, depth);
    }
    let mut last = None;
    for step in steps {
        match step {
            Step::Stay(item) => last = Some(item),
            Step::Insert => last = Some(receiver.arena_mut().add_tombstone(list, last)),
            Step::Move(from) => {
                let to = receiver.arena_mut().add_tombstone(list, last);
                receiver.apply(Change::Move(Move { list, from, to }), Cause::Bookkeeping);
                if let Some(id) = receiver.id_at(&list.at(Slot::Item(to))) {
                    show_first_with_id(receiver, list, &id);
                }
                last = Some(to);
            }
            Step::Read(raw) => {
                if let Some(item) = last {
                    receive_item(receiver, list, item, Some(raw), depth);
                }
            }
        }
    }
}

/// Sets what the document has for one item, or under one key of a keyed list.
pub(in crate::tree) fn receive_entry(
    receiver: &mut Receiver<'_>,
    place: &Place,
    raw: Option<&Raw>,
    depth: usize,
) {
    let list = place.node;
    match &place.slot {
        Slot::Key(key) => keyed::receive_key(receiver, list, key, raw, depth),
        Slot::Item(item) => match receiver.id_at(place) {
            Some(key) if receiver[list].is_keyed() => {
                keyed::receive_key(receiver, list, &key, raw, depth)
            }
            _ => receive_item(receiver, list, *item, raw, depth),
        },
        Slot::Top | Slot::Field(_) => {
            unreachable!("a slot is only made for the node that it is used on")
        }
    }
}

pub(super) fn receive_item(
    receiver: &mut Receiver<'_>,
    list: NodeId,
    item: ItemId,
    raw: Option<&Raw>,
    depth: usize,
) {
    let place = list.at(Slot::Item(item));
    let old_node = receiver.entry(&place).node();
    let old_id = receiver.id_at(&place);
    let mut entry = build::entry_for(receiver, &place, raw, depth).unwrap_or_default();
    let id = entry.node().and_then(|node| receiver[node].id());
    entry.masked = match &id {
        Some(_) if entry.node() == old_node => receiver.entry(&place).masked,
        Some(id) => items_with_id(receiver, list, id).iter().any(|other| *other != item),
        None => false,
    };
    receiver.put_entry(place, entry);
    if old_id != id
        && let Some(old_id) = &old_id
    {
        show_first_with_id(receiver, list, old_id);
    }
    if let Some(id) = &id {
        show_first_with_id(receiver, list, id);
    }
}

/// Of the items with one id only the first is shown. Hiding comes before showing, so that no patch
/// ever has the id in the list twice.
fn show_first_with_id(receiver: &mut Receiver<'_>, list: NodeId, id: &str) {
    let mut items = items_with_id(receiver, list, id);
    if items.len() > 1 {
        items.sort_by_key(|&item| receiver[list].items().index_of(item, Count::Stored));
    }
    for (rank, item) in items.into_iter().enumerate().rev() {
        let place = list.at(Slot::Item(item));
        let masked = rank > 0;
        if receiver.entry(&place).masked != masked {
            let entry = Entry { masked, ..receiver.entry(&place).clone() };
            receiver.put_entry(place, entry);
        }
    }
}
