//! Feeds: what happened in one subtree, gathered as patches or as records of the journal.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use slotmap::{Key as _, SlotMap};
use smallvec::SmallVec;

use super::Invalidations;
use crate::tree::arena::{Arena, Facet, Locator, NodeId, Pin};
use crate::value::data::Data;
use crate::{Origin, Patch, PatchSet, Path, Snapshot};

slotmap::new_key_type! {
    pub(crate) struct FeedId;
}

/// What a feed gathers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FeedKind {
    /// The patches of every change, for a listener.
    Patches,
    /// The undoable records of this store's edits.
    Records,
}

/// A patch, and the patch that takes it back.
pub(crate) struct PatchPair {
    pub forward: Patch,
    pub inverse: Patch,
}

/// The records of one edit that one feed covers, as ascending indexes into the journal.
pub(crate) struct RecordIndexes {
    pub feed: FeedId,
    pub indexes: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Feeds {
    feeds: SlotMap<FeedId, Feed>,
    by_node: FxHashMap<NodeId, SmallVec<[FeedId; 2]>>,
    /// How many feeds there are of each [`FeedKind`].
    counts: [usize; 2],
    /// What has happened since the last [`Feeds::publish`].
    unpublished: Vec<(FeedId, Event)>,
    /// Feeds whose node has left the tree. Each moves to a copy of its node, if one comes.
    detached: FxHashSet<FeedId>,
    /// The changes that are being made are kept out of every feed of records.
    skips_records: bool,
}

struct Feed {
    locator: Locator,
    kind: FeedKind,
    published: VecDeque<PatchSet>,
    /// The patches since the last [`Feeds::publish`].
    open: Option<PatchSet>,
}

#[derive(Clone, Copy)]
enum Event {
    /// The feed's open set has one more patch.
    Patch,
    /// The feed covers the record at this index of the journal.
    Record(usize),
}

impl FeedId {
    /// What a reader of this feed's patches depends on.
    #[inline]
    pub fn facet(self) -> Facet {
        Facet::Feed(self.to_number())
    }

    #[inline]
    pub fn to_number(self) -> u64 {
        self.data().as_ffi()
    }
}

impl Feeds {
    pub fn open(&mut self, arena: &mut Arena, node: NodeId, kind: FeedKind) -> FeedId {
        let feed =
            Feed { locator: arena.locator(node), kind, published: VecDeque::new(), open: None };
        let id = self.feeds.insert(feed);
        self.counts[kind as usize] += 1;
        self.add_to_node(arena, id, node);
        id
    }

    pub fn close(&mut self, arena: &mut Arena, id: FeedId) {
        self.remove_from_node(arena, id);
        self.counts[self.feeds[id].kind as usize] -= 1;
        self.feeds.remove(id);
        self.detached.remove(&id);
    }

    fn add_to_node(&mut self, arena: &mut Arena, id: FeedId, node: NodeId) {
        self.feeds[id].locator.node = node;
        self.by_node.entry(node).or_default().push(id);
        arena.node_mut(node).has_feeds = true;
        arena.pin(Pin::Node(node));
    }

    fn remove_from_node(&mut self, arena: &mut Arena, id: FeedId) {
        let node = self.feeds[id].locator.node;
        let ids = self.by_node.entry(node).or_default();
        ids.retain(|other| *other != id);
        if ids.is_empty() {
            self.by_node.remove(&node);
            arena.node_mut(node).has_feeds = false;
        }
        arena.unpin(Pin::Node(node));
    }

    #[inline]
    pub fn has_any(&self, kind: FeedKind) -> bool {
        self.counts[kind as usize] > 0
    }

    #[inline]
    pub fn skips_records(&self) -> bool {
        self.skips_records
    }

    /// Returns what it was before.
    pub fn set_skips_records(&mut self, skips: bool) -> bool {
        std::mem::replace(&mut self.skips_records, skips)
    }

    /// How many published sets a feed has.
    #[inline]
    pub fn waiting_count(&self, id: FeedId) -> usize {
        self.feeds[id].published.len()
    }

    /// Takes the oldest published set.
    #[inline]
    pub fn next_patches(&mut self, id: FeedId) -> Option<PatchSet> {
        self.feeds[id].published.pop_front()
    }

    /// Gives the record at `index` of the journal, which changed `node`, to the feeds that cover it.
    #[inline]
    pub fn add_record(&mut self, arena: &Arena, node: NodeId, index: usize) {
        if !self.has_any(FeedKind::Records) {
            return;
        }
        let mut next = nearest_with_feeds(arena, Some(node));
        while let Some(base) = next {
            for &id in &self.by_node[&base] {
                if self.feeds[id].kind == FeedKind::Records {
                    self.unpublished.push((id, Event::Record(index)));
                }
            }
            next = nearest_with_feeds(arena, showing_parent(arena, base));
        }
    }

