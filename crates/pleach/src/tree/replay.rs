//! Making recorded changes again, by identity, in a tree that has changed since. This is both undo
//! and the second run of an edit that a remote change overtook.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::change::{Characters, MarkedIds};
use super::moved_since::moved_since;
use super::{Cause, Change, Entry, NodeId, Pin, Place, Record, Slot, Tree, Value};
use crate::value::data::{Data, Key};
use crate::value::seq::ItemId;
use crate::value::text::CharIds;
use crate::{ErrorKind, Marks, Path, Result, Text};

#[derive(Default)]
pub(crate) struct Replay {
    /// Undo leaves alone what someone has changed since. An overtaken edit overwrites it, as any
    /// later edit would.
    yields: bool,
    /// For a recorded node, the copy of it that was taken out in its place.
    stand_ins: FxHashMap<NodeId, NodeId>,
    /// Nodes that must not be put back: a peer has removed them, or has brought their id back.
    lost: FxHashSet<NodeId>,
    /// Nodes whose move is not undone, because someone has moved or removed them since.
    moved_since: FxHashSet<NodeId>,
    /// Where a change could not be made.
    skipped: Vec<Path>,
}

impl Replay {
    /// Takes `records` back, and returns where it could not.
    pub fn undo(tree: &mut Tree, records: Vec<Record>) -> Result<Vec<Path>> {
        let removed =
            records.iter().filter(|record| record.took_id).filter_map(Record::removed_node);
        let returned: FxHashSet<_> =
            removed.filter(|&node| successor(tree, node).is_some()).collect();
        let mut replay =
            Self { yields: true, moved_since: moved_since(tree, &records), ..Self::default() };
        for record in records.into_iter().rev() {
            // If a later edit of this step brought the id back, it has gone again by now.
            replay.lost.extend(
                record
                    .removed_node()
                    .filter(|&node| returned.contains(&node) && successor(tree, node).is_some()),
            );
            replay.run(tree, Record { change: record.change.inverse(), ..record })?;
        }
        replay.skipped.sort();
        replay.skipped.dedup();
        Ok(replay.skipped)
    }

