//! Immutable snapshots, cached per node so that an edit rebuilds only its own path.

use rustc_hash::FxHashSet;

use super::{Arena, Body, NodeId, Place, Slot, Value};
use crate::value::data::{Data, FEW, Key};
use crate::value::seq::{Count, ItemId};

pub(super) struct CachedSnapshot {
    data: Data,
    /// The parts of a large snapshot that are out of date.
    stale: Option<Box<FxHashSet<Slot>>>,
}

impl Arena {
    pub fn snapshot(&mut self, value: &Value) -> Data {
        match value {
            Value::Plain(data) => data.clone(),
            Value::Node(node) => self.snapshot_of(*node),
        }
    }

    pub fn snapshot_of(&mut self, id: NodeId) -> Data {
        let node = &mut self.nodes[id];
        match &node.body {
            // A text is not cached, since a second owner would make each keystroke copy part of it.
            Body::Text { text, .. } => return Data::Text(text.clone()),
            Body::Counter(total) => return node.shown_total(*total),
            Body::Top(_)
            | Body::Record { .. }
            | Body::Map { .. }
            | Body::List(_)
            | Body::Opaque => {}
        }
        let cached = match node.snapshot.take() {
            Some(mut cached) => {
                for slot in cached.stale.take().into_iter().flat_map(|stale| *stale) {
                    self.refresh_slot(id, &mut cached.data, slot);
                }
                cached
            }
            None => Box::new(CachedSnapshot { data: self.build_snapshot(id), stale: None }),
        };
        self.nodes[id].snapshot.insert(cached).data.clone()
    }

    /// The snapshot of what the entry at `place` shows.
    pub(in crate::tree) fn snapshot_at(&mut self, place: &Place) -> Option<Data> {
        let value = self.entry(place).shown()?.clone();
        Some(self.snapshot(&value))
    }

    /// The cached snapshot, if no part of it is out of date.
    pub(in crate::tree) fn fresh_snapshot(&self, node: NodeId) -> Option<&Data> {
        let cached = self[node].snapshot.as_ref()?;
        cached.stale.is_none().then_some(&cached.data)
    }

    /// The snapshot of a node that has entries, without the help of its own cache.
    pub(in crate::tree) fn build_snapshot(&mut self, id: NodeId) -> Data {
        let node = &self[id];
        let shape = node.shape;
        let layout = node.layout();
        let count = layout.map_or(node.len(), |layout| layout.record.fields.len());
        let mut shown = Vec::with_capacity(count);
        for (slot, entry) in node.entries() {
            if let Some(value) = entry.shown() {
                shown.push((slot, value.clone()));
            }
        }
        if matches!(node.body, Body::List(_)) {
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
        let tags = tags.map(|(key, name)| (Key::new_static(key), Data::Str(Key::new_static(name))));
        Data::Object(members.chain(tags).collect())
    }

    fn refresh_slot(&mut self, id: NodeId, snapshot: &mut Data, slot: Slot) {
        let place = id.at(slot);
        let value = self.snapshot_at(&place);
        match (snapshot, place.slot, value) {
            (Data::Object(members), Slot::Key(key), value) => members.set(key, value),
            (Data::Array(items), Slot::Item(item), Some(value)) => {
                let index = self[id].items().index_of(item, Count::Shown);
                items.change(|items| {
                    items.set(index, value);
                });
            }
            _ => {}
        }
    }

    /// A large collection keeps its snapshot and notes which part to redo. Any other drops it.
    pub(in crate::tree) fn outdate_snapshot(&mut self, id: NodeId, slot: Option<Slot>) {
        let node = &mut self.nodes[id];
        let len = node.len();
        let Some(cached) = &mut node.snapshot else { return };
        let stale_count = cached.stale.as_ref().map_or(0, |stale| stale.len());
        match slot {
            Some(slot) if len > FEW && stale_count < len / 2 => {
                cached.stale.get_or_insert_default().insert(slot);
            }
            _ => node.snapshot = None,
        }
    }

    /// Keeps a list's snapshot the right length when `item` has just been shown or hidden. A new
    /// item is filled in when it is next read.
    pub(in crate::tree) fn resize_snapshot(&mut self, list: NodeId, item: ItemId, is_shown: bool) {
        let node = &mut self.nodes[list];
        if node.snapshot.is_none() {
            return;
        }
        if node.len() <= FEW {
            node.snapshot = None;
            return;
        }
        let index = node.items().index_of(item, Count::Shown);
        if let Some(CachedSnapshot { data: Data::Array(items), .. }) = node.snapshot.as_deref_mut()
        {
            items.change(|items| {
                if is_shown {
                    items.insert(index, Data::Null);
                } else {
                    items.remove(index);
                }
            });
        }
    }

    /// Removes a tombstone. Its id may be used again, so the snapshot must forget it too.
    pub(in crate::tree) fn remove_tombstone(&mut self, list: NodeId, item: ItemId) {
        let list = &mut self.nodes[list];
        list.items_mut().remove(item);
        if let Some(CachedSnapshot { stale: Some(stale), .. }) = list.snapshot.as_deref_mut() {
            stale.remove(&Slot::Item(item));
        }
    }
}
