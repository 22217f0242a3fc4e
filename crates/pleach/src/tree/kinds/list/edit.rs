//! This peer's changes to lists.

use super::{Move, give_order_key, items_with_id};
use crate::Result;
use crate::document::Kind;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Entry, Facet, NodeId, Slot, gone};
use crate::tree::change::{Cause, Change};
use crate::tree::edit::{Action, Editor, Emit, EntryWrite, Input, duplicate_id_error};
use crate::value::align::{Fingerprint, Match, align};
use crate::value::data::{Array, Data};
use crate::value::seq::{Count, ItemId};

/// The item that is shown at `index` of a live list.
pub(crate) fn item_at(arena: &Arena, list: NodeId, index: usize) -> Result<ItemId> {
    if !arena[list].live {
        return Err(gone());
    }
    shown_item(arena, list, index)
}

pub(super) fn shown_item(arena: &Arena, list: NodeId, index: usize) -> Result<ItemId> {
    match arena[list].items().find(index, Count::Shown) {
        Some((item, _)) => Ok(item),
        None => Err(arena.past_the_end(list, index)),
    }
}

/// A tombstone with `index` items shown before it. At the end, it comes after hidden items too.
fn open_gap(editor: &mut Editor<'_>, list: NodeId, index: usize) -> Result<ItemId> {
    editor.ensure_writable(list)?;
    let next =
        if index == editor[list].len() { None } else { Some(shown_item(editor, list, index)?) };
    let previous = editor[list].items().previous(next);
    Ok(editor.arena_mut().add_tombstone(list, previous))
}

pub(crate) fn insert(
    editor: &mut Editor<'_>,
    list: NodeId,
    index: usize,
    input: Input,
) -> Result<()> {
    let gap = open_gap(editor, list, index)?;
    editor.replace(&list.at(Slot::Item(gap)), input)
}

/// Moves the item at `from` so that it ends up at `to`.
pub(crate) fn move_item(
    editor: &mut Editor<'_>,
    list: NodeId,
    from: usize,
    to: usize,
) -> Result<()> {
    let item = item_at(editor, list, from)?;
    item_at(editor, list, to)?;
    if from == to {
        return Ok(());
    }
    let gap = open_gap(editor, list, if to > from { to + 1 } else { to })?;
    write_move(editor, Move { list, from: item, to: gap })
}

/// Makes a recorded move again. Returns false if the item has gone, or its destination is taken.
pub(in crate::tree) fn replay_move(editor: &mut Editor<'_>, change: Move) -> Result<bool> {
    let entry = |item| editor.entry(&change.list.at(Slot::Item(item)));
    if entry(change.from).shown().is_none() || !entry(change.to).is_vacant() {
        return Ok(false);
    }
    write_move(editor, change)?;
    Ok(true)
}

fn write_move(editor: &mut Editor<'_>, change: Move) -> Result<()> {
    let Move { list, from, to } = change;
    editor.ensure_stored(list)?;
    remove_duplicates(editor, list, from)?;
    let old_index = editor[list].items().index_of(from, Count::Stored);
    editor.apply(Change::Move(change), Cause::User);
    let new_index = editor[list].items().index_of(to, Count::Stored);
    if editor[list].is_keyed() {
        return give_order_key(editor, list, to, Emit::Now);
    }
    if old_index == new_index {
        return Ok(());
    }
    if editor[list].kind == Kind::MovableList {
        editor.emit(list, Action::Move { from: old_index, to: new_index });
        return Ok(());
    }
    // This list cannot move an item, so the item is removed and a copy is inserted.
    editor.emit(list, Action::Remove(old_index));
    editor
        .emit_entry(&list.at(Slot::Item(to)), EntryWrite { was_stored: false, is_mergeable: false })
}

/// Readies `item` to hold `node`, or to be emptied.
pub(in crate::tree) fn make_room_for(
    editor: &mut Editor<'_>,
    list: NodeId,
    item: ItemId,
    node: Option<NodeId>,
) -> Result<()> {
    remove_duplicates(editor, list, item)?;
    let Some(id) = node.and_then(|node| editor[node].id()) else { return Ok(()) };
    if items_with_id(editor, list, &id).iter().any(|other| *other != item) {
        return Err(duplicate_id_error(editor, list, &id));
    }
    if editor[list].is_keyed() {
        // The key may hold an entry that could not be read as an item.
        editor.put(list.key(&id), Entry::default(), Cause::Bookkeeping);
    }
    Ok(())
}

/// A masked item with the same id would be shown once `item` moved or went, so it is removed.
fn remove_duplicates(editor: &mut Editor<'_>, list: NodeId, item: ItemId) -> Result<()> {
    let Some(id) = editor.id_at(&list.at(Slot::Item(item))) else { return Ok(()) };
    for duplicate in items_with_id(editor, list, &id).into_iter().filter(|other| *other != item) {
        let place = list.at(Slot::Item(duplicate));
        editor.put(place.clone(), Entry::default(), Cause::Bookkeeping);
        editor.emit_entry(&place, EntryWrite { was_stored: true, is_mergeable: false })?;
    }
    Ok(())
}

pub(in crate::tree) fn reconcile(
    editor: &mut Editor<'_>,
    list: NodeId,
    wanted: &Array,
) -> Result<()> {
    let items = editor[list].items().iter();
    let shown: Vec<_> =
        items.filter_map(|(item, entry)| Some((item, entry.shown()?.clone()))).collect();
    let by_id = |id: &str| Fingerprint::Identity(Facet::hash_of(id));
    let by_content = |data: &Data| Fingerprint::Content(data.content_hash());
    let mut old = Vec::with_capacity(shown.len());
    for (_, value) in &shown {
        old.push(match value.node().and_then(|node| editor[node].id()) {
            Some(id) => by_id(&id),
            None => by_content(&editor.arena_mut().snapshot(value)),
        });
    }
    let item_shape = editor[list].shape.item();
    let mut new = Vec::with_capacity(wanted.len());
    for data in wanted.iter() {
        new.push(match item_shape.id_in(data) {
            Some(id) => by_id(&id),
            None => by_content(data),
        });
    }

    let (matches, removed) = align(&old, &new);
    let old_item = |index: usize| shown[index].0;
    for index in removed {
        editor.remove(&list.at(Slot::Item(old_item(index))))?;
    }
    let mut last = None;
    for (found, data) in matches.into_iter().zip(wanted.iter()) {
        let item = match found {
            Match::Stays(index) => old_item(index),
            Match::New => editor.arena_mut().add_tombstone(list, last),
            Match::Moves(index) => {
                let to = editor.arena_mut().add_tombstone(list, last);
                write_move(editor, Move { list, from: old_item(index), to })?;
                to
            }
        };
        editor.reconcile(&list.at(Slot::Item(item)), data)?;
        last = Some(item);
    }
    Ok(())
}
