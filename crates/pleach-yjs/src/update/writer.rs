//! Writing blocks as an update of version 1.

use std::collections::BTreeMap;

use yrs::block::{BLOCK_SKIP_REF_NUMBER, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN};
use yrs::encoding::write::Write;

use super::block::{Block, ContentKind, Parent};

#[derive(Default)]
pub(crate) struct UpdateWriter {
    authors: BTreeMap<u64, AuthorBlocks>,
}

struct AuthorBlocks {
    count: u32,
    first_clock: u32,
    next_clock: u32,
    bytes: Vec<u8>,
}

impl UpdateWriter {
    /// Each author's blocks must come in the order of their clocks. There may be gaps between them.
    pub fn push(&mut self, block: &Block<'_>) {
        let start = block.clocks.start;
        let blocks = self.authors.entry(block.author).or_insert_with(|| AuthorBlocks {
            count: 0,
            first_clock: start,
            next_clock: start,
            bytes: Vec::new(),
        });
        if start > blocks.next_clock {
            blocks.bytes.write_u8(BLOCK_SKIP_REF_NUMBER);
            blocks.bytes.write_var(start - blocks.next_clock);
            blocks.count += 1;
        }
        write_header(&mut blocks.bytes, block);
        write_content(&mut blocks.bytes, block);
        blocks.count += 1;
        blocks.next_clock = block.clocks.end;
    }

    pub fn finish(self, encoded_deletions: &[u8]) -> Vec<u8> {
        let block_bytes: usize = self.authors.values().map(|blocks| blocks.bytes.len() + 16).sum();
        let mut update = Vec::with_capacity(block_bytes + encoded_deletions.len() + 4);
        update.write_var(self.authors.len());
        // Yjs's own tools for merging updates expect the highest author first.
        for (author, blocks) in self.authors.into_iter().rev() {
            update.write_var(blocks.count);
            update.write_var(author);
            update.write_var(blocks.first_clock);
            update.extend(blocks.bytes);
        }
        update.extend(encoded_deletions);
        update
    }
}

fn write_header(bytes: &mut Vec<u8>, block: &Block<'_>) {
    let mut info = block.kind as u8;
    if block.is_entry {
        info |= HAS_PARENT_SUB;
    }
    if let Parent::Beside([left, right]) = block.parent {
        if left.is_some() {
            info |= HAS_ORIGIN;
        }
        if right.is_some() {
            info |= HAS_RIGHT_ORIGIN;
        }
    }
    bytes.write_u8(info);
    match block.parent {
        Parent::Root(name) => {
            bytes.write_u8(1);
            bytes.write_string(name);
        }
        Parent::Container(_) => bytes.write_u8(0),
        Parent::Beside(_) | Parent::Collected => {}
    }
    for (author, clock) in block.named_items() {
        bytes.write_var(author);
        bytes.write_var(clock);
    }
    if let Some(key) = block.key {
        bytes.write_string(key);
    }
}

fn write_content(bytes: &mut Vec<u8>, block: &Block<'_>) {
    match block.kind {
        ContentKind::Collected
        | ContentKind::Deleted
        | ContentKind::JsonValues
        | ContentKind::Values => bytes.write_var(block.clocks.len()),
        ContentKind::Text => bytes.write_var(block.content.len()),
        ContentKind::Binary
        | ContentKind::Embed
        | ContentKind::Mark
        | ContentKind::Container
        | ContentKind::Subdocument => {}
    }
    bytes.extend(block.content);
}
