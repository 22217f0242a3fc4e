//! Feeds: what happened in one subtree, gathered for a patch listener or an undo manager.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use slotmap::SlotMap;
use smallvec::SmallVec;

use super::replay::successor;
use super::{Change, Entry, Facet, Locator, Node, NodeId, Pin, Record, Tree};
use crate::value::data::Data;
use crate::value::patch::{MarkChange, Splice};
use crate::{Origin, Patch, PatchSet, Path, Snapshot};

slotmap::new_key_type! {
    pub(crate) struct FeedId;
}

#[derive(Default)]
pub(super) struct Feeds {
    feeds: SlotMap<FeedId, Feed>,
    by_node: FxHashMap<NodeId, SmallVec<[FeedId; 2]>>,
    /// How many there are for each [`Wants`].
    counts: [usize; 2],
    /// What has happened since the last [`Tree::publish`].
    notes: Vec<(FeedId, Note)>,
    /// Feeds whose node has left the tree. They move to its successor, if one comes.
    stranded: FxHashSet<FeedId>,
}

struct Feed {
    locator: Locator,
    wants: Wants,
    ready: VecDeque<PatchSet>,
    /// The patches since the last [`Tree::publish`].
    open: Option<PatchSet>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wants {
    Patches,
    Records,
}

#[derive(Clone, Copy)]
enum Note {
    /// One more in the feed's open set.
    Patch,
    /// An index into the journal.
    Record(usize),
}

impl Feeds {
    pub fn note_count(&self) -> usize {
        self.notes.len()
    }

    pub fn truncate_notes(&mut self, len: usize) {
        for (id, note) in self.notes.drain(len.min(self.notes.len())..) {
            if let (Some(feed), Note::Patch) = (self.feeds.get_mut(id), note) {
                feed.open.take_if(|set| !set.pop());
            }
        }
    }

    pub fn has_undo_managers(&self) -> bool {
        self.counts[Wants::Records as usize] > 0
    }

    #[inline]
    fn note_patch(&mut self, id: FeedId, forward: Patch, inverse: Patch) {
        self.feeds[id].open.get_or_insert_with(PatchSet::new).push(forward, inverse);
        self.notes.push((id, Note::Patch));
    }

    pub fn shrink_notes_to(&mut self, capacity: usize) {
        self.notes.shrink_to(capacity);
    }

    pub fn strand(&mut self, node: NodeId) {
        self.stranded.extend(self.by_node.get(&node).into_iter().flatten());
    }
}

impl Tree {
    pub fn open_feed(&mut self, node: NodeId, wants: Wants) -> FeedId {
        let feed = Feed { locator: self.locator(node), wants, ready: VecDeque::new(), open: None };
        let id = self.feeds.feeds.insert(feed);
        self.feeds.counts[wants as usize] += 1;
        self.hang_feed(id, node);
        id
    }

    pub fn close_feed(&mut self, id: FeedId) {
        self.unhang_feed(id);
        self.feeds.counts[self.feeds.feeds[id].wants as usize] -= 1;
        self.feeds.feeds.remove(id);
        self.feeds.stranded.remove(&id);
    }

    fn hang_feed(&mut self, id: FeedId, node: NodeId) {
        self.feeds.feeds[id].locator.node = node;
        self.feeds.by_node.entry(node).or_default().push(id);
        self[node].has_feeds = true;
        self.pin(Pin::Node(node));
    }

    fn unhang_feed(&mut self, id: FeedId) {
        let node = self.feeds.feeds[id].locator.node;
        let ids = self.feeds.by_node.entry(node).or_default();
        ids.retain(|other| *other != id);
        if ids.is_empty() {
            self.feeds.by_node.remove(&node);
            self[node].has_feeds = false;
        }
        self.unpin(Pin::Node(node));
    }

    /// The oldest set that is waiting, and how many are behind it.
    #[inline]
    pub fn next_patches(&mut self, id: FeedId) -> Option<(PatchSet, usize)> {
        let ready = &mut self.feeds.feeds[id].ready;
        ready.pop_front().map(|set| (set, ready.len()))
    }

    /// Calls `visit` with each feed that covers `node`, and the node that it hangs on.
    #[inline]
    fn each_feed_over(
        &mut self,
        mut node: NodeId,
        wants: Wants,
        mut visit: impl FnMut(&mut Self, FeedId, NodeId),
    ) {
        while self.feeds.counts[wants as usize] > 0 {
            let Node { has_feeds, shown, parent, .. } = &self[node];
            let parent = parent.as_ref().filter(|_| *shown).map(|parent| parent.node);
            if *has_feeds {
                for &feed in &SmallVec::<[FeedId; 2]>::from_slice(&self.feeds.by_node[&node]) {
                    if self.feeds.feeds[feed].wants == wants {
                        visit(self, feed, node);
                    }
                }
            }
            let Some(parent) = parent else { return };
            node = parent;
        }
    }

    #[inline]
    pub(super) fn note_record(&mut self, node: NodeId, index: usize) {
        self.each_feed_over(node, Wants::Records, |tree, feed, _| {
            tree.feeds.notes.push((feed, Note::Record(index)))
        });
    }

    /// Called just after `change`, while indexes in paths are still those that it left.
    #[inline]
    pub(super) fn note_patches(&mut self, change: &Change) {
        self.each_feed_over(change.node(), Wants::Patches, |tree, feed, base| {
            if let Some((forward, inverse)) = tree.patches_for(change, base) {
                tree.feeds.note_patch(feed, forward, inverse);
            }
        });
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
                let mut shown = |entry: &Entry| entry.shown().map(|value| self.snapshot(value));
                let old = shown(old);
                let new = shown(new);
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
        if !self.feeds.stranded.is_empty() {
            self.rescue_feeds();
        }
        if self.feeds.notes.is_empty() {
            return Vec::new();
        }
        let mut indexes = Vec::<(FeedId, Vec<usize>)>::new();
        for position in 0..self.feeds.notes.len() {
            let (id, note) = self.feeds.notes[position];
            match (self.feeds.feeds.get_mut(id), note) {
                (None, _) => {}
                (Some(_), Note::Record(index)) => {
                    match indexes.iter_mut().find(|(other, _)| *other == id) {
                        Some((_, indexes)) => indexes.push(index),
                        None => indexes.push((id, vec![index])),
                    }
                }
                (Some(feed), Note::Patch) => {
                    let Some(mut set) = feed.open.take() else { continue };
                    set.finish(origin);
                    feed.ready.push_back(set);
                    self.touch(self.top, Facet::Feed(id));
                }
            }
        }
        self.feeds.notes.clear();
        if indexes.is_empty() {
            return Vec::new();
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
        for id in std::mem::take(&mut self.feeds.stranded) {
            let Feed { locator, wants, .. } = &self.feeds.feeds[id];
            let old = locator.node;
            let wants = *wants;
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
                        self.feeds.note_patch(id, forward, inverse);
                    }
                }
            }
        }
    }
}

#[inline]
fn put_patches(path: Path, old: Option<Data>, new: Option<Data>) -> Option<(Patch, Patch)> {
    let add = |value| Patch::Add { path: path.clone(), value: Snapshot::new(value) };
    let replace = |path, value| Patch::Replace { path, value: Snapshot::new(value) };
    match (old, new) {
        (None, Some(new)) => Some((add(new), Patch::Remove { path })),
        (Some(old), None) => Some((Patch::Remove { path: path.clone() }, add(old))),
        (Some(old), Some(new)) => Some((replace(path.clone(), new), replace(path, old))),
        (None, None) => None,
    }
}
