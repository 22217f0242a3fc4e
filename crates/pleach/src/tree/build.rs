//! Making entries and nodes from stored values.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::interpret::{Found, Shown};
use super::node::{Hidden, Reason};
use super::{Body, Entry, Mode, Node, NodeId, Place, Slot, Tree, Value};
use crate::Result;
use crate::document::{Content, Kind, Raw};
use crate::schema::{Form, Layout, any_shape};
use crate::value::data::{Data, MAX_DEPTH};
use crate::value::seq::{ItemId, Seq};

impl Tree {
    /// The entry for `place` if the document has `raw` there, or `None` for a field that it leaves
    /// with neither a value nor a default. A node already there is kept and brought up to date if it
    /// stands for the same thing.
    pub(super) fn entry_for(
        &mut self,
        place: &Place,
        raw: Option<&Raw>,
        depth: usize,
    ) -> Option<Entry> {
        if let (Some(field), Some(Raw::Plain(data))) = (self.field(place), raw)
            && field.shape.get().reads_as_is(data)
        {
            return Some(Entry::exact(Value::Plain(data.clone())));
        }
        let site = self.site(place, depth);
        let reading = raw.map(|raw| self.check_key(place).and_then(|()| site.read(raw)));
        let (shown, reason) = match reading {
            Some(Ok(reading)) => (Some(reading.shown), (!reading.exact).then_some(Reason::Source)),
            unread => {
                let default =
                    self.default_at(place).and_then(|default| site.read_default(&default).ok());
                if default.is_none()
                    && matches!(place.slot, Slot::Field(_))
                    && self.template_at(place).is_none()
                {
                    return None;
                }
                (default, unread.and_then(Result::err).map(Reason::Unfit))
            }
        };
        let value = shown.map(|shown| self.show(place, shown, depth));
        let hidden = raw.zip(reason).map(|(raw, reason)| {
            Box::new(Hidden { value: self.keep_unread(place, raw, depth), reason })
        });
        let entry = Entry { value, hidden, stored: raw.is_some(), masked: false };
        self.has_unwritten |= !entry.is_exact() && entry.node().is_some();
        Some(entry)
    }

    /// Whether the map that `place` is in, if it is in one, can have its key.
    pub(super) fn check_key(&self, place: &Place) -> Result<()> {
        match (&self[place.node].shape.form, &place.slot) {
            (Form::Map { is_key, .. }, Slot::Key(key)) if !is_key(key) => {
                Err(Data::Str(key.clone()).unexpected("a key of the map's type"))
            }
            _ => Ok(()),
        }
    }

    fn show(&mut self, place: &Place, shown: Shown<'_>, depth: usize) -> Value {
        let found = match shown {
            Shown::Plain(data) => return Value::Plain(data),
            Shown::Node(found) => found,
        };
        let reusable =
            (self.mode == Mode::Receiving).then(|| self.reusable(place, &found)).flatten();
        let Some(node) = reusable else { return Value::Node(self.build(place, &found, depth)) };
        self[node].parent = Some(place.clone());
        self.adopt(node, &found, depth);
        Value::Node(node)
    }

    /// The node in `place`, or one with the same id that was lately removed: on Yjs, that is what a
    /// move looks like.
    fn reusable(&self, place: &Place, found: &Found<'_>) -> Option<NodeId> {
        let id = found.id();
        let container = found.container.id.as_ref();
        let in_place = self.entry(place).node().filter(|&node| {
            let node = &self[node];
            let own_id = node.id();
            let same_container = container.is_some() && node.container.as_ref() == container;
            let permanent =
                matches!(place.slot, Slot::Field(_)) && self.shape_at(place).is_permanent();
            let anonymous = permanent || container.is_none() || node.container.is_none();
            let same_identity =
                if id.is_some() && own_id.is_some() { id == own_id } else { anonymous };
            node.can_adopt(found) && (same_container || same_identity || place.slot == Slot::Top)
        });
        let created = || {
            self.created.get(place).copied().filter(|&node| {
                let node = &self[node];
                container.is_some()
                    && node.parent.is_none()
                    && node.can_adopt(found)
                    && node.id() == id
            })
        };
        in_place.or_else(created).or_else(|| {
            let is_ancestor = |node| self.lineage(place).any(|above| above.node == node);
            self.with_id(id.as_ref()?).find(|&node| {
                self[node].parent.is_none() && self[node].can_adopt(found) && !is_ancestor(node)
            })
        })
    }

