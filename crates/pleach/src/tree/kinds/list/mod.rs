//! Lists. Where the engine cannot move items, a `MovableList` is a keyed list: a map by id, whose
//! items each have an order key.

mod edit;
mod keyed;
mod order_keys;
mod receive;

pub(crate) use edit::{insert, item_at, move_item};
pub(in crate::tree) use edit::{make_room_for, reconcile, replay_move};
pub(in crate::tree) use keyed::{give_order_key, is_in_order, receive_order_key};
pub(in crate::tree) use order_keys::KeyMaker;
pub(in crate::tree) use receive::{adopt, fill, receive_entry, receive_ops};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::Patch;
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{Form, ORDER_KEY, Shape};
use crate::tree::apply::{Applier, Mutator};
use crate::tree::arena::{Arena, Entry, Facet, NodeId, Pin, Place, Slot};
use crate::tree::change::Change;
use crate::tree::observe::{EntryChange, PatchPair};
use crate::tree::read::layout;
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId};

/// An item moves. `to` is a tombstone beforehand, and `from` is one afterwards.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Move {
    pub list: NodeId,
    pub from: ItemId,
    pub to: ItemId,
}

impl Move {
    pub(in crate::tree) fn perform(&self, applier: &mut Applier<'_>) -> bool {
        let Self { list, from, to } = *self;
        let destination = list.at(Slot::Item(to));
        let entry = applier.swap_indexed(&list.at(Slot::Item(from)), Entry::default());
        let is_shown = entry.shown().is_some();
        if is_shown {
            applier.arena_mut().resize_snapshot(list, from, false);
        }
        for node in entry.nodes() {
            applier.arena_mut().node_mut(node).parent = Some(destination.clone());
        }
        applier.swap_indexed(&destination, entry);
        if is_shown {
            applier.arena_mut().resize_snapshot(list, to, true);
        }
        applier.arena_mut().pending_free().add_tombstone(list, from);
        applier.log_entry_change(list, || EntryChange::Move { from, to });

        // A hidden item's path may change though nothing that is shown does.
        if !applier.indexes().problem_places().is_empty() {
            let top = applier.top();
            applier.tree_mut().invalidate(top, Facet::Problems);
        }
        if !is_shown {
            return false;
        }
        let (old_index, new_index) = self.indexes(applier);
        if old_index == new_index {
            // There is nothing to show, but the snapshot has to be filled in again.
            applier.propagate(&Change::Move(*self), false);
            return false;
        }
        applier.tree_mut().invalidate(list, Facet::Members);
        true
    }

    pub(in crate::tree) fn inverse(self) -> Self {
        Self { list: self.list, from: self.to, to: self.from }
    }

    pub(in crate::tree) fn patches(&self, arena: &Arena, base: NodeId) -> PatchPair {
        let (old_index, new_index) = self.indexes(arena);
        let list = arena.path_of_below(base, self.list);
        let old = list.join(old_index);
        let new = list.join(new_index);
        PatchPair {
            forward: Patch::Move { from: old.clone(), path: new.clone() },
            inverse: Patch::Move { from: new, path: old },
        }
    }

    pub(in crate::tree) fn pins(&self) -> [Pin; 2] {
        [Pin::Item(self.list, self.from), Pin::Item(self.list, self.to)]
    }

    /// The index that the item had, and the one that it has now. The move has just been made.
    fn indexes(&self, arena: &Arena) -> (usize, usize) {
        let items = arena[self.list].items();
        let from = items.index_of(self.from, Count::Shown);
        let to = items.index_of(self.to, Count::Shown);
        (if to < from { from - 1 } else { from }, to)
    }
}

/// The items of `list` that have `id`, shown or masked.
fn items_with_id(arena: &Arena, list: NodeId, id: &str) -> SmallVec<[ItemId; 2]> {
    let mut items = SmallVec::new();
    for node in arena.with_id(id) {
        if let Some(place @ Place { slot: Slot::Item(item), .. }) = &arena[node].parent
            && place.node == list
            && arena.entry(place).node() == Some(node)
        {
            items.push(*item);
        }
    }
    items
}

// How a list is stored.

pub(in crate::tree) fn kind(movable: bool, profile: Profile) -> Kind {
    if profile.has_movable_lists {
        Kind::MovableList
    } else if movable {
        Kind::Map
    } else {
        Kind::List
    }
}

pub(in crate::tree) fn can_read(content: &Content, movable: bool) -> bool {
    matches!(content, Content::List(_)) || (movable && matches!(content, Content::Map(_)))
}

pub(in crate::tree) fn lay_out(
    data: &Data,
    shape: &'static Shape,
    profile: Profile,
) -> Option<Container> {
    let Data::Array(items) = data else { return None };
    let ids = items.iter().map(|item| shape.item().id_in(item));
    let raws = items.iter().map(|item| layout::lay_out(item, shape.item(), profile)).collect();
    Some(container_with(raws, ids, shape, profile))
}

/// The list laid out for another document, from its entries, which have been transcribed already.
pub(in crate::tree) fn transcribe(
    arena: &Arena,
    list: NodeId,
    entries: Vec<(Place, Raw)>,
    profile: Profile,
) -> Container {
    let mut ids = Vec::new();
    let mut items = Vec::new();
    for (place, mut raw) in entries {
        ids.push(place.slot.key().cloned().or_else(|| arena.id_at(&place)));
        if arena[list].is_keyed()
            && let Raw::Container(item) = &mut raw
        {
            item.set(ORDER_KEY, None);
        }
        items.push(raw);
    }
    container_with(items, ids.into_iter(), arena[list].shape, profile)
}

/// A list that is to be keyed stays a plain list unless every item has an id of its own.
fn container_with(
    items: Vec<Raw>,
    ids: impl Iterator<Item = Option<Key>>,
    shape: &Shape,
    profile: Profile,
) -> Container {
    let movable = matches!(shape.form, Form::List { movable: true, .. });
    if kind(movable, profile) == Kind::Map
        && let Some(ids) = distinct_ids(ids)
    {
        return keyed::container_with(ids, items);
    }
    Container::unwritten(kind(false, profile), Content::List(items))
}

fn distinct_ids(ids: impl Iterator<Item = Option<Key>>) -> Option<Vec<Key>> {
    let mut seen = FxHashSet::default();
    ids.map(|id| id.filter(|id| seen.insert(id.clone()))).collect()
}
