//! Making a subtree equal to a value, keeping every node that the value still has.

use super::{Editor, Input};
use crate::schema::Shape;
use crate::tree::apply::Mutator;
use crate::tree::arena::{Body, Entry, Node, NodeId, Place, Value, gone};
use crate::tree::change::Cause;
use crate::tree::kinds::{counter, list, map, record, text};
use crate::value::data::Data;
use crate::{ErrorKind, Result};

impl Editor<'_> {
    /// `data` is complete and of the right shape.
    pub fn reconcile(&mut self, place: &Place, data: &Data) -> Result<()> {
        self.ensure_writable(place.node)?;
        let entry = self.entry(place);
        match entry.value {
            // Equal texts can have different marks.
            Some(Value::Plain(ref old)) if old == data && !matches!(data, Data::Text(_)) => Ok(()),
            Some(Value::Node(node)) if can_become(&self[node], data) => {
                if entry.masked {
                    let shown = Entry { masked: false, ..entry.clone() };
                    self.put(place.clone(), shown, Cause::Bookkeeping);
                    self.tree.rereads.add_if_root(&self.tree.arena, node);
                }
                self.reconcile_node(node, data)
            }
            Some(Value::Node(node))
                if self.is_fixed(place)
                    && record::has_layout_of(&self[node], data)
                    && self[node].id().is_some() =>
            {
                Err(record::id_cannot_change(self, node))
            }
            _ => {
                self.replace(place, Input::Data(data.clone()))?;
                if let Some(node) = self.entry(place).node() {
                    self.tree.rereads.add_if_root(&self.tree.arena, node);
                }
                Ok(())
            }
        }
    }

    /// Like [`Editor::reconcile`], for a node that must stay itself if it has an id. `data` is a value
    /// of `shape`, which may be a struct that the node wraps or has flattened into it.
    pub fn reconcile_keeping_id(&mut self, node: NodeId, data: Data, shape: &Shape) -> Result<()> {
        self.ensure_writable(node)?;
        let place = self[node].parent.clone().ok_or_else(gone)?;
        let data = record::in_own_variant(self, node, data, shape);
        let id = self[node].id();
        if id.is_some() && self[node].shape.id_in(&data) != id {
            return Err(record::id_cannot_change(self, node));
        }
        self.reconcile(&place, &data)
    }

    /// Makes the tree equal to what a merge gave, which may break checks or repeat ids. The root keeps
    /// its id.
    pub fn become_merged(&mut self, mut data: Data) -> Result<()> {
        let root = self.root();
        let id_place = self.entry(&root).node().and_then(|node| self.id_field_of(node));
        if let Data::Object(members) = &mut data
            && let Some(field) = id_place.and_then(|place| self.field(&place))
        {
            members.set(field.key.into(), None);
        }
        self.reconcile(&root, &record::with_own_id(self, &root, data))?;
        self.accept_as_merged();
        Ok(())
    }

    /// The node can become `data`.
    pub(super) fn reconcile_node(&mut self, node: NodeId, data: &Data) -> Result<()> {
        // A snapshot shares its unchanged parts with the tree's own.
        match (self.fresh_snapshot(node), data) {
            (Some(Data::Object(own)), Data::Object(new)) if own.is_same(new) => return Ok(()),
            (Some(Data::Array(own)), Data::Array(new)) if own.is_same(new) => return Ok(()),
            _ => {}
        }
        match (&self[node].body, data) {
            (&Body::Record { record, .. }, _) => {
                record::reconcile(self, node, &record.fields, data)
            }
            (Body::Map { .. }, Data::Object(members)) => map::reconcile(self, node, members),
            (Body::List(_), Data::Array(items)) => list::reconcile(self, node, items),
            (Body::Text { .. }, _) => text::reconcile(self, node, data),
            (Body::Counter(_), _) => counter::reconcile(self, node, data),
            (Body::Map { .. } | Body::List(_) | Body::Top(_) | Body::Opaque, _) => {
                Err(self.error_in(node, ErrorKind::WrongType, "it does not fit here"))
            }
        }
    }
}

/// Whether `node` can be changed into `data`, so that it need not be replaced.
pub fn can_become(node: &Node, data: &Data) -> bool {
    match node.body {
        Body::Record { .. } => record::can_become(node, data),
        Body::Map { .. } => matches!(data, Data::Object(_)),
        Body::List(_) => matches!(data, Data::Array(_)),
        Body::Text { .. } => matches!(data, Data::Text(_) | Data::Str(_)),
        Body::Counter(total) => counter::can_become(total, data),
        Body::Top(_) | Body::Opaque => false,
    }
}
