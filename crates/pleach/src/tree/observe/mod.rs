//! Who must hear of which change. Each part only gathers, and its readers come for what it has.

mod entry_logs;
mod feeds;
mod presence;

pub(crate) use entry_logs::{EntryChange, EntryLogId, EntryLogs, backlog_limit};
pub(crate) use feeds::{FeedId, FeedKind, Feeds, PatchPair, RecordIndexes, put_patches};
pub use presence::Source;
pub(crate) use presence::{PresenceChange, PresenceLog};

use crate::tree::arena::{Facet, Node, NodeId};

/// The facets that have changed and that some reader depends on. The session tells the graph.
#[derive(Default)]
pub(crate) struct Invalidations(Vec<(NodeId, Facet)>);

impl Invalidations {
    #[inline]
    pub fn add(&mut self, id: NodeId, node: &Node, facet: Facet) {
        if node.is_observed(facet) {
            self.0.push((id, facet));
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    #[inline]
    pub fn drain(&mut self, mut report: impl FnMut(NodeId, Facet)) {
        for &(node, facet) in &self.0 {
            report(node, facet);
        }
        self.0.clear();
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.0.shrink_to(capacity);
    }
}