    /// Mirrors what the model does not read, so that it can be copied and read later.
    pub(super) fn keep_unread(&mut self, place: &Place, raw: &Raw, depth: usize) -> Value {
        Value::Node(match raw {
            Raw::Plain(data) => return Value::Plain(data.clone()),
            Raw::Container(container)
                if depth >= MAX_DEPTH
                    && matches!(container.content, Content::Map(_) | Content::List(_)) =>
            {
                self.nodes.insert(Node::new(
                    any_shape(),
                    Kind::Other,
                    Body::Opaque,
                    Some(place.clone()),
                ))
            }
            Raw::Container(container) => self.build(
                place,
                &Found { container: Cow::Borrowed(container), shape: any_shape(), layout: None },
                depth,
            ),
        })
    }

    pub(super) fn build(&mut self, place: &Place, found: &Found<'_>, depth: usize) -> NodeId {
        let container = &*found.container;
        let body = match (found.layout, &found.shape.form, &container.content) {
            (Some(Layout { record, variant }), ..) => Body::Record {
                record,
                variant,
                fields: record.fields.iter().map(|_| Entry::default()).collect(),
                tags: [false; 2],
            },
            (_, Form::List { .. }, _) | (_, _, Content::List(_)) => Body::List(Box::default()),
            (_, Form::Counter, _) | (_, _, Content::Counter(_)) => Body::Counter(0.0),
            (_, _, Content::Map(_)) => Body::Map { entries: BTreeMap::new(), shown: 0 },
            (_, _, Content::Text(text)) => Body::Text { text: text.clone(), track: None },
            (_, _, Content::Opaque) => Body::Opaque,
        };
        let node =
            self.nodes.insert(Node::new(found.shape, container.kind, body, Some(place.clone())));
        self.set_container(node, container.id.clone());
        match &self[node].body {
            Body::List(_) => self.fill_list(node, found, depth + 1),
            Body::Text { .. } | Body::Opaque => {}
            _ => self.fill(node, container, depth + 1, &mut |tree, place, entry| {
                tree.install(&place, entry)
            }),
        }
        if matches!(self[node].body, Body::Counter(_)) {
            self[node].body = Body::Counter(self.stored_total(node, container));
        }
        node
    }

    fn fill_list(&mut self, list: NodeId, found: &Found<'_>, depth: usize) {
        let (items, rejects) = self.list_content(list, &found.container, depth);
        let place = |index: usize| list.at(Slot::Item(index as ItemId));
        let mut entries: Vec<_> = (items.iter().enumerate())
            .map(|(index, raw)| self.entry_for(&place(index), Some(raw), depth).unwrap_or_default())
            .collect();

        let mut seen = FxHashSet::default();
        for (index, entry) in entries.iter_mut().enumerate() {
            let id = entry
                .node()
                .filter(|_| !self.index.contested.is_empty())
                .and_then(|node| self[node].id());
            entry.masked =
                id.is_some_and(|id| self.index.contested.contains(&id) && !seen.insert(id));
            let place = place(index);
            self.index(&place, self.index_keys(&place, entry));
            entry
                .nodes()
                .for_each(|node| self.tie(node, &place, entry.shown() == Some(&Value::Node(node))));
        }
        self[list].body = Body::List(Box::new(Seq::from_values(entries)));

        for (key, raw, error) in rejects {
            let place = list.key(key);
            let entry = Entry::hiding(self.keep_unread(&place, raw, depth), Reason::Unfit(error));
            self.install(&place, entry);
        }
    }
}

impl Node {
    pub(super) fn can_adopt(&self, found: &Found<'_>) -> bool {
        let same_body = matches!(
            (&self.body, &found.container.content),
            (Body::Map { .. }, Content::Map(_))
                | (Body::List(_), Content::List(_))
                | (Body::Text { .. }, Content::Text(_))
                | (Body::Counter(_), Content::Counter(_))
        );
        self.shape.is(found.shape)
            && self.layout().map(|layout| layout.variant)
                == found.layout.map(|layout| layout.variant)
            && (same_body || !matches!(self.shape.form, Form::Any))
    }
}
