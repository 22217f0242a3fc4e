//! The identity of each character of a text, deleted ones too.
//!
//! Undo, cursors and a rebased edit all find their place in a text through its [`Track`]. The
//! ids are local to this store, and a text has a track only while one of those needs it.

use std::collections::BTreeMap;
use std::ops::Range;

use smallvec::SmallVec;

use crate::value::seq::{Count, ItemId, Seq, Weigh};

/// The ids of some characters, in text order.
pub(crate) type CharIds = SmallVec<[Range<u64>; 1]>;

#[derive(Default)]
pub(crate) struct Track {
    runs: Seq<Run>,
    by_first_id: BTreeMap<u64, ItemId>,
    next_id: u64,
}

#[derive(Clone, Default)]
struct Run {
    ids: Range<u64>,
    present: bool,
}

impl Weigh for Run {
    fn weights(&self) -> [u32; 2] {
        let shown = if self.present { self.ids.end - self.ids.start } else { 0 };
        [shown as u32, 0]
    }
}

/// Characters with consecutive ids that stand together.
pub(crate) struct Piece {
    pub ids: Range<u64>,
    /// Where they are, or would be if they came back.
    pub index: usize,
    pub present: bool,
}

impl Piece {
    pub fn len(&self) -> usize {
        (self.ids.end - self.ids.start) as usize
    }
}

impl Track {
    pub fn new(len: usize) -> Self {
        let mut track = Self::default();
        let ids = track.reserve(0, len);
        track.set_present(&ids, true);
        track
    }

    /// Gives ids to `len` characters that are about to be inserted at `index`.
    pub fn reserve(&mut self, index: usize, len: usize) -> CharIds {
        if len == 0 {
            return CharIds::new();
        }
        let ids = self.next_id..self.next_id + len as u64;
        self.next_id = ids.end;
        let mut anchor = None;
        if index > 0
            && let Some(previous) = self.id_at(index - 1)
        {
            self.split_before(previous + 1);
            anchor = self.run_of(previous);
        }
        self.add(anchor, Run { ids: ids.clone(), present: false });
        CharIds::from_buf([ids])
    }

    /// Characters that are inserted from now on have this id or a higher one.
    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    /// The range from the first of `ids` to the last, including whatever is now between them.
    pub fn span(&self, ids: &CharIds) -> Option<Range<usize>> {
        let first = self.piece(ids.first()?.clone())?;
        let end = ids.last()?.end;
        let last = self.piece(end - 1..end)?;
        Some(first.index..last.index + usize::from(last.present))
    }

    pub fn id_at(&self, index: usize) -> Option<u64> {
        let (item, within) = self.runs.find(index, Count::Shown)?;
        Some(self.runs.get(item)?.ids.start + within as u64)
    }

    pub fn ids_in(&self, mut range: Range<usize>) -> CharIds {
        let mut ids = CharIds::new();
        while !range.is_empty()
            && let Some(first) = self.id_at(range.start)
            && let Some(piece) = self.piece(first..first + range.len() as u64)
        {
            range.start += piece.len();
            ids.push(piece.ids);
        }
        ids
    }

    /// The longest piece at the start of `ids`.
    pub fn piece(&self, ids: Range<u64>) -> Option<Piece> {
        if ids.is_empty() {
            return None;
        }
        let item = self.run_of(ids.start)?;
        let run = self.runs.get(item)?;
        let within = if run.present { (ids.start - run.ids.start) as usize } else { 0 };
        Some(Piece {
            ids: ids.start..ids.end.min(run.ids.end),
            index: self.runs.index_of(item, Count::Shown) + within,
            present: run.present,
        })
    }

    pub fn set_present(&mut self, ids: &CharIds, present: bool) {
        for range in ids {
            self.split_before(range.start);
            self.split_before(range.end);
            let items: SmallVec<[ItemId; 2]> =
                self.by_first_id.range(range.clone()).map(|(_, item)| *item).collect();
            for item in items {
                self.set_run(item, present);
            }
        }
    }

    /// Sets whether a run is present. It joins the previous run if it can, so that typing makes
    /// one run.
    fn set_run(&mut self, item: ItemId, present: bool) {
        let Some(Run { ids, .. }) = self.runs.get(item).cloned() else { return };
        if let Some(previous_item) = self.runs.previous(Some(item))
            && let Some(previous) = self.runs.get(previous_item)
            && previous.present == present
            && previous.ids.end == ids.start
        {
            let joined = Run { ids: previous.ids.start..ids.end, present };
            self.runs.remove(item);
            self.by_first_id.remove(&ids.start);
            self.runs.replace(previous_item, joined);
        } else {
            self.runs.replace(item, Run { ids, present });
        }
    }

    fn run_of(&self, id: u64) -> Option<ItemId> {
        if id >= self.next_id {
            return None;
        }
        self.by_first_id.range(..=id).next_back().map(|(_, item)| *item)
    }

    fn split_before(&mut self, id: u64) {
        let Some(item) = self.run_of(id) else { return };
        let Some(Run { ids, present }) = self.runs.get(item).cloned() else { return };
        if ids.start < id && id < ids.end {
            self.runs.replace(item, Run { ids: ids.start..id, present });
            self.add(Some(item), Run { ids: id..ids.end, present });
        }
    }

    fn add(&mut self, anchor: Option<ItemId>, run: Run) {
        let first_id = run.ids.start;
        let item = self.runs.insert_after(anchor, run);
        self.by_first_id.insert(first_id, item);
    }

    pub fn len(&self) -> usize {
        self.runs.len(Count::Shown)
    }
}
