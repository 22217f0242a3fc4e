//! Which entries of a collection have changed, kept for the live views over it.

use rustc_hash::FxHashMap;
use slotmap::SlotMap;
use smallvec::SmallVec;

use crate::tree::arena::{Arena, NodeId, Slot};
use crate::value::seq::ItemId;

slotmap::new_key_type! {
    pub(crate) struct EntryLogId;
}

#[derive(Default)]
pub(crate) struct EntryLogs {
    logs: SlotMap<EntryLogId, EntryLog>,
    by_node: FxHashMap<NodeId, SmallVec<[EntryLogId; 1]>>,
}

#[derive(Default)]
struct EntryLog {
    node: Option<NodeId>,
    /// It is `None` once looking at every entry would be less work.
    changes: Option<Vec<EntryChange>>,
}

#[derive(Clone)]
pub(crate) enum EntryChange {
    Put(Slot),
    Move { from: ItemId, to: ItemId },
}

/// How many changes to keep for a reader of `len` things that has not asked for them.
pub(crate) fn backlog_limit(len: usize) -> usize {
    2 * len + 64
}

impl EntryLogs {
    pub fn open(&mut self) -> EntryLogId {
        self.logs.insert(EntryLog::default())
    }

    pub fn close(&mut self, id: EntryLogId) {
        self.take(id, None);
        self.logs.remove(id);
    }

    /// What has happened in `node` since the last call, or `None` if that is not known. The log then
    /// follows `node`. The reader must depend on [`Facet::Entries`].
    pub fn take(&mut self, id: EntryLogId, node: Option<NodeId>) -> Option<Vec<EntryChange>> {
        let fresh = EntryLog { node, changes: Some(Vec::new()) };
        let old = std::mem::replace(self.logs.get_mut(id)?, fresh);
        if old.node == node {
            return old.changes;
        }
        if let Some(old_node) = old.node
            && let Some(ids) = self.by_node.get_mut(&old_node)
        {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.by_node.remove(&old_node);
            }
        }
        if let Some(node) = node {
            self.by_node.entry(node).or_default().push(id);
        }
        None
    }

    pub(in crate::tree) fn add(&mut self, arena: &Arena, node: NodeId, change: EntryChange) {
        let limit = backlog_limit(arena[node].len());
        for &id in self.by_node.get(&node).into_iter().flatten() {
            let log = &mut self.logs[id];
            match &mut log.changes {
                Some(changes) if changes.len() < limit => changes.push(change.clone()),
                _ => log.changes = None,
            }
        }
    }
}
