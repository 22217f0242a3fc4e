//! Splitting a long update into parts, for clients that give up on a message that takes too long.
//!
//! The blocks are put in an order in which each can be applied, and cut into steps. A step is
//! usually one part, so a client that loses its connection keeps what it has received.
//!
//! A step does not end inside an XML node. An editor that is shown half a node finds it invalid and
//! deletes it, for everyone. A step that is too long for that reason goes as several parts that Yjs
//! keeps waiting until the last has come.

use std::collections::HashSet;

use pleach::Result;

use super::block::{Block, ContentKind, Parent, find_block};
use super::deletions::ItemSet;
use super::order::{dependencies, dependencies_first};
use super::validate::validate;
use super::writer::UpdateWriter;

/// y-websocket's client waits 30 seconds for a message, so this is enough down to about 5 kB/s.
const PART_BYTES: usize = 64 << 10;
/// An update or a step of up to this size is not split.
const MAX_UNSPLIT_BYTES: usize = 2 * PART_BYTES;
/// About what a block takes besides its content and its key.
const HEADER_BYTES: usize = 12;
/// Yjs encodes all that is waiting again for each part, so a step's parts must stay few.
const MAX_WAITING_PARTS: usize = 128;
/// A range of deletions takes about four bytes.
const DELETIONS_PER_PART: usize = MAX_UNSPLIT_BYTES / 4;

/// `update` as parts to apply in order. `has_xml` says whether its document has any XML.
pub(crate) fn split_into_parts(update: Vec<u8>, has_xml: bool) -> Result<Vec<Vec<u8>>> {
    if update.len() <= MAX_UNSPLIT_BYTES {
        return Ok(vec![update]);
    }
    let mut blocks = Vec::new();
    let encoded_deletions = validate(&update, usize::MAX, |block| {
        block.cut_into(PART_BYTES / 4, &mut blocks);
        Ok(())
    })?;
    blocks.sort_by_key(Block::id);
    let order = dependencies_first(&blocks);
    let complete_at = if has_xml { xml_completions(&blocks, &order) } else { vec![0; order.len()] };

    let mut deletions = ItemSet::default();
    deletions.insert_encoded(encoded_deletions)?;
    let mut parts = Vec::new();
    for step in steps(&blocks, &order, &complete_at) {
        for indexes in step.parts(&blocks) {
            parts.push(Part::new(&blocks, indexes, &mut deletions));
        }
    }
    add_remaining_deletions(&mut parts, &deletions);
    Ok(parts.into_iter().map(|part| part.blocks.finish(&part.deletions.encode())).collect())
}

#[derive(Default)]
struct Part {
    blocks: UpdateWriter,
    deletions: ItemSet,
}

