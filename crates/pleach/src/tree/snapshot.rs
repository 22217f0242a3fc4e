//! Immutable snapshots, cached per node so that an edit rebuilds only its own path.

use super::node::Cached;
use super::{Body, NodeId, Slot, Tree, Value};
use crate::value::data::{Data, FEW, Key};
use crate::value::seq::{Count, ItemId};

impl Tree {
    pub fn snapshot(&mut self, value: &Value) -> Data {
        match value {
            Value::Plain(data) => data.clone(),
            Value::Node(node) => self.snapshot_of(*node),
        }
    }

    pub fn snapshot_of(&mut self, id: NodeId) -> Data {
        let node = &mut self[id];
        let cached = match (&node.body, node.snapshot.take()) {
            // Not cached: a second owner would make each keystroke copy part of the rope.
            (Body::Text { text, .. }, _) => return Data::Text(text.clone()),
            (Body::Counter(total), _) => return node.shown_total(*total),
            (_, Some(mut cached)) => {
                for slot in cached.stale.take().into_iter().flat_map(|stale| *stale) {
                    self.refresh(id, &mut cached.data, slot);
                }
                cached
            }
            (_, None) => Box::new(Cached { data: self.take_snapshot(id), stale: None }),
        };
        self[id].snapshot.insert(cached).data.clone()
    }

    pub(super) fn take_snapshot(&mut self, id: NodeId) -> Data {
        let node = &self[id];
        let shape = node.shape;
        let layout = node.layout();
        let is_list = matches!(node.body, Body::List(_));
        let shown: Vec<_> = node
            .entries()
            .filter_map(|(slot, entry)| Some((slot, entry.shown()?.clone())))
            .collect();
        if is_list {
            return Data::Array(shown.iter().map(|(_, value)| self.snapshot(value)).collect());
        }
        let members = shown.into_iter().map(|(slot, value)| {
            let key = match (slot, layout) {
                (Slot::Field(index), Some(layout)) => {
                    Key::new_static(layout.record.fields[index].key)
                }
                (Slot::Key(key), _) => key,
                _ => Key::default(),
            };
            (key, self.snapshot(&value))
        });
        let tags = layout.into_iter().flat_map(|layout| shape.tags(layout)).flatten();
        Data::Object(
            members
                .chain(
                    tags.map(|(key, name)| {
                        (Key::new_static(key), Data::Str(Key::new_static(name)))
                    }),
                )
                .collect(),
        )
    }

    fn refresh(&mut self, id: NodeId, snapshot: &mut Data, slot: Slot) {
        let value = self[id].entry(&slot).shown().cloned().map(|value| self.snapshot(&value));
        match (snapshot, slot, value) {
            (Data::Object(members), Slot::Key(key), value) => members.set(key, value),
            (Data::Array(items), Slot::Item(item), Some(value)) => {
                let index = self[id].items().index_of(item, Count::Shown);
                items.change(|items| drop(items.set(index, value)));
            }
            _ => {}
        }
    }

    /// A large collection keeps its snapshot and notes which part to redo.
    pub(super) fn outdate_snapshot(&mut self, id: NodeId, slot: Option<Slot>) {
        let node = &mut self[id];
        let len = node.len();
        let Some(Cached { stale, .. }) = node.snapshot.as_deref_mut() else { return };
        match slot {
            Some(slot) if len > FEW && stale.as_ref().map_or(0, |stale| stale.len()) < len / 2 => {
                stale.get_or_insert_default().insert(slot);
            }
            _ => node.snapshot = None,
        }
    }

    /// Keeps a list's snapshot the right length. The new item is filled in when it is next read.
    pub(super) fn shift_snapshot(&mut self, list: NodeId, item: ItemId, had: bool, has: bool) {
        let node = &mut self[list];
        if had == has || node.snapshot.is_none() {
            return;
        }
        if node.len() <= FEW {
            node.snapshot = None;
            return;
        }
        let index = node.items().index_of(item, Count::Shown);
        if let Some(Cached { data: Data::Array(items), .. }) = node.snapshot.as_deref_mut() {
            items.change(|items| {
                if has { items.insert(index, Data::Null) } else { drop(items.remove(index)) }
            });
        }
    }
}
