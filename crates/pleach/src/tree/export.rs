//! From the mirror back to containers, with everything that the model does not read.

use std::borrow::Cow;

use super::interpret::Found;
use super::lay_out::{counter, lay_out, list};
use super::{Body, Cause, Entry, Mode, NodeId, Place, Slot, Tree, Value, order};
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{Form, Layout};
use crate::value::data::{Data, Key, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Result};

impl Tree {
    pub(super) fn export_entry(&self, place: &Place) -> Option<Raw> {
        Some(match self.entry(place).stored()? {
            Value::Plain(data) => Raw::Plain(data.clone()),
            Value::Node(node) => self.export(*node).into(),
        })
    }

    pub(super) fn export(&self, id: NodeId) -> Container {
        let node = &self[id];
        let stored = node.entries().filter_map(|(slot, _)| {
            let place = id.at(slot);
            Some((self.export_entry(&place)?, place))
        });
        let content = match &node.body {
            Body::Text { text, .. } => Content::Text(text.clone()),
            Body::Counter(total) if node.kind == Kind::Counter => Content::Counter(*total),
            Body::List(_) if !node.is_keyed() => {
                Content::List(stored.map(|(raw, _)| raw).collect())
            }
            Body::Opaque | Body::Top(_) => Content::Opaque,
            _ => Content::Map(
                stored
                    .map(|(raw, place)| (self.key_in_document(&place), raw))
                    .chain(self.stored_tags(id))
                    .collect(),
            ),
        };
        Container {
            id: node.container.clone(),
            kind: node.kind,
            content,
            node: Some(slotmap::Key::data(&id)),
        }
    }

    pub(super) fn key_in_document(&self, place: &Place) -> Key {
        match place.slot {
            Slot::Item(_) => self.id_at(place).unwrap_or_default(),
            _ => self.stored_key(place),
        }
    }

    fn stored_tags(&self, id: NodeId) -> impl Iterator<Item = (Key, Raw)> {
        let tags = match self[id].body {
            Body::Record { record, variant, tags, .. } => {
                Some(self[id].shape.tags(Layout { record, variant }).into_iter().zip(tags))
            }
            _ => None,
        };
        tags.into_iter().flatten().filter_map(|(tag, stored)| tag.filter(|_| stored)).map(tag_entry)
    }

    /// The ids in defaults may derive from where a node is, so a copy has them written out.
    pub(super) fn keep_derived_ids(&mut self, node: NodeId) {
        let places: Vec<_> = self[node].entries().map(|(slot, _)| node.at(slot)).collect();
        for place in places {
            let entry = self.entry(&place);
            let child = entry.node();
            let stored = entry.stored;
            let exact = entry.is_exact();
            if !exact && self.template_at(&place).is_some_and(|(_, has_ids)| has_ids) {
                if stored {
                    // What the document has is kept, so the default cannot be written over it.
                    self.keep_ids_beside(&place);
                    self.unsettled.push(place);
                    continue;
                }
                self.put(
                    place.clone(),
                    Entry { stored: true, ..self.entry(&place).clone() },
                    Cause::Upkeep,
                );
                child.into_iter().for_each(|child| self.write_identity(child, false));
            }
            if let Some(child) = child.filter(|_| self.entry(&place).is_exact()) {
                self.keep_derived_ids(child);
            }
        }
    }

    /// What is at `place`, laid out for another document. Defaults are written out, since they may
    /// differ there.
    pub fn transcribe(&mut self, place: &Place, profile: Profile) -> Option<Raw> {
        let entry = self.entry(place).clone();
        Some(match entry.stored() {
            Some(Value::Node(node)) => self.transcribe_node(*node, profile),
            Some(Value::Plain(data)) => Raw::Plain(data.clone()),
            None => lay_out(&self.snapshot(entry.value.as_ref()?), self.shape_at(place), profile),
        })
    }

    /// Gives the nodes that undo may put back the layout of the document that is now bound.
    pub fn lay_out_removed_nodes(&mut self) {
        let is_removed = |tree: &Self, node| tree[node].parent.is_none() && node != tree.top;
        for node in self.nodes.keys().filter(|&node| is_removed(self, node)).collect::<Vec<_>>() {
            let Raw::Container(container) = self.transcribe_node(node, self.profile()) else {
                self[node].body = Body::Opaque;
                continue;
            };
            let found = Found {
                container: Cow::Borrowed(&*container),
                shape: self[node].shape,
                layout: self[node].layout(),
            };
            self.in_mode(Mode::Receiving, |tree| tree.adopt(node, &found, 0));
        }
    }

    fn transcribe_node(&mut self, id: NodeId, profile: Profile) -> Raw {
        let places: Vec<_> = self[id].entries().map(|(slot, _)| id.at(slot)).collect();
        let mut children: Vec<_> = places
            .into_iter()
            .filter_map(|place| Some((self.transcribe(&place, profile)?, place)))
            .collect();
        let node = &self[id];
        let container = match &node.body {
            Body::Opaque | Body::Top(_) => return Raw::opaque(),
            Body::Text { text, .. } => {
                return lay_out(&Data::Text(text.clone()), node.shape, profile);
            }
            Body::Counter(total)
                if profile.native_types || matches!(node.shape.form, Form::Counter) =>
            {
                counter(*total, profile)
            }
            Body::Counter(total) => return Raw::Plain(Data::number(*total)),
            Body::List(_) => {
                let id_of = |place: &Place| match &place.slot {
                    Slot::Key(key) => Some(key.clone()),
                    _ => self.id_at(place),
                };
                let ids: Vec<_> = children.iter().map(|(_, place)| id_of(place)).collect();
                for (raw, _) in children.iter_mut().filter(|_| node.is_keyed()) {
                    if let Raw::Container(item) = raw {
                        item.set(order::KEY, None);
                    }
                }
                list(
                    children.into_iter().map(|(raw, _)| raw).collect(),
                    ids.into_iter(),
                    node.shape,
                    profile,
                )
            }
            Body::Record { .. } | Body::Map { .. } => {
                let tags =
                    node.layout().into_iter().flat_map(|layout| node.shape.tags(layout)).flatten();
                let tags = tags
                    .filter(|(key, _)| !node.entry(&Slot::Key((*key).into())).stored)
                    .map(tag_entry);
                let entries =
                    children.into_iter().map(|(raw, place)| (self.stored_key(&place), raw));
                Container::unwritten(Kind::Map, Content::Map(entries.chain(tags).collect()))
            }
        };
        container.into()
    }
}

/// Makes sure that a copy of `container` can be written at `depth` with nothing lost.
pub(crate) fn ensure_copyable(container: &Container, depth: usize) -> Result<()> {
    let uncopyable = || {
        Error::new(
            ErrorKind::Unsupported,
            "it would be copied, and holds a shared type that cannot be",
        )
    };
    let child =
        |raw: &Raw| raw.as_container().map_or(Ok(()), |child| ensure_copyable(child, depth + 1));
    match &container.content {
        Content::Opaque => Err(uncopyable()),
        Content::Text(text) if text.embeds_shared_type() => Err(uncopyable()),
        Content::Text(_) | Content::Counter(_) => Ok(()),
        _ if depth >= MAX_DEPTH => Err(too_deep()),
        Content::Map(entries) => entries.iter().try_for_each(|(_, raw)| child(raw)),
        Content::List(items) => items.iter().try_for_each(child),
    }
}

pub(super) fn tag_entry((key, name): (&'static str, &'static str)) -> (Key, Raw) {
    (Key::new_static(key), Raw::Plain(Data::Str(Key::new_static(name))))
}
