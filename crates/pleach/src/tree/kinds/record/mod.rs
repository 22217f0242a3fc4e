//! Structs and the variants of enums. Each is a map in the document, with a key for each field and up
//! to two tags: the variant's name and the model's.

mod edit;
mod receive;

pub(in crate::tree) use edit::{
    can_become, has_layout_of, id_cannot_change, reconcile, with_own_id, write_identity,
};
pub(crate) use edit::{complete, in_own_variant, out_of_variant};
pub(in crate::tree) use receive::{fill, receive_key, receive_renamed_field};

use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{Form, Layout, Shape};
use crate::tree::arena::{Arena, Body, Entry, Node, NodeId, Slot};
use crate::tree::read::layout;
use crate::value::data::{Data, Key};

/// The document gets a model's tags. They are not shown, so no reader is told.
#[derive(Debug, Clone)]
pub(crate) struct SetTags {
    pub node: NodeId,
    old: [bool; 2],
    new: [bool; 2],
}

impl SetTags {
    pub(in crate::tree) fn perform(&self, arena: &mut Arena) -> bool {
        set_stored_tags(arena, self.node, self.new);
        false
    }

    pub(in crate::tree) fn inverse(self) -> Self {
        Self { node: self.node, old: self.new, new: self.old }
    }
}

fn set_stored_tags(arena: &mut Arena, node: NodeId, stored: [bool; 2]) {
    if let Body::Record { tags, .. } = &mut arena.node_mut(node).body {
        *tags = stored;
    }
}

pub(in crate::tree) fn empty_body(Layout { record, variant }: Layout) -> Body {
    let fields = record.fields.iter().map(|_| Entry::default()).collect();
    Body::Record { record, variant, fields, tags: [false; 2] }
}

pub(in crate::tree) fn lay_out(
    data: &Data,
    shape: &'static Shape,
    profile: Profile,
) -> Option<Container> {
    let entries = if let Data::Object(members) = data {
        let layout = shape.layout(|key| members.get(key)).ok();
        let entry = |(key, value): (&Key, &Data)| {
            let field = layout
                .and_then(|Layout { record, .. }| record.fields.get(record.field_index(key)?));
            let raw = match field {
                Some(field) => layout::lay_out(value, field.shape.get(), profile),
                None => Raw::Plain(value.clone()),
            };
            (key.clone(), raw)
        };
        members.iter().map(entry).collect()
    } else if let (Form::Union(union), Data::Str(_)) = (&shape.form, data) {
        // A name alone stands for a variant with no fields.
        vec![(Key::new_static(union.tag), Raw::Plain(data.clone()))]
    } else {
        return None;
    };
    Some(Container::unwritten(Kind::Map, Content::Map(entries)))
}

/// The tags that the document has. A node that is no model has none.
pub(in crate::tree) fn stored_tags(node: &Node) -> impl Iterator<Item = (Key, Raw)> {
    let mut stored = [None; 2];
    if let Body::Record { record, variant, tags, .. } = node.body {
        for (which, tag) in node.shape.tags(Layout { record, variant }).into_iter().enumerate() {
            if tags[which] {
                stored[which] = tag;
            }
        }
    }
    stored.into_iter().flatten().map(tag_entry)
}

/// The tags that a copy in another document needs. A wrong name is kept in place of the right one.
pub(in crate::tree) fn tags_for_copy(node: &Node) -> impl Iterator<Item = (Key, Raw)> {
    let tags = node.layout().into_iter().flat_map(|layout| node.shape.tags(layout)).flatten();
    tags.filter(|(key, _)| !node.entry(&Slot::Key((*key).into())).stored).map(tag_entry)
}

fn tag_entry((key, name): (&'static str, &'static str)) -> (Key, Raw) {
    (Key::new_static(key), Raw::Plain(Data::Str(Key::new_static(name))))
}
