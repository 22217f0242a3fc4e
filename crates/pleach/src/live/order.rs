//! A stage's rows by position. This is built only for those who read or follow positions.

use pleach_reactive::Error;
use rustc_hash::FxHashMap;

use super::LiveChange;
use super::stage::{Changed, Content, Reader, RowId, Rows, Stage};
use crate::session::Session;
use crate::tree::NodeTree;
use crate::value::align::{Fingerprint, Match, align};
use crate::value::seq::{Count, ItemId, Seq, Weigh};

const ALL: Count = Count::Shown;
/// The rows that are known to be in order among themselves.
const SETTLED: Count = Count::Stored;

pub(super) struct Order<S> {
    reader: Reader<S>,
    placed: PlacedRows<S>,
}

struct PlacedRows<S> {
    seq: Seq<PlacedRow<S>>,
    items: FxHashMap<RowId, ItemId>,
}

#[derive(Clone)]
struct PlacedRow<S> {
    row: RowId,
    content: Option<S>,
    settled: bool,
}

/// A place between two settled rows.
#[derive(Clone, Copy)]
struct Gap {
    /// How many settled rows come before it.
    index: usize,
    /// The last of those rows.
    after: Option<ItemId>,
}

type Report<'a, S> = dyn FnMut(LiveChange<&S>) + 'a;

impl<S: Content> Order<S> {
    pub fn new(stage: Stage<S>) -> Self {
        Self {
            reader: Reader::new(stage),
            placed: PlacedRows { seq: Seq::default(), items: FxHashMap::default() },
        }
    }

    pub fn len(&self) -> usize {
        self.placed.items.len()
    }

    pub fn get(&self, index: usize) -> Option<&S> {
        let (item, _) = self.placed.seq.find(index, ALL)?;
        self.placed.seq.get(item)?.content.as_ref()
    }

    /// Catches up with the stage. Each change counts positions as the ones before it left them.
    pub fn update(
        &mut self,
        session: &Session<'_>,
        report: &mut Report<'_, S>,
    ) -> Result<(), Error> {
        let placed = &mut self.placed;
        let rows = &*self.reader.stage.rows;
        self.reader.read(session, |changed| {
            let tree = session.tree();
            let arrivals = match changed {
                Changed::Rows(changed_rows) => {
                    changed_rows.sort_unstable();
                    changed_rows.dedup();
                    changed_rows.retain(|&row| placed.unsettle(row, rows, report));
                    changed_rows.sort_by(|&a, &b| rows.compare(&tree, a, b));
                    changed_rows
                }
                Changed::All => {
                    let known: Vec<_> = placed.seq.iter().map(|(_, entry)| entry.row).collect();
                    for row in known {
                        placed.unsettle(row, rows, report);
                    }
                    &mut rows.in_order(&tree)
                }
            };
            placed.settle(arrivals, rows, &tree, report);
        })
    }
}

impl<S: Content> PlacedRows<S> {
    /// Removes `row` if the stage no longer has it, and otherwise marks it as possibly out of
    /// order. The result says whether the stage still has it.
    fn unsettle(&mut self, row: RowId, rows: &dyn Rows<S>, report: &mut Report<'_, S>) -> bool {
        let exists = rows.get(row).is_some();
        match self.items.get(&row) {
            Some(&item) if exists => {
                let entry = PlacedRow { settled: false, ..self.entry(item).clone() };
                self.seq.replace(item, entry);
            }
            Some(&item) => {
                report(LiveChange::Remove { index: self.seq.index_of(item, ALL) });
                self.seq.remove(item);
                self.items.remove(&row);
            }
            None => {}
        }
        exists
    }

    /// Puts `arrivals`, which are in order, among the settled rows.
    fn settle(
        &mut self,
        arrivals: &[RowId],
        rows: &dyn Rows<S>,
        tree: &NodeTree,
        report: &mut Report<'_, S>,
    ) {
        let gaps: Vec<_> = arrivals.iter().map(|&row| self.gap_for(row, rows, tree)).collect();
        let staying = self.staying(arrivals, &gaps);
        let mut previous = None;
        for ((&row, gap), stays) in arrivals.iter().zip(gaps).zip(staying) {
            let Some(content) = rows.get(row) else { continue };
            // Arrivals in one gap follow each other.
            let anchor = match previous {
                Some((index, item)) if index == gap.index => Some(item),
                _ => gap.after,
            };
            let entry = PlacedRow { row, content: Some(content.clone()), settled: true };
            let (item, old) = match self.items.get(&row) {
                Some(&item) if stays => (item, self.seq.replace(item, entry).content),
                Some(&item) => {
                    let from = self.seq.index_of(item, ALL);
                    let old = self.entry(item).content.clone();
                    self.seq.remove(item);
                    let item = self.seq.insert_after(anchor, entry);
                    let to = self.seq.index_of(item, ALL);
                    if from != to {
                        report(LiveChange::Move { from, to });
                    }
                    (item, old)
                }
                None => (self.seq.insert_after(anchor, entry), None),
            };
            self.items.insert(row, item);
            previous = Some((gap.index, item));
            match old {
                None => report(LiveChange::Insert {
                    index: self.seq.index_of(item, ALL),
                    item: &content,
                }),
                Some(old) if old != content => report(LiveChange::Update {
                    index: self.seq.index_of(item, ALL),
                    item: &content,
                }),
                Some(_) => {}
            }
        }
    }

    /// The gap in which `row` belongs.
    fn gap_for(&self, row: RowId, rows: &dyn Rows<S>, tree: &NodeTree) -> Gap {
        let (index, after) =
            self.seq.partition_point(SETTLED, |entry| rows.compare(tree, entry.row, row).is_lt());
        Gap { index, after }
    }

    /// Says for each arrival whether it can stay where it is. Of those that are in the right gap
    /// already, as many stay as can.
    fn staying(&self, arrivals: &[RowId], gaps: &[Gap]) -> Vec<bool> {
        let mut candidates = Vec::new();
        let mut wanted = Vec::new();
        for (arrival, row) in arrivals.iter().enumerate() {
            if let Some(&item) = self.items.get(row)
                && self.seq.index_of(item, SETTLED) == gaps[arrival].index
            {
                candidates.push(arrival);
                wanted.push(self.seq.index_of(item, ALL) as u64);
            }
        }
        let mut staying = vec![false; arrivals.len()];
        if wanted.is_sorted() {
            for arrival in candidates {
                staying[arrival] = true;
            }
            return staying;
        }
        let mut present = wanted.clone();
        present.sort_unstable();
        let present: Vec<_> = present.into_iter().map(Fingerprint::Identity).collect();
        let wanted: Vec<_> = wanted.into_iter().map(Fingerprint::Identity).collect();
        let (matches, _) = align(&present, &wanted);
        for (arrival, found) in candidates.into_iter().zip(matches) {
            staying[arrival] = matches!(found, Match::Stays(_));
        }
        staying
    }

    fn entry(&self, item: ItemId) -> &PlacedRow<S> {
        self.seq.get(item).expect("every row that is listed has a line")
    }
}

impl<S> Default for PlacedRow<S> {
    fn default() -> Self {
        Self { row: 0, content: None, settled: false }
    }
}

impl<S> Weigh for PlacedRow<S> {
    fn weights(&self) -> [u32; 2] {
        [self.content.is_some().into(), self.settled.into()]
    }
}
