//! The first stage: the entries of one list, map or set.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use slotmap::Key as _;

use super::stage::{Guarded, Outlets, RowId, Rows, Stage};
use crate::model::view::AnyView;
use crate::store::{OnDrop, Session};
use crate::tree::{Facet, Locator, LogId, NodeId, Shift, Slot, Tree, Value};
use crate::value::seq::Count;

/// How one kind of collection is read.
pub(super) struct Reading<S> {
    pub content: fn(&Slot, &Value) -> S,
    pub compare_keys: fn(&str, &str) -> Ordering,
}

struct Source<S> {
    locator: Locator,
    log: LogId,
    reading: Reading<S>,
    state: Guarded<State>,
    outlets: Outlets,
    _closes_log: OnDrop,
}

#[derive(Default)]
struct State {
    /// `None` while the collection is out of the tree.
    node: Option<NodeId>,
    rows: FxHashMap<RowId, (Slot, Value)>,
    by_slot: FxHashMap<Slot, RowId>,
    /// How many rows have been made for what is not a node in a list.
    counted: u64,
}

pub(super) fn stage<S: 'static>(collection: AnyView<'_>, reading: Reading<S>) -> Stage<S> {
    let AnyView { session, node } = collection;
    let locator = session.tree().locator(node);
    let log = session.tree_mut().open_log();
    let _closes_log = OnDrop::new(session.shared, move |session| session.tree_mut().close_log(log));
    let (state, outlets) = Default::default();
    Stage::new(
        session.shared,
        Source { locator, log, reading, state, outlets, _closes_log },
        |source, session| Ok(source.update(session)),
    )
}

impl<S> Source<S> {
    fn update(&self, session: &Session<'_>) -> bool {
        let node = session.look(|tree, track| {
            tree.follow(&self.locator, track).inspect(|&node| track(node, Facet::Shifts))
        });
        let shifts = session.tree_mut().take_shifts(self.log, node);
        let tree = session.tree();
        let mut state = self.state.lock();
        if std::mem::replace(&mut state.node, node) != node {
            state.by_slot.clear();
            state.rows.clear();
        }
        let Some(shifts) = shifts else {
            let entries =
                node.into_iter().flat_map(|node| tree[node].entries()).map(|(slot, _)| slot);
            let slots: Vec<_> = entries.chain(state.by_slot.keys().cloned()).collect();
            state.look_again(&tree, &slots, |_| {});
            self.outlets.tell_all();
            return true;
        };
        let mut slots = Vec::with_capacity(shifts.len());
        let mut touched = Vec::new();
        for shift in shifts {
            slots.push(match shift {
                Shift::Put(slot) => slot,
                Shift::Move { from, to } => {
                    touched.extend(state.move_row(&Slot::Item(from), Slot::Item(to)));
                    Slot::Item(to)
                }
            });
        }
        state.look_again(&tree, &slots, |row| touched.push(row));
        touched.iter().for_each(|&row| self.outlets.tell(row, state.rows.len()));
        !touched.is_empty()
    }
}

impl State {
    /// Returns the row that still had the position `to`, from before that was last freed.
    fn move_row(&mut self, from: &Slot, to: Slot) -> Option<RowId> {
        let displaced = self.by_slot.remove(&to).inspect(|row| drop(self.rows.remove(row)));
        if let Some(row) = self.by_slot.remove(from) {
            self.rows.entry(row).and_modify(|(slot, _)| slot.clone_from(&to));
            self.by_slot.insert(to, row);
        }
        displaced
    }

    fn look_again(&mut self, tree: &Tree, slots: &[Slot], mut touched: impl FnMut(RowId)) {
        let node = self.node;
        let shown = |slot: &Slot| tree[node?].entry(slot).shown();
        // A node in a list is its own row wherever it stands. Anything else is known by its place.
        let own_row = |slot: &Slot, value: &Value| {
            value.node().filter(|_| matches!(slot, Slot::Item(_))).map(|node| node.data().as_ffi())
        };
        // Removals first, since a node may have left one of these places for another.
        for slot in slots {
            let Some(&row) = self.by_slot.get(slot) else { continue };
            let was = own_row(slot, &self.rows[&row].1);
            if shown(slot).is_none_or(|value| own_row(slot, value) != was) {
                self.by_slot.remove(slot);
                self.rows.remove(&row);
                touched(row);
            }
        }
        for (slot, value) in slots.iter().filter_map(|slot| Some((slot, shown(slot)?))) {
            let row = *self.by_slot.entry(slot.clone()).or_insert_with(|| {
                own_row(slot, value).unwrap_or_else(|| {
                    // From the far end, where no node's id is.
                    self.counted += 1;
                    RowId::MAX - self.counted
                })
            });
            self.rows.insert(row, (slot.clone(), value.clone()));
            touched(row);
        }
    }
}

impl<S> Rows<S> for Source<S> {
    fn len(&self) -> usize {
        self.state.lock().rows.len()
    }

    fn get(&self, row: RowId) -> Option<S> {
        self.state.lock().rows.get(&row).map(|(slot, value)| (self.reading.content)(slot, value))
    }

    fn compare(&self, tree: &Tree, a: RowId, b: RowId) -> Ordering {
        let state = self.state.lock();
        let slot = |row| state.rows.get(&row).map(|(slot, _)| slot);
        match (slot(a), slot(b), state.node.and_then(|node| tree.get(node))) {
            (Some(Slot::Key(a)), Some(Slot::Key(b)), _) => (self.reading.compare_keys)(a, b),
            (Some(&Slot::Item(a)), Some(&Slot::Item(b)), Some(list)) => {
                list.items().index_of(a, Count::Shown).cmp(&list.items().index_of(b, Count::Shown))
            }
            _ => Ordering::Equal,
        }
    }

    fn in_order(&self, tree: &Tree) -> Vec<RowId> {
        let state = self.state.lock();
        let entries =
            state.node.and_then(|node| tree.get(node)).into_iter().flat_map(|node| node.entries());
        let mut rows: Vec<_> =
            entries.filter_map(|(slot, _)| state.by_slot.get_key_value(&slot)).collect();
        rows.sort_by(|a, b| match (a.0, b.0) {
            (Slot::Key(a), Slot::Key(b)) => (self.reading.compare_keys)(a, b),
            _ => Ordering::Equal,
        });
        rows.into_iter().map(|(_, &row)| row).collect()
    }

    fn outlets(&self) -> &Outlets {
        &self.outlets
    }
}