impl Part {
    /// A part takes the deletions of its own blocks, so that no deleted item ever shows.
    fn new(blocks: &[Block<'_>], mut indexes: Vec<usize>, deletions: &mut ItemSet) -> Self {
        let mut part = Self::default();
        indexes.sort_unstable();
        for block in indexes.into_iter().map(|index| &blocks[index]) {
            part.blocks.push(block);
            deletions.move_to(&mut part.deletions, block.author, &block.clocks);
        }
        part
    }
}

/// The remaining deletions are of items that the client has already. They come last, so that
/// nothing is deleted before its replacement has arrived.
fn add_remaining_deletions(parts: &mut Vec<Part>, deletions: &ItemSet) {
    let mut part = parts.pop().unwrap_or_default();
    for (count, (author, clocks)) in deletions.ranges().enumerate() {
        if count > 0 && count % DELETIONS_PER_PART == 0 {
            parts.push(std::mem::take(&mut part));
        }
        part.deletions.insert(author, clocks);
    }
    parts.push(part);
}

/// Blocks that the client applies at once.
#[derive(Default)]
struct Step {
    indexes: Vec<usize>,
    bytes: usize,
    /// The step could not end when it was full, because an XML node was not yet complete.
    is_extended: bool,
}

fn size(block: &Block<'_>) -> usize {
    HEADER_BYTES + block.key.map_or(0, str::len) + block.content.len()
}

/// Yjs 13 keeps waiting blocks in version 2 of its encoding, which replaces half a surrogate pair in
/// a mark or an embed. JavaScript writes an escape that starts like this only for such a half.
fn is_altered_by_waiting(block: &Block<'_>) -> bool {
    matches!(block.kind, ContentKind::Embed | ContentKind::Mark)
        && block.content.windows(3).any(|bytes| bytes.eq_ignore_ascii_case(b"\\ud"))
}

/// `complete_at` gives for each block the position in `order` before which no step may end, once
/// that block is in it.
fn steps(blocks: &[Block<'_>], order: &[usize], complete_at: &[usize]) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut step = Step::default();
    let mut earliest_end = 0;
    for (position, &index) in order.iter().enumerate() {
        if step.is_extended && is_altered_by_waiting(&blocks[index]) {
            steps.push(std::mem::take(&mut step));
        }
        step.indexes.push(index);
        step.bytes += size(&blocks[index]);
        earliest_end = earliest_end.max(complete_at[index]);
        // A new container's first content follows it, and the two should arrive together.
        let next_parent = order.get(position + 1).map(|next| blocks[*next].parent);
        let is_filling = matches!(next_parent, Some(Parent::Container(_)));
        let full_at = if is_filling { PART_BYTES + PART_BYTES / 2 } else { PART_BYTES };
        if step.bytes < full_at {
            continue;
        }
        if position < earliest_end {
            step.is_extended = true;
            continue;
        }
        steps.push(std::mem::take(&mut step));
    }
    if !step.indexes.is_empty() {
        steps.push(step);
    }
    steps
}

impl Step {
    /// The blocks of each part. Where there are several parts, the blocks that all others in the step
    /// depend on go last, so that none can be applied before then.
    fn parts(self, blocks: &[Block<'_>]) -> Vec<Vec<usize>> {
        if !self.is_extended || self.bytes <= MAX_UNSPLIT_BYTES {
            return vec![self.indexes];
        }
        let part_bytes = PART_BYTES.max(self.bytes / MAX_WAITING_PARTS);
        let in_step: HashSet<usize> = self.indexes.iter().copied().collect();
        let mut parts = Vec::new();
        let mut part = Vec::new();
        let mut bytes = 0;
        // A block that must not wait is near the step's start, and goes last with all before it.
        let must_not_wait = |index: &usize| is_altered_by_waiting(&blocks[*index]);
        let first_that_may_wait =
            self.indexes.iter().rposition(must_not_wait).map_or(0, |last| last + 1);
        let (first, others) = self.indexes.split_at(first_that_may_wait);
        let mut last_part = first.to_vec();
        for &index in others {
            if !dependencies(blocks, index).any(|dependency| in_step.contains(&dependency)) {
                last_part.push(index);
                continue;
            }
            if bytes >= part_bytes {
                parts.push(std::mem::take(&mut part));
                bytes = 0;
            }
            part.push(index);
            bytes += size(&blocks[index]);
        }
        parts.extend([part, last_part]);
        parts
    }
}

/// Which container a block is in.
#[derive(Clone, Copy)]
enum Place {
    /// A root, or a container that has been deleted.
    Outside,
    /// The container that the block at this index makes.
    Inside(usize),
    /// A container that the client has already. The update does not say of what type.
    Unknown,
}

/// For each block, the position in `order` at which the XML node that it makes has all its children
/// and attributes. A block that may change a node that the client has already must wait for the end.
fn xml_completions(blocks: &[Block<'_>], order: &[usize]) -> Vec<usize> {
    let mut places = vec![Place::Unknown; blocks.len()];
    let mut complete_at = vec![0; blocks.len()];
    for (position, &index) in order.iter().enumerate() {
        let block = &blocks[index];
        let named = block.named_items().find_map(|id| find_block(blocks, id));
        places[index] = match (block.parent, named) {
            (Parent::Root(_) | Parent::Collected, _) => Place::Outside,
            (Parent::Container(_), Some(container)) => Place::Inside(container),
            (Parent::Beside(_), Some(neighbour)) => places[neighbour],
            (Parent::Container(_) | Parent::Beside(_), None) => Place::Unknown,
        };
        match places[index] {
            Place::Inside(container) if blocks[container].makes_xml() => {
                complete_at[container] = complete_at[container].max(position);
            }
            Place::Unknown => complete_at[index] = order.len(),
            Place::Inside(_) | Place::Outside => {}
        }
    }
    complete_at
}