    /// Makes the change if it still can be made, and otherwise notes where it was.
    fn run(&mut self, tree: &mut Tree, record: Record) -> Result<()> {
        let Record { change, cause, .. } = record;
        let mark = tree.mark();
        let recorded = change.node();
        let path = match &change {
            Change::Put {
                place: place @ Place { slot: Slot::Field(_) | Slot::Key(_), .. },
                ..
            } => Some(place.clone()),
            _ => None,
        };
        let made = match self.make(tree, change, cause) {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::DuplicateId | ErrorKind::Unsupported | ErrorKind::OutOfRange
                ) =>
            {
                tree.roll_back(mark);
                false
            }
            made => made?,
        };
        if !made {
            self.skipped
                .push(path.map_or_else(|| tree.path_of(recorded), |place| tree.path(&place)));
        }
        Ok(())
    }

    fn make(&mut self, tree: &mut Tree, change: Change, cause: Cause) -> Result<bool> {
        let recorded = change.node();
        let Some(node) = successor(tree, recorded) else {
            if let Change::Put { old, .. } = &change {
                self.lost.extend(old.node());
            }
            return Ok(false);
        };
        match change {
            Change::Put { place, old, new } => self.put(tree, node.at(place.slot), old, new, cause),
            Change::Move { list, from, to } => self.move_item(tree, list, from, to),
            Change::Splice { removed, inserted, .. } => {
                splice(tree, node, &removed.ids, &inserted).map(|()| true)
            }
            Change::Mark { ids, name, old, new, .. } => {
                self.mark(tree, node, &ids, &name, &old, &new)
            }
            Change::Add { amount, .. } => tree.add(node, amount).map(|()| true),
            Change::Tags { .. } => Ok(true),
        }
    }

    fn put(
        &mut self,
        tree: &mut Tree,
        recorded: Place,
        old: Entry,
        mut new: Entry,
        cause: Cause,
    ) -> Result<bool> {
        if old.nodes().chain(new.nodes()).any(|node| self.moved_since.contains(&node)) {
            self.lost.extend(old.node());
            return Ok(false);
        }
        let Some(place) = self.find_target(tree, recorded, &old) else {
            self.lost.extend(old.node());
            // Nothing is missed if what was to be removed has gone already.
            return Ok(new.is_vacant() && !self.yields);
        };
        let current = tree.entry(&place).clone();
        if old.node().is_some_and(|node| successor(tree, node) != current.node()) {
            self.lost.extend(old.node());
        }
        if let Cause::Creation(initial) = &cause {
            if let Some(adopted) =
                new.node().filter(|&node| !self.yields && tree[node].container.is_some())
            {
                return Ok(current.node() == Some(adopted));
            }
            // The entry is shared with every peer that made it, so it goes only while untouched.
            let clear = match &current.value {
                Some(value) => new.value.is_none() && tree.snapshot(value) == *initial,
                None => true,
            };
            if !clear {
                return Ok(false);
            }
        }
        if let Some(node) = new.node() {
            if let Some(&stand_in) = self.stand_ins.get(&node)
                && !tree.is_plain_value(&new)
            {
                new = Entry::exact(Value::Node(stand_in));
            }
            if self.lost.contains(&node) {
                return Ok(false);
            }
        }
        if new.nodes().any(|node| tree[node].parent.is_some()) {
            return Ok(false);
        }
        self.stand_ins.extend(
            old.node()
                .zip(current.node())
                .filter(|(old, _)| successor(tree, *old) == current.node()),
        );
        // What it reads as may depend on its surroundings, which may have changed.
        if !new.is_exact() && !tree.is_plain_value(&new) {
            tree.unsettled.push(place.clone());
        }
        tree.write(&place, new, cause).map(|()| true)
    }

    /// Where the entry that the change replaced is now.
    fn find_target(&self, tree: &Tree, recorded: Place, old: &Entry) -> Option<Place> {
        let moved = old.node().and_then(|node| successor(tree, node));
        if let (Slot::Item(_), Some(_)) = (&recorded.slot, old.node()) {
            let place = tree[moved?].parent.clone()?;
            let same_type = tree.shape_at(&place).is(tree.shape_at(&recorded));
            return (same_type && matches!(place.slot, Slot::Item(_))).then_some(place);
        }
        let current = tree.entry(&recorded);
        let unchanged = match old.node() {
            Some(_) => moved.is_some() && moved == current.node(),
            None => {
                old.shown() == current.shown()
                    && (current.shown().is_some() || old.stored == current.stored)
            }
        };
        // A key is an identity of its own, whatever it holds by now. A position in a list is not.
        let overwrites = !self.yields && !matches!(recorded.slot, Slot::Item(_));
        (unchanged || overwrites).then_some(recorded)
    }

    fn move_item(&self, tree: &mut Tree, list: NodeId, from: ItemId, to: ItemId) -> Result<bool> {
        let entry = |item| tree.entry(&list.at(Slot::Item(item)));
        if entry(from).shown().is_none() || !entry(to).is_vacant() {
            return Ok(false);
        }
        tree.move_to(list, from, to).map(|()| true)
    }

    fn mark(
        &self,
        tree: &mut Tree,
        node: NodeId,
        ids: &MarkedIds,
        name: &Key,
        old: &Data,
        new: &Data,
    ) -> Result<bool> {
        // Characters typed inside the range since have taken on the mark, so they change with it.
        let Some(mut range) = tree.track(node).span(&ids.marked) else { return Ok(true) };
        if !self.yields {
            return tree.set_mark(node, range, name, new).map(|()| true);
        }
        if !old.is_null() {
            range = with_inheritors(tree, node, range, ids.first_newer, name, old);
        }
        let marked = present(tree, node, &ids.marked);
        let text = tree[node].text();
        let is_unchanged =
            |(_, marks): &(Range<usize>, Marks)| marks.value(name).unwrap_or(&Data::Null) == old;
        let whole =
            marked.into_iter().flat_map(|range| text.marks_in(range)).all(|run| is_unchanged(&run));
        let unchanged: Vec<_> = text.marks_in(range).filter(is_unchanged).collect();
        for (range, _) in unchanged {
            tree.set_mark(node, range, name, new)?;
        }
        Ok(whole)
    }
}

