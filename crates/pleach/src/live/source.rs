//! The first stage: the entries of one list, map or set.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use slotmap::Key as _;

use super::stage::{NonReentrant, Readers, RowId, Rows, Stage};
use crate::session::{AnyView, OnDrop, Session};
use crate::tree::{EntryChange, EntryLogId, Facet, Locator, NodeId, NodeTree, Slot, Value};
use crate::value::seq::Count;

/// How one kind of collection is read.
pub(super) struct CollectionKind<S> {
    pub content: fn(&Slot, &Value) -> S,
    pub compare_keys: fn(&str, &str) -> Ordering,
}

struct Source<S> {
    locator: Locator,
    log: EntryLogId,
    kind: CollectionKind<S>,
    state: NonReentrant<State>,
    readers: Readers,
    _closes_log: OnDrop,
}

#[derive(Default)]
struct State {
    /// The collection's node, or `None` while it is out of the tree.
    node: Option<NodeId>,
    rows: FxHashMap<RowId, (Slot, Value)>,
    by_slot: FxHashMap<Slot, RowId>,
    /// How many ids have been made for rows that are not nodes in a list.
    generated_ids: u64,
}

pub(super) fn stage<S: 'static>(collection: AnyView<'_>, kind: CollectionKind<S>) -> Stage<S> {
    let AnyView { session, node } = collection;
    let locator = session.tree().locator(node);
    let log = session.tree_mut().entry_logs().open();
    let _closes_log =
        OnDrop::new(session.shared, move |session| session.tree_mut().entry_logs().close(log));
    let source = Source {
        locator,
        log,
        kind,
        state: NonReentrant::default(),
        readers: Readers::default(),
        _closes_log,
    };
    Stage::new(session.shared, source, |source, session| Ok(source.update(session)))
}

impl<S> Source<S> {
    fn update(&self, session: &Session<'_>) -> bool {
        let node = session.read_tracked(|tree, depend| {
            tree.follow(&self.locator, depend).inspect(|&node| depend(node, Facet::Entries))
        });
        let changes = session.tree_mut().entry_logs().take(self.log, node);
        let tree = session.tree();
        let mut state = self.state.lock();
        if state.node != node {
            state.node = node;
            state.by_slot.clear();
            state.rows.clear();
        }
        let Some(changes) = changes else {
            let entries =
                node.into_iter().flat_map(|node| tree[node].entries()).map(|(slot, _)| slot);
            let slots: Vec<_> = entries.chain(state.by_slot.keys().cloned()).collect();
            state.refresh_slots(&tree, &slots, |_| {});
            self.readers.mark_all_changed();
            return true;
        };
        let mut slots = Vec::with_capacity(changes.len());
        let mut changed_rows = Vec::new();
        for change in changes {
            match change {
                EntryChange::Put(slot) => slots.push(slot),
                EntryChange::Move { from, to } => {
                    if let Some(displaced) = state.move_row(&Slot::Item(from), Slot::Item(to)) {
                        changed_rows.push(displaced);
                    }
                    slots.push(Slot::Item(to));
                }
            }
        }
        state.refresh_slots(&tree, &slots, |row| changed_rows.push(row));
        for &row in &changed_rows {
            self.readers.mark_changed(row, state.rows.len());
        }
        !changed_rows.is_empty()
    }
}

impl State {
    /// Moves a row to another slot. A list uses a freed slot again, so `to` may still have the row
    /// of a removed item. That row is then removed and returned.
    fn move_row(&mut self, from: &Slot, to: Slot) -> Option<RowId> {
        let displaced = self.by_slot.remove(&to);
        if let Some(row) = &displaced {
            self.rows.remove(row);
        }
        if let Some(row) = self.by_slot.remove(from) {
            self.rows.entry(row).and_modify(|(slot, _)| slot.clone_from(&to));
            self.by_slot.insert(to, row);
        }
        displaced
    }

    fn refresh_slots(&mut self, tree: &NodeTree, slots: &[Slot], mut on_change: impl FnMut(RowId)) {
        let node = self.node;
        let shown = |slot: &Slot| tree[node?].entry(slot).shown();
        // A node in a list keeps its row at any index. Any other row belongs to its slot.
        let node_row = |slot: &Slot, value: &Value| {
            let Slot::Item(_) = slot else { return None };
            value.node().map(|node| node.data().as_ffi())
        };
        // Removals come first, since a node may have left one of these slots for another.
        for slot in slots {
            let Some(&row) = self.by_slot.get(slot) else { continue };
            let old_node_row = node_row(slot, &self.rows[&row].1);
            if shown(slot).is_none_or(|value| node_row(slot, value) != old_node_row) {
                self.by_slot.remove(slot);
                self.rows.remove(&row);
                on_change(row);
            }
        }
        for slot in slots {
            let Some(value) = shown(slot) else { continue };
            let row = *self.by_slot.entry(slot.clone()).or_insert_with(|| {
                node_row(slot, value).unwrap_or_else(|| {
                    // These ids count down from the largest, so that none is a node's id.
                    self.generated_ids += 1;
                    RowId::MAX - self.generated_ids
                })
            });
            self.rows.insert(row, (slot.clone(), value.clone()));
            on_change(row);
        }
    }
}

impl<S> Rows<S> for Source<S> {
    fn len(&self) -> usize {
        self.state.lock().rows.len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        self.state.lock().rows.get(&row).map(|(slot, value)| (self.kind.content)(slot, value))
    }

    fn compare(&self, tree: &NodeTree, a: RowId, b: RowId) -> Ordering {
        let state = self.state.lock();
        let slot = |row| state.rows.get(&row).map(|(slot, _)| slot);
        match (slot(a), slot(b), state.node.and_then(|node| tree.get(node))) {
            (Some(Slot::Key(a)), Some(Slot::Key(b)), _) => (self.kind.compare_keys)(a, b),
            (Some(&Slot::Item(a)), Some(&Slot::Item(b)), Some(list)) => {
                list.items().index_of(a, Count::Shown).cmp(&list.items().index_of(b, Count::Shown))
            }
            _ => Ordering::Equal,
        }
    }

    fn in_order(&self, tree: &NodeTree) -> Vec<RowId> {
        let state = self.state.lock();
        let entries =
            state.node.and_then(|node| tree.get(node)).into_iter().flat_map(|node| node.entries());
        let mut rows: Vec<_> =
            entries.filter_map(|(slot, _)| state.by_slot.get_key_value(&slot)).collect();
        rows.sort_by(|a, b| match (a.0, b.0) {
            (Slot::Key(a), Slot::Key(b)) => (self.kind.compare_keys)(a, b),
            _ => Ordering::Equal,
        });
        rows.into_iter().map(|(_, &row)| row).collect()
    }

    fn readers(&self) -> &Readers {
        &self.readers
    }
}