    /// Gives patches to each feed that covers `node`. `make` is given the node that the feed is on,
    /// where the paths are to start.
    #[inline]
    pub fn add_patches(
        &mut self,
        arena: &mut Arena,
        node: NodeId,
        mut make: impl FnMut(&mut Arena, NodeId) -> Option<PatchPair>,
    ) {
        if !self.has_any(FeedKind::Patches) {
            return;
        }
        let mut next = nearest_with_feeds(arena, Some(node));
        while let Some(base) = next {
            for &id in &self.by_node[&base] {
                if self.feeds[id].kind == FeedKind::Patches
                    && let Some(patches) = make(arena, base)
                {
                    self.feeds[id].push(patches);
                    self.unpublished.push((id, Event::Patch));
                }
            }
            next = nearest_with_feeds(arena, showing_parent(arena, base));
        }
    }

    pub fn note_detached(&mut self, node: NodeId) {
        self.detached.extend(self.by_node.get(&node).into_iter().flatten());
    }

    #[inline]
    pub fn unpublished_count(&self) -> usize {
        self.unpublished.len()
    }

    /// Takes back what has been added since there were `count` unpublished events.
    pub fn truncate_unpublished(&mut self, count: usize) {
        let count = count.min(self.unpublished.len());
        for (id, event) in self.unpublished.drain(count..) {
            if let (Some(feed), Event::Patch) = (self.feeds.get_mut(id), event) {
                feed.pop();
            }
        }
    }

    /// Hands the patches since last time to their readers, as one set each. Returns what the feeds of
    /// records have gathered.
    pub fn publish(
        &mut self,
        arena: &mut Arena,
        invalidations: &mut Invalidations,
        origin: Origin,
    ) -> Vec<RecordIndexes> {
        if !self.detached.is_empty() {
            self.move_detached_feeds(arena);
        }
        let mut records = Vec::<RecordIndexes>::new();
        for &(id, event) in &self.unpublished {
            let Some(feed) = self.feeds.get_mut(id) else { continue };
            match event {
                Event::Record(index) => match records.iter_mut().find(|other| other.feed == id) {
                    Some(gathered) => gathered.indexes.push(index),
                    None => records.push(RecordIndexes { feed: id, indexes: vec![index] }),
                },
                Event::Patch => {
                    let Some(mut set) = feed.open.take() else { continue };
                    set.finish(origin);
                    feed.published.push_back(set);
                    invalidations.add(arena.top(), &arena[arena.top()], id.facet());
                }
            }
        }
        self.unpublished.clear();
        records
    }

    fn move_detached_feeds(&mut self, arena: &mut Arena) {
        for id in std::mem::take(&mut self.detached) {
            let old = self.feeds[id].locator.node;
            let Some(new) = arena.follow(&self.feeds[id].locator, &mut |_, _| {}) else {
                self.detached.insert(id);
                continue;
            };
            if new == old {
                continue;
            }
            self.remove_from_node(arena, id);
            self.add_to_node(arena, id, new);
            if self.feeds[id].kind != FeedKind::Patches {
                continue;
            }
            let old = arena.snapshot_of(old);
            let new = arena.snapshot_of(new);
            if old != new
                && let Some(patches) = put_patches(Path::root(), Some(old), Some(new))
            {
                self.feeds[id].push(patches);
                self.unpublished.push((id, Event::Patch));
            }
        }
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.unpublished.shrink_to(capacity);
    }
}

impl Feed {
    #[inline]
    fn push(&mut self, patches: PatchPair) {
        self.open.get_or_insert_with(PatchSet::new).push(patches.forward, patches.inverse);
    }

    fn pop(&mut self) {
        let Some(set) = &mut self.open else { return };
        let has_more = set.pop();
        if !has_more {
            self.open = None;
        }
    }
}

/// The nearest node at or above `next` that has feeds, and whose subtree shows it.
#[inline]
fn nearest_with_feeds(arena: &Arena, mut next: Option<NodeId>) -> Option<NodeId> {
    while let Some(node) = next
        && !arena[node].has_feeds
    {
        next = showing_parent(arena, node);
    }
    next
}

#[inline]
fn showing_parent(arena: &Arena, node: NodeId) -> Option<NodeId> {
    arena[node].showing_parent().map(|parent| parent.node)
}

/// The patches for a place that held `old` and now holds `new`.
#[inline]
pub(crate) fn put_patches(path: Path, old: Option<Data>, new: Option<Data>) -> Option<PatchPair> {
    let add = |path, value| Patch::Add { path, value: Snapshot::new(value) };
    let replace = |path, value| Patch::Replace { path, value: Snapshot::new(value) };
    Some(match (old, new) {
        (None, Some(new)) => {
            PatchPair { forward: add(path.clone(), new), inverse: Patch::Remove { path } }
        }
        (Some(old), None) => {
            PatchPair { forward: Patch::Remove { path: path.clone() }, inverse: add(path, old) }
        }
        (Some(old), Some(new)) => {
            PatchPair { forward: replace(path.clone(), new), inverse: replace(path, old) }
        }
        (None, None) => return None,
    })
}
