//! Making entries and nodes from stored values. An edit's values are laid out first, and then built
//! in the same way.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::Result;
use crate::document::{Content, Kind, Raw};
use crate::schema::{Form, any_shape};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Body, Entry, Hidden, Node, NodeId, Place, Reason, Slot, Value};
use crate::tree::kinds::{counter, list, map, record};
use crate::tree::read::defaults;
use crate::tree::read::interpret::{Found, Reading, Shown, Site, check_key};
use crate::value::data::MAX_DEPTH;

/// Puts an entry in its place.
pub type PutEntry<M> = fn(&mut M, Place, Entry);

/// The [`PutEntry`] for a node that is being built, which nobody can be watching.
fn put_silently<M: Mutator>(mutator: &mut M, place: Place, entry: Entry) {
    mutator.applier().install(&place, entry);
}

/// The entry for `place` if the document has `raw` there. It gives `None` for a field that is left
/// with neither a value nor a default.
pub fn entry_for(
    mutator: &mut impl Mutator,
    place: &Place,
    raw: Option<&Raw>,
    depth: usize,
) -> Option<Entry> {
    if let (Some(field), Some(Raw::Plain(data))) = (mutator.field(place), raw)
        && field.shape.get().reads_as_is(data)
    {
        return Some(Entry::exact(Value::Plain(data.clone())));
    }
    let site = Site::at(mutator, place, depth);
    let reading = raw.map(|raw| check_key(mutator, place).and_then(|()| site.read(raw)));
    let (shown, reason) = match reading {
        Some(Ok(Reading { shown, exact: true })) => (Some(shown), None),
        Some(Ok(Reading { shown, exact: false })) => (Some(shown), Some(Reason::Source)),
        unread => {
            let default = defaults::default_at(mutator, place);
            let default = default.and_then(|default| site.read_default(&default).ok());
            let is_field = matches!(place.slot, Slot::Field(_));
            if default.is_none() && is_field && defaults::template_at(mutator, place).is_none() {
                return None;
            }
            (default, unread.and_then(Result::err).map(Reason::Unfit))
        }
    };
    let value = shown.map(|shown| value_for(mutator, place, shown, depth));
    let hidden = raw.zip(reason).map(|(raw, reason)| {
        Box::new(Hidden { value: unread_value(mutator, place, raw, depth), reason })
    });
    let entry = Entry { value, hidden, stored: raw.is_some(), masked: false };
    if !entry.is_exact() && entry.node().is_some() {
        mutator.tree_mut().mapping.note_unwritten();
    }
    Some(entry)
}

fn value_for(mutator: &mut impl Mutator, place: &Place, shown: Shown<'_>, depth: usize) -> Value {
    match shown {
        Shown::Plain(data) => Value::Plain(data),
        Shown::Node(found) => match mutator.reuse_node(place, &found, depth) {
            Some(node) => Value::Node(node),
            None => Value::Node(new_node(mutator, place, &found, depth)),
        },
    }
}

/// An entry that shows nothing, and keeps `raw` for `reason`. With no `raw` it is vacant.
pub fn unread_entry(
    mutator: &mut impl Mutator,
    place: &Place,
    raw: Option<&Raw>,
    reason: Reason,
    depth: usize,
) -> Entry {
    match raw {
        Some(raw) => Entry::hiding(unread_value(mutator, place, raw, depth), reason),
        None => Entry::default(),
    }
}

/// Mirrors what the model does not read, so that it can be copied and read later.
fn unread_value(mutator: &mut impl Mutator, place: &Place, raw: &Raw, depth: usize) -> Value {
    let container = match raw {
        Raw::Plain(data) => return Value::Plain(data.clone()),
        Raw::Container(container) => &**container,
    };
    let has_children = match container.content {
        Content::Map(_) | Content::List(_) => true,
        Content::Text(_) | Content::Counter(_) | Content::Opaque => false,
    };
    if has_children && depth >= MAX_DEPTH {
        let opaque = Node::new(any_shape(), Kind::Other, Body::Opaque, Some(place.clone()));
        return Value::Node(mutator.arena_mut().insert(opaque));
    }
    let found = Found { container: Cow::Borrowed(container), shape: any_shape(), layout: None };
    Value::Node(new_node(mutator, place, &found, depth))
}

/// A new node that mirrors `found`. It knows `place`, but the caller puts it there.
pub fn new_node(
    mutator: &mut impl Mutator,
    place: &Place,
    found: &Found<'_>,
    depth: usize,
) -> NodeId {
    let container = &*found.container;
    let node = Node::new(found.shape, container.kind, empty_body(found), Some(place.clone()));
    let node = mutator.arena_mut().insert(node);
    mutator.tree_mut().set_container(node, container.id.clone());
    let depth = depth + 1;
    match mutator[node].body {
        Body::Record { .. } => record::fill(mutator, node, container, depth, put_silently),
        Body::Map { .. } => map::fill(mutator, node, container, depth, put_silently),
        Body::List(_) => list::fill(mutator, node, container, depth),
        Body::Counter(_) => counter::fill(mutator, node, container, depth, put_silently),
        Body::Text { .. } | Body::Opaque | Body::Top(_) => {}
    }
    node
}

/// The model decides the kind of node. Where there is none, the container does.
fn empty_body(found: &Found<'_>) -> Body {
    if let Some(layout) = found.layout {
        return record::empty_body(layout);
    }
    match found.shape.form {
        Form::List { .. } => return Body::List(Box::default()),
        Form::Counter => return Body::Counter(0.0),
        Form::Map { .. } | Form::Text | Form::Any => {}
        // These have a layout, or are never nodes.
        Form::Record(_) | Form::Union(_) | Form::Leaf(_) | Form::Option(_) | Form::Alias(_) => {}
    }
    match &found.container.content {
        Content::Map(_) => Body::Map { entries: BTreeMap::new(), shown: 0 },
        Content::List(_) => Body::List(Box::default()),
        Content::Text(text) => Body::Text { text: text.clone(), track: None },
        Content::Counter(_) => Body::Counter(0.0),
        Content::Opaque => Body::Opaque,
    }
}
