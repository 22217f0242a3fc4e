//! The ids of a default, kept across a copy.
//!
//! Those ids derive from where the default is, so a copy has the default written out. That cannot be
//! done if the document has another value there, such as an ill-typed one, which must be kept. The
//! model that has the field then lists the ids under [`KEY`], each by its path from that model.

use super::defaults;
use crate::Path;
use crate::tree::arena::{Arena, NodeId, Place, Reason, Slot, Value};
use crate::tree::node_tree::NodeTree;
use crate::value::data::{Data, Digest, Key, Object};

pub const KEY: &str = "$ids";

fn kept_ids_of(arena: &Arena, model: NodeId) -> Option<&Object> {
    match arena.entry(&model.key(KEY)).stored()? {
        Value::Plain(Data::Object(ids)) => Some(ids),
        _ => None,
    }
}

/// `default`, which was made from `template`, with the ids that are kept for the field at `place`.
pub fn with_kept_ids(arena: &Arena, place: &Place, template: &Data, default: Data) -> Data {
    match (kept_ids_of(arena, place.node), arena.field(place)) {
        (Some(kept), Some(field)) => {
            replace_ids(template, &default, &Path::root().join(field.key), kept)
        }
        _ => default,
    }
}

/// What the model must have under [`KEY`] for a copy of it to show `shown` in the field at `place`.
/// It gives `None` if the copy would show the same ids anyway.
pub fn ids_to_keep(tree: &NodeTree, place: &Place, shown: &Data) -> Option<Object> {
    let field = tree.field(place)?;
    let template = defaults::template_at(tree, place)?;
    let derived =
        if is_named_by_container(tree, place) { None } else { defaults::default_at(tree, place) };
    let entry = tree.entry(place);
    let is_converted = matches!(entry.reason(), Some(Reason::Source));
    let read_from = if is_converted { entry.stored().and_then(Value::plain) } else { None };

    let mut paths = Vec::new();
    find_ids(template.data, &Path::root(), &mut paths);
    let mut kept = kept_ids_of(tree, place.node).cloned().unwrap_or_else(|| Object::from_iter([]));
    let mut changed = false;
    for path in paths {
        let id = shown.at(&path);
        let is_stored = read_from.is_some_and(|stored| stored.at(&path) == id);
        let is_derived_again = derived.as_ref().is_some_and(|derived| derived.at(&path) == id);
        if !is_stored && !is_derived_again {
            let key = Key::from(Path::root().join(field.key).concat(&path).as_str());
            kept.set(key, id.cloned());
            changed = true;
        }
    }
    changed.then_some(kept)
}

/// Whether the stable path of `start` ends at a list item with no id, whose container a copy changes.
fn is_named_by_container(arena: &Arena, start: &Place) -> bool {
    for place in arena.place_and_ancestors(start) {
        let owner = &arena[place.node];
        match owner.parent.as_ref().map(|parent| &parent.slot) {
            Some(Slot::Item(_) | Slot::Key(_)) if owner.id().is_some() => return false,
            Some(Slot::Item(_)) => return true,
            _ => {}
        }
    }
    false
}

fn find_ids(template: &Data, path: &Path, found: &mut Vec<Path>) {
    match template {
        Data::Object(members) => {
            for (key, member) in members.iter() {
                find_ids(member, &path.join(key), found);
            }
        }
        Data::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                find_ids(item, &path.join(index), found);
            }
        }
        _ if template.is_id_placeholder() => found.push(path.clone()),
        _ => {}
    }
}

fn replace_ids(template: &Data, default: &Data, path: &Path, kept: &Object) -> Data {
    if template.is_id_placeholder() {
        // A peer can put anything there, and a default must always fit its model.
        let id = kept.get(path.as_str()).filter(|id| id.as_str().is_some_and(Digest::is_id));
        return id.unwrap_or(default).clone();
    }
    default.map_children(|segment, child| match template.get(segment) {
        Some(template) => replace_ids(template, child, &path.join(segment), kept),
        None => child.clone(),
    })
}
