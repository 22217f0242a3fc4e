//! Which entries of a collection have changed, kept for the live views over it.

use rustc_hash::FxHashMap;
use slotmap::SlotMap;
use smallvec::SmallVec;

use super::{Facet, NodeId, Slot, Tree};
use crate::value::seq::ItemId;

slotmap::new_key_type! {
    pub(crate) struct LogId;
}

#[derive(Default)]
pub(super) struct Logs {
    logs: SlotMap<LogId, Log>,
    by_node: FxHashMap<NodeId, SmallVec<[LogId; 1]>>,
}

#[derive(Default)]
struct Log {
    node: Option<NodeId>,
    /// `None` once looking at every entry would be less work.
    shifts: Option<Vec<Shift>>,
}

#[derive(Clone)]
pub(crate) enum Shift {
    Put(Slot),
    Move { from: ItemId, to: ItemId },
}

/// How many changes to keep for a reader of `len` things that has not asked for them.
pub(crate) fn backlog_limit(len: usize) -> usize {
    2 * len + 64
}

impl Tree {
    pub fn open_log(&mut self) -> LogId {
        self.logs.logs.insert(Log::default())
    }

    pub fn close_log(&mut self, id: LogId) {
        self.take_shifts(id, None);
        self.logs.logs.remove(id);
    }

    /// What has happened in `node` since the last call, or `None` if that is not known. The reader
    /// must depend on [`Facet::Shifts`].
    pub fn take_shifts(&mut self, id: LogId, node: Option<NodeId>) -> Option<Vec<Shift>> {
        let Logs { logs, by_node } = &mut self.logs;
        let old = std::mem::replace(logs.get_mut(id)?, Log { node, shifts: Some(Vec::new()) });
        if old.node == node {
            return old.shifts;
        }
        if let Some(left) = old.node
            && let Some(ids) = by_node.get_mut(&left)
        {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                by_node.remove(&left);
            }
        }
        node.into_iter().for_each(|node| by_node.entry(node).or_default().push(id));
        None
    }

    #[inline]
    pub(super) fn note_shift(&mut self, node: NodeId, shift: impl Fn() -> Shift) {
        if self[node].observed.get() & Facet::Shifts.bit() == 0 {
            return;
        }
        let limit = backlog_limit(self[node].len());
        for &id in self.logs.by_node.get(&node).into_iter().flatten() {
            let shifts = &mut self.logs.logs[id].shifts;
            shifts.take_if(|shifts| shifts.len() >= limit);
            shifts.iter_mut().for_each(|shifts| shifts.push(shift()));
        }
        self.touch(node, Facet::Shifts);
    }
}