/// `range`, and the newer characters at its ends that can only have taken their mark from it.
fn with_inheritors(
    tree: &mut Tree,
    node: NodeId,
    range: Range<usize>,
    first_newer: u64,
    name: &Key,
    value: &Data,
) -> Range<usize> {
    let len = tree[node].text().char_count();
    let mut count_inheritors = |outwards: &mut dyn Iterator<Item = usize>| {
        let mut count = 0;
        for index in outwards {
            if tree[node].text().marks_at(index).value(name) != Some(value) {
                break;
            }
            // They lead up to older text with the same mark, from which they may have taken it.
            if tree.track(node).id_at(index).is_none_or(|id| id < first_newer) {
                return 0;
            }
            count += 1;
        }
        count
    };
    let before = count_inheritors(&mut (0..range.start).rev());
    let after = count_inheritors(&mut (range.end..len));
    range.start - before..range.end + after
}

/// `node` if it is live, or else the live copy of it, which has its id.
pub(super) fn successor(tree: &Tree, node: NodeId) -> Option<NodeId> {
    let same_layout = |other: NodeId| {
        tree[other]
            .layout()
            .zip(tree[node].layout())
            .is_some_and(|(a, b)| std::ptr::eq(a.record, b.record))
    };
    if tree[node].live {
        Some(node)
    } else {
        tree.namesakes(node).find(|&other| tree[other].live && same_layout(other))
    }
}

fn splice(tree: &mut Tree, node: NodeId, removed: &CharIds, inserted: &Characters) -> Result<()> {
    for range in present(tree, node, removed).into_iter().rev() {
        tree.splice(node, range, Text::new(), None)?;
    }
    let mut offset = 0;
    for mut ids in inserted.ids.iter().cloned() {
        while let Some(piece) = tree.track(node).piece(ids.clone()) {
            let part = offset..offset + piece.len();
            (ids.start, offset) = (piece.ids.end, part.end);
            if !piece.present {
                tree.splice(
                    node,
                    piece.index..piece.index,
                    inserted.text.slice(part),
                    Some(CharIds::from_buf([piece.ids])),
                )?;
            }
        }
    }
    Ok(())
}

/// Where those of `ids` that have not been deleted are, in order.
fn present(tree: &mut Tree, node: NodeId, ids: &CharIds) -> Vec<Range<usize>> {
    let track = tree.track(node);
    let mut ranges = Vec::new();
    for mut ids in ids.iter().cloned() {
        while let Some(piece) = track.piece(ids.clone()) {
            ids.start = piece.ids.end;
            ranges.extend(piece.present.then(|| piece.index..piece.index + piece.len()));
        }
    }
    ranges
}

impl Record {
    pub(super) fn removed_node(&self) -> Option<NodeId> {
        if let Change::Put { old, .. } = &self.change { old.node() } else { None }
    }

    fn creation(&self) -> Option<(Place, NodeId)> {
        match (&self.change, &self.cause) {
            (Change::Put { place, new, .. }, Cause::Creation(_)) => {
                Some((place.clone(), new.node()?))
            }
            _ => None,
        }
    }

    /// What must be kept for this record to be replayed.
    pub fn pins(&self) -> Vec<Pin> {
        let mut pins = vec![Pin::Node(self.change.node())];
        match &self.change {
            Change::Put { place, old, new } => {
                pins.extend(old.nodes().chain(new.nodes()).map(Pin::Node));
                if let Slot::Item(item) = place.slot {
                    pins.push(Pin::Item(place.node, item));
                }
            }
            Change::Move { list, from, to } => {
                pins.extend([from, to].map(|item| Pin::Item(*list, *item)))
            }
            _ => {}
        }
        pins
    }
}

impl Tree {
    /// Takes the open edit back, lets `receive` apply what overtook it, and makes the edit again.
    pub fn rebase(&mut self, receive: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.track_edited_texts();
        let records = self.roll_back(super::Mark::default());
        let unsettled = std::mem::take(&mut self.unsettled);
        // If a peer has made the same entry, our node takes it on, and the rest of the edit follows.
        self.created = records.iter().filter_map(Record::creation).collect();
        let received = receive(self);
        self.created.clear();
        self.overdue.append(&mut self.unchecked);
        received?;
        self.unsettled = unsettled;
        let mut replay = Replay::default();
        for record in records.into_iter().filter(|record| !matches!(record.cause, Cause::Upkeep)) {
            let outer = std::mem::replace(&mut self.undoable, record.undoable);
            let result = replay.run(self, record);
            self.undoable = outer;
            result?;
            if let Some(path) = replay.skipped.first() {
                let cause =
                    "a remote change removed or replaced the edit's target before it could commit";
                return Err(crate::Error::new(ErrorKind::Gone, cause).under(path));
            }
        }
        self.settle_roots();
        self.write_plain_values()
    }
}
