//! Feeds: what happened in one subtree, gathered for a patch listener or an undo manager.

use rustc_hash::{FxHashMap, FxHashSet};
use slotmap::SlotMap;
use smallvec::SmallVec;

use super::replay::successor;
use super::{Change, Facet, Locator, NodeId, Pin, Record, Tree};
use crate::data::Data;
use crate::patch::{MarkChange, Splice};
use crate::{Origin, Patch, PatchSet, Path, Snapshot};

slotmap::new_key_type! {
    pub(crate) struct FeedId;
}

#[derive(Default)]
pub(super) struct Feeds {
    feeds: SlotMap<FeedId, Feed>,
    by_node: FxHashMap<NodeId, SmallVec<[FeedId; 2]>>,
    /// What has happened since the last [`Tree::publish`].
    notes: Vec<(FeedId, Note)>,
    /// Feeds whose node has left the tree. They move to its successor, if one comes.
    stranded: FxHashSet<FeedId>,
}

struct Feed {
    locator: Locator,
    wants: Wants,
    ready: Vec<PatchSet>,
    /// Whether the last of `ready` is still being filled.
    filling: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wants {
    Patches,
    Records,
}

enum Note {
    Patch {
        forward: Patch,
        inverse: Patch,
    },
    /// An index into the journal.
    Record(usize),
}

impl Feeds {
    pub fn note_count(&self) -> usize {
        self.notes.len()
    }

    pub fn truncate_notes(&mut self, len: usize) {
        self.notes.truncate(len);
    }

    pub fn strand(&mut self, node: NodeId) {
        self.stranded.extend(self.by_node.get(&node).into_iter().flatten());
    }
}

impl Tree {
    pub fn open_feed(&mut self, node: NodeId, wants: Wants) -> FeedId {
        let feed = Feed { locator: self.locator(node), wants, ready: Vec::new(), filling: false };
        let id = self.feeds.feeds.insert(feed);
        self.hang_feed(id, node);
        id
    }

    pub fn close_feed(&mut self, id: FeedId) {
        self.unhang_feed(id);
        self.feeds.feeds.remove(id);
        self.feeds.stranded.remove(&id);
    }

    fn hang_feed(&mut self, id: FeedId, node: NodeId) {
        self.feeds.feeds[id].locator.node = node;
        self.feeds.by_node.entry(node).or_default().push(id);
        self.pin(Pin::Node(node));
    }

    fn unhang_feed(&mut self, id: FeedId) {
        let node = self.feeds.feeds[id].locator.node;
        let ids = self.feeds.by_node.entry(node).or_default();
        ids.retain(|other| *other != id);
        if ids.is_empty() {
            self.feeds.by_node.remove(&node);
        }
        self.unpin(Pin::Node(node));
    }

    pub fn take_patches(&mut self, id: FeedId) -> Vec<PatchSet> {
        std::mem::take(&mut self.feeds.feeds[id].ready)
    }

    /// The feeds that cover `node`, with the node that each hangs on.
    fn feeds_over(&self, node: NodeId, wants: Wants) -> SmallVec<[(FeedId, NodeId); 2]> {
        let mut found = SmallVec::new();
        let mut next = Some(node).filter(|_| !self.feeds.by_node.is_empty());
        while let Some(node) = next {
            let ids = self.feeds.by_node.get(&node).into_iter().flatten();
            found.extend(
                ids.filter(|&&id| self.feeds.feeds[id].wants == wants).map(|&id| (id, node)),
            );
            next =
                self[node].parent.as_ref().filter(|_| self[node].shown).map(|parent| parent.node);
        }
        found
    }

    pub(super) fn note_record(&mut self, node: NodeId, index: usize) {
        for (feed, _) in self.feeds_over(node, Wants::Records) {
            self.feeds.notes.push((feed, Note::Record(index)));
        }
    }

    /// Called just after `change`, while indexes in paths are still those that it left.
    pub(super) fn note_patches(&mut self, change: &Change) {
        for (feed, base) in self.feeds_over(change.node(), Wants::Patches) {
            if let Some((forward, inverse)) = self.patches_for(change, base) {
                self.feeds.notes.push((feed, Note::Patch { forward, inverse }));
            }
        }
    }

