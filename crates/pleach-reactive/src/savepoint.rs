//! Undoing writes so that effects never notice them.

use crate::Error;
use crate::graph::{Graph, NodeId, Role, State};
use crate::scope::Scope;
use crate::value::Value;

/// A point that the graph can go back to. Effects wait until every savepoint has ended.
#[must_use]
pub struct Savepoint {
    journal_len: usize,
    clock: u64,
}

/// What a node was before it got a new version.
pub(crate) struct JournalEntry {
    node: NodeId,
    version: u64,
    value: Option<Value>,
    error: Option<Error>,
}

impl Graph {
    /// Gives `node` a new version. Hands `value` back unless a savepoint needs it.
    #[inline]
    pub(crate) fn advance(
        &mut self,
        node: NodeId,
        value: Option<Value>,
        error: Option<Error>,
    ) -> Option<Value> {
        let next = self.tick();
        let version = std::mem::replace(&mut self[node].version, next);
        if self.savepoints == 0 {
            return value;
        }
        self.journal.push(JournalEntry { node, version, value, error });
        None
    }

    /// Puts back the entry that was just taken off the journal. `clock` is that of the savepoint.
    fn restore(&mut self, saved: &mut JournalEntry, clock: u64) {
        let keeps_topics = self.journal.len() < self.topics_kept;
        self.topics_kept = self.topics_kept.min(self.journal.len());
        let node = &mut self[saved.node];
        if keeps_topics && matches!(node.role, Role::Topic(_)) {
            return;
        }
        // A topic made after the savepoint may never have stood for the data that is now back.
        if saved.version > clock && !matches!(node.role, Role::Signal) {
            return;
        }
        node.version = saved.version;
        std::mem::swap(&mut node.value, &mut saved.value);
        std::mem::swap(&mut node.error, &mut saved.error);
        if node.compute.is_some() {
            // The node's links are those of the abandoned run, so it must run again. Its old value
            // is put back so that an equal result wakes no reader.
            node.state = State::Stale;
            self.queue_if_eager(saved.node);
        }
        self.mark_readers(saved.node);
    }
}

impl Scope<'_> {
    /// Starts a batch that can be rolled back.
    #[inline]
    pub fn savepoint(&self) -> Savepoint {
        let mut graph = self.graph();
        graph.savepoints += 1;
        Savepoint { journal_len: graph.journal.len(), clock: graph.clock }
    }

    /// Keeps everything written since `savepoint`.
    pub fn keep(&self, _savepoint: Savepoint) {
        let mut graph = self.graph();
        graph.savepoints -= 1;
        if graph.savepoints > 0 {
            return;
        }
        graph.topics_kept = 0;
        if graph.journal.iter().all(|saved| saved.value.is_none() && saved.error.is_none()) {
            graph.journal.clear();
            return;
        }
        drop(graph);
        while self.pop_journal(|graph| graph.savepoints == 0).is_some() {}
    }

    /// Puts signals and versions back. The host must have restored its own data first, reporting
    /// those changes like any others.
    pub fn roll_back(&self, savepoint: Savepoint) {
        while let Some(mut saved) = self.pop_journal(|g| g.journal.len() > savepoint.journal_len) {
            self.graph().restore(&mut saved, savepoint.clock);
        }
        self.graph().savepoints -= 1;
    }

    /// Puts signals back, and leaves the host's data as changed.
    pub(crate) fn roll_back_signals(&self, savepoint: Savepoint) {
        self.keep_topics();
        self.roll_back(savepoint);
    }

    /// Says that the host's data has changed permanently, whatever is rolled back later.
    #[inline]
    pub fn keep_topics(&self) {
        let mut graph = self.graph();
        graph.topics_kept = graph.journal.len();
    }

    // Entries are taken one at a time, because dropping a user's value may call back into the
    // graph.
    fn pop_journal(&self, wanted: impl Fn(&Graph) -> bool) -> Option<JournalEntry> {
        let mut graph = self.graph();
        if wanted(&graph) { graph.journal.pop() } else { None }
    }
}
