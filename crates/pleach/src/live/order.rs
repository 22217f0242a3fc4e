//! A stage's rows by position. This is built only for those who read or follow positions.

use pleach_reactive::Error;
use rustc_hash::FxHashMap;

use super::LiveChange;
use super::stage::{Content, Inlet, RowId, Rows, Stage};
use crate::store::Session;
use crate::tree::Tree;
use crate::value::align::{Match, Print, align};
use crate::value::seq::{Count, ItemId, Seq, Weigh};

const ALL: Count = Count::Shown;
/// The rows that are known to be in order among themselves.
const SETTLED: Count = Count::Stored;

pub(super) struct Order<S> {
    inlet: Inlet<S>,
    lines: Lines<S>,
}

struct Lines<S> {
    seq: Seq<Line<S>>,
    items: FxHashMap<RowId, ItemId>,
}

#[derive(Clone)]
struct Line<S> {
    row: RowId,
    content: Option<S>,
    settled: bool,
}

type Report<'a, S> = dyn FnMut(LiveChange<&S>) + 'a;

impl<S: Content> Order<S> {
    pub fn new(stage: Stage<S>) -> Self {
        Self {
            inlet: Inlet::new(stage),
            lines: Lines { seq: Seq::default(), items: FxHashMap::default() },
        }
    }

    pub fn len(&self) -> usize {
        self.lines.items.len()
    }

    pub fn get(&self, index: usize) -> Option<&S> {
        self.lines.seq.get(self.lines.seq.find(index, ALL)?.0)?.content.as_ref()
    }

    /// Catches up with the stage. Each change counts positions as the ones before it left them.
    pub fn update(
        &mut self,
        session: &Session<'_>,
        report: &mut Report<'_, S>,
    ) -> Result<(), Error> {
        let lines = &mut self.lines;
        let rows = &*self.inlet.stage.rows;
        self.inlet.read(session, |touched| {
            let tree = session.tree();
            let arrivals = match touched {
                Some(touched) => {
                    touched.sort_unstable();
                    touched.dedup();
                    touched.retain(|&row| lines.unsettle(row, rows, report));
                    touched.sort_by(|&a, &b| rows.compare(&tree, a, b));
                    touched
                }
                None => {
                    let known: Vec<_> = lines.seq.iter().map(|(_, line)| line.row).collect();
                    known.into_iter().for_each(|row| _ = lines.unsettle(row, rows, report));
                    &mut rows.in_order(&tree)
                }
            };
            lines.settle(arrivals, rows, &tree, report);
        })
    }
}

impl<S: Content> Lines<S> {
    /// Removes a row that has gone, and doubts the place of one that has not. Says which it is.
    fn unsettle(&mut self, row: RowId, rows: &dyn Rows<S>, report: &mut Report<'_, S>) -> bool {
        let stays = rows.get(row).is_some();
        match self.items.get(&row) {
            Some(&item) if stays => {
                let line = Line { settled: false, ..self.line(item).clone() };
                self.seq.replace(item, line);
            }
            Some(&item) => {
                report(LiveChange::Remove { index: self.seq.index_of(item, ALL) });
                self.seq.remove(item);
                self.items.remove(&row);
            }
            None => {}
        }
        stays
    }

    /// Puts `arrivals`, which are in order, among the settled rows.
    fn settle(
        &mut self,
        arrivals: &[RowId],
        rows: &dyn Rows<S>,
        tree: &Tree,
        report: &mut Report<'_, S>,
    ) {
        let gaps: Vec<_> = arrivals.iter().map(|&row| self.gap_for(row, rows, tree)).collect();
        let staying = self.staying(arrivals, &gaps);
        let mut previous = None;
        for ((&row, (gap, before)), stays) in arrivals.iter().zip(gaps).zip(staying) {
            let Some(content) = rows.get(row) else { continue };
            let anchor =
                previous.filter(|&(other, _)| other == gap).map(|(_, item)| item).or(before);
            let line = Line { row, content: Some(content.clone()), settled: true };
            let (item, old) = match self.items.get(&row) {
                Some(&item) if stays => (item, self.seq.replace(item, line).content),
                Some(&item) => {
                    let from = self.seq.index_of(item, ALL);
                    let old = self.line(item).content.clone();
                    self.seq.remove(item);
                    let item = self.seq.insert_after(anchor, line);
                    let to = self.seq.index_of(item, ALL);
                    if from != to {
                        report(LiveChange::Move { from, to });
                    }
                    (item, old)
                }
                None => (self.seq.insert_after(anchor, line), None),
            };
            self.items.insert(row, item);
            previous = Some((gap, item));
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

    /// How many settled rows come before `row`, and the last of them.
    fn gap_for(&self, row: RowId, rows: &dyn Rows<S>, tree: &Tree) -> (usize, Option<ItemId>) {
        self.seq.partition_point(SETTLED, |line| rows.compare(tree, line.row, row).is_lt())
    }

    /// Which arrivals need not move: as many as can be, of those that are in the right gap.
    fn staying(&self, arrivals: &[RowId], gaps: &[(usize, Option<ItemId>)]) -> Vec<bool> {
        let position = |(arrival, row): (usize, &RowId)| {
            let item = *self
                .items
                .get(row)
                .filter(|&&item| self.seq.index_of(item, SETTLED) == gaps[arrival].0)?;
            Some((arrival, self.seq.index_of(item, ALL) as u64))
        };
        let (candidates, wanted): (Vec<_>, Vec<_>) =
            arrivals.iter().enumerate().filter_map(position).unzip();
        let mut staying = vec![false; arrivals.len()];
        if wanted.is_sorted() {
            candidates.into_iter().for_each(|arrival| staying[arrival] = true);
            return staying;
        }
        let mut present = wanted.clone();
        present.sort_unstable();
        let [present, wanted] = [present, wanted]
            .map(|indexes| indexes.into_iter().map(Print::Identity).collect::<Vec<_>>());
        for (arrival, found) in candidates.into_iter().zip(align(&present, &wanted).0) {
            staying[arrival] = matches!(found, Match::Stays(_));
        }
        staying
    }

    fn line(&self, item: ItemId) -> &Line<S> {
        self.seq.get(item).expect("every row that is listed has a line")
    }
}

impl<S> Default for Line<S> {
    fn default() -> Self {
        Self { row: 0, content: None, settled: false }
    }
}

impl<S> Weigh for Line<S> {
    fn weights(&self) -> [u32; 2] {
        [self.content.is_some().into(), self.settled.into()]
    }
}
