//! From the mirror back to containers, with everything that the model does not read.

use slotmap::Key as _;

use super::layout::lay_out;
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::tree::arena::{Body, NodeId, Place, Value};
use crate::tree::kinds::{counter, list, record};
use crate::tree::node_tree::NodeTree;
use crate::value::data::{Data, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Result};

/// What the document has at `place`.
pub fn export_entry(tree: &NodeTree, place: &Place) -> Option<Raw> {
    Some(match tree.entry(place).stored()? {
        Value::Plain(data) => Raw::Plain(data.clone()),
        Value::Node(node) => export_node(tree, *node).into(),
    })
}

/// The container that a node mirrors.
pub fn export_node(tree: &NodeTree, id: NodeId) -> Container {
    let node = &tree[id];
    let stored = node.entries().filter_map(|(slot, _)| {
        let place = id.at(slot);
        Some((export_entry(tree, &place)?, place))
    });
    let content = match &node.body {
        Body::Text { text, .. } => Content::Text(text.clone()),
        Body::Counter(total) if node.kind == Kind::Counter => Content::Counter(*total),
        Body::List(_) if !node.is_keyed() => Content::List(stored.map(|(raw, _)| raw).collect()),
        Body::Record { .. } | Body::Map { .. } | Body::List(_) | Body::Counter(_) => {
            let entries = stored.map(|(raw, place)| (tree.stored_key(&place), raw));
            Content::Map(entries.chain(record::stored_tags(node)).collect())
        }
        Body::Opaque | Body::Top(_) => Content::Opaque,
    };
    Container { id: node.container.clone(), kind: node.kind, content, node: Some(id.data()) }
}

/// What is at `place`, laid out for another document. Defaults are written out, since they may differ
/// there.
pub(crate) fn transcribe(tree: &mut NodeTree, place: &Place, profile: Profile) -> Option<Raw> {
    let entry = tree.entry(place).clone();
    Some(match entry.stored() {
        Some(Value::Node(node)) => transcribe_node(tree, *node, profile),
        Some(Value::Plain(data)) => Raw::Plain(data.clone()),
        None => {
            let default = tree.snapshot(entry.value.as_ref()?);
            lay_out(&default, tree.shape_at(place), profile)
        }
    })
}

pub fn transcribe_node(tree: &mut NodeTree, id: NodeId, profile: Profile) -> Raw {
    let mut children = Vec::new();
    for place in tree.places_in(id) {
        if let Some(raw) = transcribe(tree, &place, profile) {
            children.push((place, raw));
        }
    }
    let node = &tree[id];
    match &node.body {
        Body::Record { .. } | Body::Map { .. } => {
            let entries = children.into_iter().map(|(place, raw)| (tree.stored_key(&place), raw));
            let entries = entries.chain(record::tags_for_copy(node)).collect();
            Container::unwritten(Kind::Map, Content::Map(entries)).into()
        }
        Body::List(_) => list::transcribe(tree, id, children, profile).into(),
        Body::Text { text, .. } => lay_out(&Data::Text(text.clone()), node.shape, profile),
        Body::Counter(_) => counter::transcribe(node, profile),
        Body::Opaque | Body::Top(_) => Raw::opaque(),
    }
}

/// Makes sure that a copy of `container` can be written at `depth` with nothing lost.
pub(crate) fn ensure_copyable(container: &Container, depth: usize) -> Result<()> {
    let uncopyable = || {
        let cause = "it would be copied, and holds a shared type that cannot be";
        Error::new(ErrorKind::Unsupported, cause)
    };
    let ensure_child = |raw: &Raw| match raw {
        Raw::Plain(_) => Ok(()),
        Raw::Container(child) => ensure_copyable(child, depth + 1),
    };
    match &container.content {
        Content::Opaque => Err(uncopyable()),
        Content::Text(text) if text.embeds_shared_type() => Err(uncopyable()),
        Content::Text(_) | Content::Counter(_) => Ok(()),
        Content::Map(_) | Content::List(_) if depth >= MAX_DEPTH => Err(too_deep()),
        Content::Map(entries) => {
            for (_, raw) in entries {
                ensure_child(raw)?;
            }
            Ok(())
        }
        Content::List(items) => {
            for raw in items {
                ensure_child(raw)?;
            }
            Ok(())
        }
    }
}
