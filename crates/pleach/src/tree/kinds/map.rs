//! Maps, and the map of roots that a document with no schema is.

use crate::Result;
use crate::document::{Container, Content, Kind, Profile};
use crate::schema::{Shape, Template};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, Entry, Node, NodeId, Place, Slot, Value};
use crate::tree::build;
use crate::tree::build::PutEntry;
use crate::tree::change::Cause;
use crate::tree::edit::{Editor, Input, new_entry};
use crate::tree::read::defaults::stable_path;
use crate::tree::read::layout;
use crate::value::data::{Data, Object};

// How a map is stored.

pub(in crate::tree) fn lay_out(
    data: &Data,
    shape: &'static Shape,
    profile: Profile,
) -> Option<Container> {
    let Data::Object(members) = data else { return None };
    let entries = members
        .iter()
        .map(|(key, value)| (key.clone(), layout::lay_out(value, shape.item(), profile)));
    Some(Container::unwritten(Kind::Map, Content::Map(entries.collect())))
}

// Following the document.

pub(in crate::tree) fn fill<M: Mutator>(
    mutator: &mut M,
    node: NodeId,
    container: &Container,
    depth: usize,
    put: PutEntry<M>,
) {
    for (key, raw) in container.entries() {
        let place = node.at(Slot::Key(key.clone()));
        let entry = build::entry_for(mutator, &place, Some(raw), depth).unwrap_or_default();
        let entry = masked_if_empty_root(mutator, &place, entry);
        put(mutator, place, entry);
    }
}

/// An empty root leaves no trace in a document, so with no schema it must count as absent.
pub(in crate::tree) fn masked_if_empty_root(arena: &Arena, place: &Place, entry: Entry) -> Entry {
    let is_root = matches!(place.slot, Slot::Key(_)) && arena.is_document(place.node);
    let masked = is_root && entry.node().is_some_and(|node| stores_nothing(&arena[node]));
    Entry { masked, ..entry }
}

fn stores_nothing(node: &Node) -> bool {
    match &node.body {
        Body::Text { text, .. } => text.is_empty(),
        Body::Counter(total) => *total == 0.0,
        Body::Record { .. } | Body::Map { .. } | Body::List(_) | Body::Top(_) | Body::Opaque => {
            !node.entries().any(|(_, entry)| entry.stored)
        }
    }
}

/// Hides the changed roots that are now empty, and shows those that no longer are.
pub(in crate::tree) fn mask_empty_roots(mutator: &mut impl Mutator) {
    if !mutator.rereads.has_roots() {
        return;
    }
    for node in mutator.tree_mut().rereads.take_roots() {
        let Some(place) = mutator.get(node).and_then(|node| node.parent.clone()) else { continue };
        let entry = masked_if_empty_root(mutator, &place, mutator.entry(&place).clone());
        if entry.masked != mutator.entry(&place).masked {
            mutator.put(place, entry, Cause::Bookkeeping);
        }
    }
}

// This peer's edits.

/// Makes an absent entry in a way that merges with other peers doing the same.
pub fn create(editor: &mut Editor<'_>, place: &Place, template: &Template) -> Result<()> {
    let data = template.derive_ids(|| stable_path(editor, place));
    if editor.entry(place).masked {
        return editor.reconcile(place, &data);
    }
    let entry = new_entry::from_input(editor, place, Input::Data(data.clone()))?;
    editor.write(place, entry, Cause::Creation(data))
}

/// A root cannot leave its document, so it is emptied where it is. Returns a copy of what it held.
pub(in crate::tree) fn empty_root(
    editor: &mut Editor<'_>,
    place: &Place,
    root: NodeId,
) -> Result<Option<Value>> {
    let copy = new_entry::copy_of(editor, place, root)?;
    let empty = match editor.snapshot_of(root) {
        Data::Array(_) => Data::Array([].into_iter().collect()),
        Data::Object(_) => Data::Object([].into_iter().collect()),
        Data::Text(_) => "".into(),
        _ => Data::Int(0),
    };
    editor.reconcile(place, &empty)?;
    Ok(copy.value)
}

pub(in crate::tree) fn reconcile(
    editor: &mut Editor<'_>,
    map: NodeId,
    wanted: &Object,
) -> Result<()> {
    let slots = editor[map].entries().map(|(slot, _)| slot);
    let absent: Vec<_> =
        slots.filter(|slot| slot.key().is_some_and(|key| wanted.get(key).is_none())).collect();
    for slot in absent {
        editor.remove(&map.at(slot))?;
    }
    for (key, value) in wanted.iter() {
        editor.reconcile(&map.key(key), value)?;
    }
    Ok(())
}
