//! Refusing containers nested so deep that yrs 0.28.2 would overflow the stack when it deletes
//! them.
//!
//! An item's depth shows only through its parent or its neighbours, which may have come in any
//! earlier update, and yrs does not expose it. Each new container adds one level at most, so a
//! count of containers is usually enough. Depths are measured only when that count is over the
//! limit.

use std::collections::HashMap;

use pleach::{Error, ErrorKind, MAX_DEPTH, Result};
use rangemap::RangeMap;
use yrs::updates::encoder::Encode;
use yrs::{ReadTxn, StateVector};

use crate::item_ids::ItemId;
use crate::update::{Block, ContentKind, Parent, find_block, validate};

#[derive(Default)]
pub(crate) struct Nesting {
    /// How many containers lie around each item, for the document as it was when last measured.
    levels: HashMap<u64, RangeMap<u32, u32>>,
    measured: StateVector,
    deepest_measured: usize,
    /// No item is deeper than the larger of this and [`MAX_DEPTH`], which limits our own edits.
    bound: usize,
}

/// How many containers lie around a block.
#[derive(Clone, Copy)]
struct Depth {
    level: u32,
    /// This is false if the block depends on an item that has not arrived, so it may be deeper.
    is_rooted: bool,
}

/// How far [`Nesting::depths`] has got with one block.
#[derive(Clone, Copy)]
enum Progress {
    NotVisited,
    Visiting,
    Done(Depth),
}

impl Nesting {
    /// Fails if `update`, which makes this many `containers`, nests them deeper than `limit`.
    pub fn check(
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

    /// Measures `update` and the pending updates, and returns the new bound.
    fn measure(&mut self, txn: &impl ReadTxn, update: &[u8], limit: usize) -> Result<usize> {
        self.measure_document(txn)?;
        let pending = txn.store().pending_update().map(|pending| pending.update.encode_v1());
        let blocks = blocks_of(pending.as_deref().into_iter().chain([update]))?;
        let mut deepest = 0;
        let mut unrooted = 0;
        for (block, depth) in blocks.iter().zip(self.depths(&blocks)) {
            deepest = deepest.max(depth.level as usize);
            if block.kind == ContentKind::Container && !depth.is_rooted {
                unrooted += 1;
            }
        }
        if deepest > limit {
            let cause = format!("the update nests containers more than {limit} levels deep");
            return Err(Error::new(ErrorKind::TooDeep, cause));
        }
        Ok(deepest.max(self.deepest_measured) + 1 + unrooted)
    }

    /// Measures what the document has gained since it was last measured.
    fn measure_document(&mut self, txn: &impl ReadTxn) -> Result<()> {
        // The export starts one clock early, or yrs 0.28.2 would leave out what lies past a gap in
        // an author's clocks.
        let overlapping = self
            .measured
            .iter()
            .filter_map(|(author, clock)| Some((*author, clock.checked_sub(1)?)));
        let unmeasured = txn.encode_diff_v1(&overlapping.collect());
        let blocks = blocks_of([unmeasured.as_slice()])?;
        for (block, Depth { level, .. }) in blocks.iter().zip(self.depths(&blocks)) {
            self.levels.entry(block.author).or_default().insert(block.clocks.clone(), level);
            self.deepest_measured = self.deepest_measured.max(level as usize);
        }
        self.measured = txn.state_vector();
        Ok(())
    }

    /// The depth of each block. There is no recursion, since a chain of neighbours is as long as
    /// its list.
    fn depths(&self, blocks: &[Block<'_>]) -> Vec<Depth> {
        let mut progress = vec![Progress::NotVisited; blocks.len()];
        let mut stack: Vec<_> = (0..blocks.len()).rev().collect();
        'blocks: while let Some(&index) = stack.last() {
            if matches!(progress[index], Progress::Done(_)) {
                stack.pop();
                continue;
            }
            progress[index] = Progress::Visiting;
            let mut depth = Depth { level: 0, is_rooted: true };
            for id in blocks[index].named_items() {
                if let Some(level) = self.measured_level(id) {
                    depth.level = depth.level.max(level);
                    continue;
                }
                let Some(named) = find_block(blocks, id) else {
                    depth.is_rooted = false;
                    continue;
                };
                match progress[named] {
                    Progress::NotVisited => {
                        stack.push(named);
                        continue 'blocks;
                    }
                    // The blocks name each other in a cycle, which only a malformed update has.
                    Progress::Visiting => depth.is_rooted = false,
                    Progress::Done(other) => {
                        depth.level = depth.level.max(other.level);
                        depth.is_rooted &= other.is_rooted;
                    }
                }
            }
            // A block is one level below its parent, and level with its neighbours.
            depth.level += match blocks[index].parent {
                Parent::Root(_) | Parent::Container(_) => 1,
                Parent::Beside(_) | Parent::Collected => 0,
            };
            progress[index] = Progress::Done(depth);
            stack.pop();
        }
        let to_depth = |progress| match progress {
            Progress::Done(depth) => depth,
            Progress::NotVisited | Progress::Visiting => Depth { level: 0, is_rooted: false },
        };
        progress.into_iter().map(to_depth).collect()
    }

    fn measured_level(&self, (author, clock): ItemId) -> Option<u32> {
        self.levels.get(&author)?.get(&clock).copied()
    }
}

/// The blocks of all `updates`, sorted by id.
fn blocks_of<'a>(updates: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<Block<'a>>> {
    let mut blocks = Vec::new();
    for update in updates {
        validate(update, usize::MAX, |block| {
            blocks.push(block);
            Ok(())
        })?;
    }
    blocks.sort_by_key(Block::id);
    Ok(blocks)
}
