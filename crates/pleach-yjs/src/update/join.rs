//! Joining the parts of a catch-up again, so that a store never shows half an edit.

use pleach::Result;

use super::block::Block;
use super::deletions::ItemSet;
use super::reader::MAX_NESTING;
use super::validate::validate;
use super::writer::UpdateWriter;

/// Joins the last of `updates` into one, as far back as no two have an item in common. Returns how
/// many were joined, and the result.
pub fn join_parts(updates: &[impl AsRef<[u8]>]) -> Result<(usize, Vec<u8>)> {
    let mut blocks = Vec::new();
    let mut items = ItemSet::default();
    let mut deletions = ItemSet::default();
    let mut joined = 0;
    for update in updates.iter().rev() {
        let mut more = Vec::new();
        let encoded_deletions = validate(update.as_ref(), MAX_NESTING, |block| {
            more.push(block);
            Ok(())
        })?;
        if more.iter().any(|block| items.overlaps(block.author, &block.clocks)) {
            break;
        }
        for block in more {
            items.insert(block.author, block.clocks.clone());
            blocks.push(block);
        }
        deletions.insert_encoded(encoded_deletions)?;
        joined += 1;
    }
    blocks.sort_by_key(Block::id);
    let mut writer = UpdateWriter::default();
    for block in &blocks {
        writer.push(block);
    }
    Ok((joined, writer.finish(&deletions.encode())))
}
