//! The ids of a default, kept across a copy.
//!
//! Those ids derive from where the default is, so a copy has the default written out. That cannot be
//! done if the document has another value there, such as an ill-typed one, which must be kept. The
//! model that has the field then lists the ids under [`KEY`], each by its path from that model.

use super::node::Reason;
use super::{NodeId, Place, Slot, Tree, Value};
use crate::Path;
use crate::value::data::{Data, Digest, Key, Object};

pub(super) const KEY: &str = "$ids";

impl Tree {
    fn kept_ids(&self, model: NodeId) -> Option<&Object> {
        match self.entry(&model.key(KEY)).stored()? {
            Value::Plain(Data::Object(ids)) => Some(ids),
            _ => None,
        }
    }

    /// `default`, which was made from `template`, with the ids that are kept for the field at `place`.
    pub(super) fn with_kept_ids(&self, place: &Place, template: &Data, default: Data) -> Data {
        match (self.kept_ids(place.node), self.field(place)) {
            (Some(kept), Some(field)) => {
                replace_ids(template, &default, &Path::root().join(field.key), kept)
            }
            _ => default,
        }
    }

    /// Notes the ids that the field at `place` shows, if a copy of its model would derive others.
    /// The model is about to be written whole, so this needs no operation.
    pub(super) fn keep_ids_beside(&mut self, place: &Place) {
        let entry = self.entry(place).clone();
        let (Some(field), Some(value)) = (self.field(place), &entry.value) else { return };
        let Some((template, _)) = self.template_at(place) else { return };
        let shown = self.snapshot(value);
        let derived = self.default_at(place).filter(|_| !self.is_named_by_container(place));
        let read_from = entry.stored().filter(|_| matches!(entry.reason(), Some(Reason::Source)));
        let read_from = read_from.and_then(Value::plain);

        let mut paths = Vec::new();
        find_ids(template, &Path::root(), &mut paths);
        let mut kept = self.kept_ids(place.node).cloned().unwrap_or_else(|| Object::from_iter([]));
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
        if changed {
            self.write_extra(place.node, KEY, Data::Object(kept), false);
        }
    }

    /// Whether [`Tree::stable_path`] ends at a list item with no id, whose container a copy changes.
    fn is_named_by_container(&self, start: &Place) -> bool {
        for place in self.lineage(start) {
            let owner = &self[place.node];
            match owner.parent.as_ref().map(|parent| &parent.slot) {
                Some(Slot::Item(_) | Slot::Key(_)) if owner.id().is_some() => return false,
                Some(Slot::Item(_)) => return true,
                _ => {}
            }
        }
        false
    }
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
