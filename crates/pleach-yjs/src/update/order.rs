//! Putting an update's blocks in an order in which each can be applied.

use super::block::{Block, find_block};

/// The indexes of the blocks that Yjs must have before it applies the block at `index`: its
/// author's previous one, and those that it names. `blocks` is sorted by id.
pub(super) fn dependencies(blocks: &[Block<'_>], index: usize) -> impl Iterator<Item = usize> {
    let block = &blocks[index];
    let previous = index.checked_sub(1).filter(|previous| blocks[*previous].author == block.author);
    previous.into_iter().chain(block.named_items().filter_map(|id| find_block(blocks, id)))
}

/// The indexes of all blocks, each after its dependencies. There is no recursion, since a chain of
/// dependencies is as long as the document's history.
pub(super) fn dependencies_first(blocks: &[Block<'_>]) -> Vec<usize> {
    let mut order = Vec::with_capacity(blocks.len());
    // A block is visited once, so a cycle in a malformed document cannot make this loop.
    let mut is_visited = vec![false; blocks.len()];
    let mut stack = Vec::new();
    for start in 0..blocks.len() {
        if is_visited[start] {
            continue;
        }
        is_visited[start] = true;
        stack.push(start);
        while let Some(&index) = stack.last() {
            if let Some(next) = dependencies(blocks, index).find(|next| !is_visited[*next]) {
                is_visited[next] = true;
                stack.push(next);
            } else {
                order.push(index);
                stack.pop();
            }
        }
    }
    order
}