    fn patches_for(&mut self, change: &Change, base: NodeId) -> Option<(Patch, Patch)> {
        let node = change.node();
        let own_path = |tree: &Self| match &tree[node].parent {
            Some(place) if node != base => tree.path_below(base, place),
            _ => Path::root(),
        };
        Some(match change {
            Change::Put { place, old, new } => {
                let path = self.path_below(base, place);
                let [old, new] =
                    [old, new].map(|entry| entry.shown().map(|value| self.snapshot(value)));
                put_patches(path, old, new)?
            }
            &Change::Move { list, from, to } => {
                let (from, to) = self.moved_between(list, from, to);
                let [from, to] = [from, to].map(|index| own_path(self).join(index));
                (
                    Patch::Move { from: from.clone(), path: to.clone() },
                    Patch::Move { from: to, path: from },
                )
            }
            Change::Splice { at, removed, inserted, .. } => {
                let splice = Splice::new(
                    own_path(self),
                    *at,
                    removed.text.clone(),
                    inserted.text.clone(),
                    self[node].text().clone(),
                );
                (Patch::Splice(splice.clone()), Patch::Splice(splice.inverse()))
            }
            Change::Mark { at, len, name, old, new, .. } => {
                let mark = |value: &Data| {
                    Patch::Mark(MarkChange::new(
                        own_path(self),
                        *at..at + len,
                        name.clone(),
                        value.clone(),
                    ))
                };
                (mark(new), mark(old))
            }
            Change::Add { amount, .. } => {
                let total = self[node].total();
                let [old, new] =
                    [total - amount, total].map(|total| Some(self[node].shown_total(total)));
                put_patches(own_path(self), old, new)?
            }
            Change::Tags { .. } => return None,
        })
    }

    /// Hands the patches since last time to their listeners, as one set each. Returns the records
    /// for each undo manager.
    pub fn publish(&mut self, origin: Origin) -> Vec<(FeedId, Vec<Record>)> {
        self.rescue_feeds();
        let mut indexes = FxHashMap::<FeedId, Vec<usize>>::default();
        let mut filled = SmallVec::<[FeedId; 2]>::new();
        for (id, note) in self.feeds.notes.drain(..) {
            match (self.feeds.feeds.get_mut(id), note) {
                (None, _) => {}
                (Some(_), Note::Record(index)) => indexes.entry(id).or_default().push(index),
                (Some(feed), Note::Patch { forward, inverse }) => {
                    if !std::mem::replace(&mut feed.filling, true) {
                        feed.ready.push(PatchSet::new(origin));
                        filled.push(id);
                    }
                    if let Some(set) = feed.ready.last_mut() {
                        set.push(forward, inverse);
                    }
                }
            }
        }
        for id in filled {
            let feed = &mut self.feeds.feeds[id];
            feed.filling = false;
            if let Some(set) = feed.ready.last_mut() {
                set.finish();
            }
            self.touch(self.top, Facet::Feed(id));
        }
        indexes.into_iter().map(|(id, indexes)| (id, self.whole_moves(indexes))).collect()
    }

    /// The records at `indexes`, and the other half of any move across the edge of their subtree:
    /// undoing one half alone would lose the node.
    fn whole_moves(&self, indexes: Vec<usize>) -> Vec<Record> {
        let nodes_of = |record: &Record| match &record.change {
            Change::Put { old, new, .. } if record.undoable => [old.node(), new.node()],
            _ => [None; 2],
        };
        let nodes: FxHashSet<_> =
            indexes.iter().flat_map(|&index| nodes_of(&self.journal[index])).flatten().collect();
        let wanted = |(index, record): &(usize, &Record)| {
            indexes.binary_search(index).is_ok()
                || nodes_of(record).iter().flatten().any(|node| nodes.contains(node))
        };
        let completed = |(_, record): (usize, &Record)| {
            let took_id = record.removed_node().is_some_and(|node| successor(self, node).is_none());
            Record { took_id, ..record.clone() }
        };
        self.journal.iter().enumerate().filter(wanted).map(completed).collect()
    }

    fn rescue_feeds(&mut self) {
        if self.feeds.stranded.is_empty() {
            return;
        }
        for id in std::mem::take(&mut self.feeds.stranded) {
            let Feed { locator, wants, .. } = &self.feeds.feeds[id];
            let (old, wants) = (locator.node, *wants);
            match self.follow(locator, &mut |_, _| {}) {
                None => drop(self.feeds.stranded.insert(id)),
                Some(new) if new == old => {}
                Some(new) => {
                    self.unhang_feed(id);
                    self.hang_feed(id, new);
                    let [old, new] = [old, new]
                        .map(|node| (wants == Wants::Patches).then(|| self.snapshot_of(node)));
                    if old != new
                        && let Some((forward, inverse)) = put_patches(Path::root(), old, new)
                    {
                        self.feeds.notes.push((id, Note::Patch { forward, inverse }));
                    }
                }
            }
        }
    }
}

fn put_patches(path: Path, old: Option<Data>, new: Option<Data>) -> Option<(Patch, Patch)> {
    let add = |value| Patch::Add { path: path.clone(), value: Snapshot::new(value) };
    let replace = |value| Patch::Replace { path: path.clone(), value: Snapshot::new(value) };
    match (old, new) {
        (None, Some(new)) => Some((add(new), Patch::Remove { path })),
        (Some(old), None) => Some((Patch::Remove { path: path.clone() }, add(old))),
        (Some(old), Some(new)) => Some((replace(new), replace(old))),
        (None, None) => None,
    }
}
