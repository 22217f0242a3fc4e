//! Refusing containers nested so deep that yrs would overflow the stack when it deletes them.
//!
//! An item's depth shows only through its parent or its neighbours, which may have come in any
//! earlier update, and yrs does not tell. Each new container adds one level at most, so usually a
//! count settles it. Only when the count says that it might be too deep is everything measured.

use std::collections::HashMap;

use pleach::{Error, ErrorKind, MAX_DEPTH, Result};
use rangemap::RangeMap;
use yrs::updates::encoder::Encode;
use yrs::{ReadTxn, StateVector};

use crate::canonical::ItemId;
use crate::update::{Block, ContentKind, Parent, find_block, screen};

#[derive(Default)]
pub(crate) struct Nesting {
    /// How many containers lie around each item, for the document as it was when last measured.
    levels: HashMap<u64, RangeMap<u32, u32>>,
    measured: StateVector,
    deepest_measured: usize,
    /// No item can be deeper than this and [`MAX_DEPTH`], which covers our own edits.
    bound: usize,
}

#[derive(Clone, Copy)]
enum Level {
    Unknown,
    Visiting,
    /// `rooted` is false if it rests on something that has not arrived.
    Known {
        level: u32,
        rooted: bool,
    },
}

impl Nesting {
    /// `containers` is how many `update` makes.
    pub fn admit(
        &mut self,
        txn: &impl ReadTxn,
        update: &[u8],
        containers: usize,
        limit: usize,
    ) -> Result<()> {
        if containers == 0 && txn.store().pending_update().is_none() {
            return Ok(());
        }
        let bound = self.bound.max(MAX_DEPTH + 1) + containers;
        self.bound = if bound <= limit { bound } else { self.measure(txn, update, limit)? };
        Ok(())
    }

    fn measure(&mut self, txn: &impl ReadTxn, update: &[u8], limit: usize) -> Result<usize> {
        self.catch_up(txn)?;
        let waiting = txn.store().pending_update().map(|pending| pending.update.encode_v1());
        let blocks = blocks_of(waiting.as_deref().into_iter().chain([update]))?;
        let mut deepest = 0;
        let mut unrooted = 0;
        for (block, (level, rooted)) in blocks.iter().zip(self.resolve(&blocks)) {
            deepest = deepest.max(level as usize);
            unrooted += usize::from(block.kind == ContentKind::Container && !rooted);
        }
        if deepest > limit {
            let cause = format!("the update nests containers more than {limit} levels deep");
            return Err(Error::new(ErrorKind::TooDeep, cause));
        }
        Ok(deepest.max(self.deepest_measured) + 1 + unrooted)
    }

    fn catch_up(&mut self, txn: &impl ReadTxn) -> Result<()> {
        // One clock back, or yrs would leave out what lies past a gap in an author's.
        let overlapping = self
            .measured
            .iter()
            .filter_map(|(author, clock)| Some((*author, clock.checked_sub(1)?)));
        let unmeasured = txn.encode_diff_v1(&overlapping.collect());
        let blocks = blocks_of([unmeasured.as_slice()])?;
        for (block, (level, _)) in blocks.iter().zip(self.resolve(&blocks)) {
            self.levels.entry(block.author).or_default().insert(block.clocks.clone(), level);
            self.deepest_measured = self.deepest_measured.max(level as usize);
        }
        self.measured = txn.state_vector();
        Ok(())
    }

    /// The level of each block, and whether it is rooted. There is no recursion, since a chain of
    /// neighbours is as long as its list.
    fn resolve(&self, blocks: &[Block<'_>]) -> Vec<(u32, bool)> {
        let mut levels = vec![Level::Unknown; blocks.len()];
        let mut stack: Vec<_> = (0..blocks.len()).rev().collect();
        'blocks: while let Some(&index) = stack.last() {
            if !matches!(levels[index], Level::Known { .. }) {
                levels[index] = Level::Visiting;
                let (step, ids) = match blocks[index].parent {
                    Parent::Root(_) => (1, [None; 2]),
                    Parent::Collected => (0, [None; 2]),
                    Parent::Container(id) => (1, [Some(id), None]),
                    Parent::Beside(neighbours) => (0, neighbours),
                };
                let mut above = 0;
                let mut rooted = true;
                for id in ids.into_iter().flatten() {
                    match (
                        self.measured_level(id),
                        find_block(blocks, id).map(|found| (found, levels[found])),
                    ) {
                        (Some(level), _) => above = above.max(level),
                        (_, Some((found, Level::Unknown))) => {
                            stack.push(found);
                            continue 'blocks;
                        }
                        (_, Some((_, Level::Known { level, rooted: all }))) => {
                            (above, rooted) = (above.max(level), rooted && all)
                        }
                        _ => rooted = false,
                    }
                }
                levels[index] = Level::Known { level: above + step, rooted };
            }
            stack.pop();
        }
        let known = |level| {
            if let Level::Known { level, rooted } = level { (level, rooted) } else { (0, false) }
        };
        levels.into_iter().map(known).collect()
    }

    fn measured_level(&self, (author, clock): ItemId) -> Option<u32> {
        self.levels.get(&author)?.get(&clock).copied()
    }
}

/// Sorted by id.
fn blocks_of<'a>(updates: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<Block<'a>>> {
    let mut blocks = Vec::new();
    for update in updates {
        screen(update, usize::MAX, |block| {
            blocks.push(block);
            Ok(())
        })?;
    }
    blocks.sort_by_key(Block::id);
    Ok(blocks)
}
