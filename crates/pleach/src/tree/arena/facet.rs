//! The parts of a node that a reader can depend on.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::NodeId;

/// Is told each facet that a lookup depended on.
pub(crate) type DependOn<'a> = dyn FnMut(NodeId, Facet) + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Facet {
    Field(usize),
    /// One key of a map, by its hash.
    Key(u64),
    /// A map's keys, or a list's items in order.
    Members,
    Len,
    /// Any entry of a collection, for a reader whose entry log says which.
    Entries,
    /// Anything in the subtree.
    Deep,
    /// Whether the node is in the tree, and under which parent.
    Presence,

    // The rest are about the whole tree, and are kept on the top node.
    /// Which nodes have the id with this hash.
    Id(u64),
    /// Which references name the id with this hash.
    Referrers(u64),
    Problems,
    /// The presence log has a new entry.
    PresenceLog,
    /// The feed with this key has patches waiting.
    Feed(u64),
    /// State that is kept outside the tree, under a key that its owner chooses.
    External(u64),
}

impl Facet {
    pub fn hash_of(key: &str) -> u64 {
        FxBuildHasher.hash_one(key)
    }

    /// The facet for one key of a map.
    pub fn key(key: &str) -> Self {
        Self::Key(Self::hash_of(key))
    }

    /// The kind of facet, and which one of that kind.
    #[inline]
    pub fn parts(self) -> (u8, u64) {
        match self {
            Self::Key(hash) => (0, hash),
            Self::Members => (1, 0),
            Self::Len => (2, 0),
            Self::Deep => (3, 0),
            Self::Presence => (4, 0),
            Self::Id(hash) => (5, hash),
            Self::Referrers(hash) => (6, hash),
            Self::Problems => (7, 0),
            Self::Feed(key) => (8, key),
            Self::PresenceLog => (9, 0),
            Self::External(key) => (10, key),
            Self::Entries => (11, 0),
            // Fields share the twenty bits that are left.
            Self::Field(index) => (12 + (index % 20) as u8, index as u64),
        }
    }

    /// Its bit in [`Node::observed`](super::Node::observed).
    #[inline]
    pub fn bit(self) -> u32 {
        1 << self.parts().0
    }
}
