//! Reading a model's fields and tags from the document.

use super::set_stored_tags;
use crate::document::{Container, Content, Kind, Raw};
use crate::schema::{Layout, ORDER_KEY};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Entry, Node, NodeId, Reason, Slot};
use crate::tree::build;
use crate::tree::build::PutEntry;
use crate::tree::kinds::list;
use crate::tree::read::interpret::check_name;
use crate::tree::read::{export, kept_ids};
use crate::tree::receive::Receiver;
use crate::value::data::Key;

/// Gives a model the keys of `container`, which is known to fit.
pub(in crate::tree) fn fill<M: Mutator>(
    mutator: &mut M,
    node: NodeId,
    container: &Container,
    depth: usize,
    put: PutEntry<M>,
) {
    let Some(layout) = mutator[node].layout() else { return };
    let record = layout.record;
    // The kept ids and the id come first, because the ids in defaults depend on them.
    if let Some(raw) = container.get(kept_ids::KEY) {
        let place = node.key(kept_ids::KEY);
        let entry = build::unread_entry(mutator, &place, Some(raw), Reason::Unknown, depth);
        put(mutator, place, entry);
    }
    let other_fields = (0..record.fields.len()).filter(|&index| Some(index) != record.id);
    for index in record.id.into_iter().chain(other_fields) {
        fill_field(mutator, node, index, container, depth, put);
    }

    let [variant_tag, name_tag] = mutator[node].shape.tags(layout);
    let mut has_variant = false;
    let mut has_name = false;
    for (key, raw) in container.entries() {
        if record.field_index(key).is_some() || key == kept_ids::KEY {
            continue;
        }
        // A tag that fits needs no entry.
        let unread = match (variant_tag, name_tag) {
            (Some((tag, _)), _) if tag == key => {
                has_variant = true;
                None
            }
            (_, Some((tag, name))) if tag == key => {
                let error = check_name(raw, name).err();
                has_name = error.is_none();
                error.map(Reason::Unfit)
            }
            _ => Some(Reason::Unknown),
        };
        let place = node.at(Slot::Key(key.clone()));
        let entry = match unread {
            Some(reason) => build::unread_entry(mutator, &place, Some(raw), reason, depth),
            None => Entry::default(),
        };
        put(mutator, place, entry);
    }
    set_stored_tags(mutator.arena_mut(), node, [has_variant, has_name]);
}

/// Returns false, with nothing changed, if that would leave the field with no value.
fn fill_field<M: Mutator>(
    mutator: &mut M,
    node: NodeId,
    index: usize,
    container: &Container,
    depth: usize,
    put: PutEntry<M>,
) -> bool {
    let place = node.at(Slot::Field(index));
    let Some(field) = mutator.field(&place) else { return false };
    let used = field.find(|key| container.get(key));
    let Some(entry) = build::entry_for(mutator, &place, used.map(|(_, raw)| raw), depth) else {
        return false;
    };
    put(mutator, place, entry);
    if field.aliases.is_empty() {
        return true;
    }

    let used = used.map_or(0, |(which, _)| which);
    for (which, key) in field.keys().enumerate().skip(1) {
        let place = node.key(key);
        let shadowed = if which > used { container.get(key) } else { None };
        let entry = build::unread_entry(mutator, &place, shadowed, Reason::Shadowed, depth);
        put(mutator, place, entry);
    }
    mutator.tree_mut().mapping.set_key_in_use(node, index, used);
    true
}

pub(in crate::tree) fn receive_key(
    receiver: &mut Receiver<'_>,
    node: NodeId,
    layout: Layout,
    key: &Key,
    raw: Option<Raw>,
) {
    let record = layout.record;
    let is_tag =
        |node: &Node| node.shape.tags(layout).into_iter().flatten().any(|(tag, _)| tag == key);
    match record.field_index(key) {
        // These decide which node it is, whether it fits, and the ids in its defaults.
        Some(index) if record.id == Some(index) => receiver.reread_with_key(node, key, raw),
        None if is_tag(&receiver[node]) || key == kept_ids::KEY => {
            receiver.reread_with_key(node, key, raw)
        }
        Some(index) if record.fields[index].aliases.is_empty() => {
            receiver.receive_entry(&node.at(Slot::Field(index)), raw.as_ref());
        }
        Some(index) => receive_renamed_field(receiver, node, index, Some((key, raw))),
        None => {
            receiver.receive_entry(&node.key(key), raw.as_ref());
            if key == ORDER_KEY {
                list::receive_order_key(receiver, node);
            }
        }
    }
}

/// Reads a field that has old names from whichever of its keys the document has, after `change` to one
/// of them.
pub(in crate::tree) fn receive_renamed_field(
    receiver: &mut Receiver<'_>,
    node: NodeId,
    index: usize,
    change: Option<(&Key, Option<Raw>)>,
) {
    let place = node.at(Slot::Field(index));
    let Some(field) = receiver.field(&place) else { return };
    let stored_key = receiver.stored_key(&place);
    let mut keys = Container::unwritten(Kind::Map, Content::Map(Vec::new()));
    for key in field.aliases {
        keys.set(key, export::export_entry(receiver, &node.key(key)));
    }
    keys.set(&stored_key, export::export_entry(receiver, &place));
    if let Some((key, raw)) = &change {
        keys.set(key, raw.clone());
    }
    let depth = receiver.depth(&place);
    if fill_field(receiver, node, index, &keys, depth, Receiver::put_entry) {
        return;
    }
    match change {
        Some((key, raw)) => receiver.reread_with_key(node, key, raw),
        None => receiver.reread_with_key(node, &stored_key, export::export_entry(receiver, &place)),
    }
}
