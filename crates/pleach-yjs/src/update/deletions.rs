//! The list of deleted items, with which every update ends.

use std::collections::BTreeMap;
use std::ops::Range;

use pleach::Result;
use rangemap::RangeSet;
use yrs::encoding::write::Write;

use super::reader::{Reader, checked_clock};

/// Reads a list of deletions, and passes each author and range of clocks to `visit`.
pub(super) fn read(reader: &mut Reader<'_>, mut visit: impl FnMut(u64, Range<u32>)) -> Result<()> {
    for _ in 0..reader.number()? {
        let author = reader.client()?;
        for _ in 0..reader.number()? {
            let start = checked_clock(reader.number()?)?;
            let end = checked_clock(reader.number()?.saturating_add(start.into()))?;
            visit(author, start..end);
        }
    }
    Ok(())
}

/// A set of items, as ranges of each author's clocks.
#[derive(Default)]
pub(super) struct ItemSet(BTreeMap<u64, RangeSet<u32>>);

impl ItemSet {
    pub fn insert(&mut self, author: u64, clocks: Range<u32>) {
        if !clocks.is_empty() {
            self.0.entry(author).or_default().insert(clocks);
        }
    }

    pub fn insert_encoded(&mut self, deletions: &[u8]) -> Result<()> {
        read(&mut Reader::new(deletions), |author, clocks| self.insert(author, clocks))
    }

    pub fn overlaps(&self, author: u64, clocks: &Range<u32>) -> bool {
        self.0.get(&author).is_some_and(|ranges| ranges.overlaps(clocks))
    }

    /// Moves those of its items that are among `clocks` to `other`.
    pub fn move_to(&mut self, other: &mut Self, author: u64, clocks: &Range<u32>) {
        let Some(ranges) = self.0.get_mut(&author) else { return };
        for range in ranges.overlapping(clocks) {
            other.insert(author, range.start.max(clocks.start)..range.end.min(clocks.end));
        }
        ranges.remove(clocks.clone());
    }

    pub fn ranges(&self) -> impl Iterator<Item = (u64, Range<u32>)> {
        self.0
            .iter()
            .flat_map(|(author, ranges)| ranges.iter().map(|range| (*author, range.clone())))
    }

    /// Encodes the set as the deletions of an update.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.write_var(self.0.len());
        for (author, ranges) in self.0.iter().rev() {
            bytes.write_var(*author);
            bytes.write_var(ranges.len());
            for range in ranges.iter() {
                bytes.write_var(range.start);
                bytes.write_var(range.end - range.start);
            }
        }
        bytes
    }
}
