//! Making a whole state again, from the saved parts and the initial state.

use std::collections::HashMap;

use pleach::{Json, SchemaKind};

use super::Selection;

impl Selection {
    /// Moves what was saved under a field's old name to its new one, so that the field is not taken
    /// to be missing.
    pub fn rename_aliases(&self, state: &mut Json) {
        if self.schema.kind() == SchemaKind::Json {
            return;
        }
        let whole = Self::everything(self.schema).for_value(state);
        match state {
            Json::Object(members) => {
                for field in whole.fields() {
                    if let Some(old) = field.aliases().find_map(|alias| members.remove(alias)) {
                        members.entry(field.key()).or_insert(old);
                    }
                }
                for (key, member) in members {
                    if let Some(child) = whole.child(key) {
                        child.rename_aliases(member);
                    }
                }
            }
            Json::Array(items) => {
                let Some(child) = whole.child("*") else { return };
                for item in items {
                    child.rename_aliases(item);
                }
            }
            _ => {}
        }
    }

    /// Copies into `saved` what it lacks of `initial`. Missing fields, and values that are not saved,
    /// are copied at any depth. Missing entries of maps are copied only down to `levels`.
    pub fn fill(&self, saved: &mut Json, initial: &Json, levels: usize) {
        // The fields of one variant say nothing about those of another.
        if let Some(tag) = self.schema.tag()
            && let Some(saved_variant) = saved.get(tag)
            && *saved_variant != initial[tag]
        {
            return;
        }
        let kind = self.schema.kind();
        let has_fields = matches!(kind, SchemaKind::Struct | SchemaKind::Enum);
        let has_entries = matches!(kind, SchemaKind::Map | SchemaKind::Set | SchemaKind::Json);
        let has_items = matches!(kind, SchemaKind::List | SchemaKind::Json);
        let selection = self.for_value(initial);
        match (saved, initial) {
            (Json::Object(saved), Json::Object(initial)) if has_fields || has_entries => {
                for (key, initial) in initial {
                    match (saved.get_mut(key), selection.child(key)) {
                        (Some(saved), Some(child)) => {
                            child.fill(saved, initial, levels.saturating_sub(1));
                        }
                        // The entry would have been saved, so it was removed.
                        (None, Some(_)) if has_entries && levels == 0 => {}
                        _ => {
                            saved.insert(key.clone(), initial.clone());
                        }
                    }
                }
            }
            (Json::Array(saved), Json::Array(initial)) if has_items => {
                self.fill_items(saved, initial);
            }
            _ => {}
        }
    }

    /// Fills each saved item from the initial item with its id, or at its index if items have none.
    fn fill_items(&self, saved: &mut Vec<Json>, initial: &[Json]) {
        let id_key = self.child("*").and_then(|item| item.id_key());
        let mut initial_by_id = HashMap::new();
        if let Some(id_key) = id_key {
            for item in initial {
                if let Some(id) = item.get(id_key) {
                    initial_by_id.insert(id, item);
                }
            }
        }
        for index in 0..saved.len().max(initial.len()) {
            match (self.child(&index.to_string()), initial.get(index)) {
                (Some(child), at_index) if index < saved.len() => {
                    let matching = match id_key {
                        Some(id_key) => initial_by_id.get(&saved[index][id_key]).copied(),
                        None => at_index,
                    };
                    if let Some(matching) = matching {
                        child.fill(&mut saved[index], matching, 0);
                    }
                }
                (None, Some(item)) if index < saved.len() => saved[index] = item.clone(),
                (None, Some(item)) if index == saved.len() => saved.push(item.clone()),
                _ => {}
            }
        }
    }
}
