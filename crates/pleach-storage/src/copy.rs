//! Copying every document from one storage to another.

use std::collections::HashSet;

use bytes::Bytes;

use crate::error::join_messages;
use crate::{DocumentId, ErrorKind, Log, Result, Storage};

const EMPTY_YJS_UPDATE: Bytes = Bytes::from_static(&[0, 0]);
/// How many documents are listed at a time.
const PAGE_SIZE: usize = 100;

impl Storage {
    /// Adds every document to `other`, and returns how many there were. A document that `other`
    /// already has is merged, so an interrupted copy can be run again. Both storages may be in use
    /// meanwhile. A document that keeps its history does so in `other` too.
    ///
    /// # Errors
    ///
    /// If either storage fails. A damaged document is reported only once all the others are copied.
    pub async fn copy_to(&self, other: &Self) -> Result<u64> {
        let mut after = None;
        let mut copied = 0;
        let mut damage = Vec::new();
        loop {
            let page = self.list(after.as_ref(), PAGE_SIZE).await?;
            for document in &page {
                match self.copy_document(document, other).await {
                    Ok(()) => copied += 1,
                    Err(error) if error.kind() == ErrorKind::Damaged => damage.push(error),
                    Err(error) => return Err(error),
                }
            }
            after = page.into_iter().next_back();
            if after.is_none() {
                break;
            }
        }
        let Some(first) = damage.first() else { return Ok(copied) };
        let message = format!("copied {copied}, but not these: {}", join_messages(&damage));
        Err(first.clone().with_message(message))
    }

    async fn copy_document(&self, document: &DocumentId, other: &Self) -> Result<()> {
        let mut source = self.log(document);
        let mut updates = source.read().await?;
        let mut target = other.log(document);
        let present = target.read().await?;
        if source.__keeps_history() {
            if target.exists() && !target.__keeps_history() {
                prepend(&mut target, updates, present).await?;
                return target.keep_history().await;
            }
            target.keep_history().await?;
        }
        let present: HashSet<_> = present.into_iter().collect();
        updates.retain(|update| !present.contains(update));
        target.append(updates).await
    }
}

/// Rewrites `log` so that `updates` come before those that are `present` in it.
///
/// Of two copies of a piece of content, Yjs takes the first that it meets. So the updates that have
/// the history must come before those that may have lost it.
async fn prepend(log: &mut Log, mut updates: Vec<Bytes>, mut present: Vec<Bytes>) -> Result<()> {
    let copied: HashSet<_> = updates.iter().cloned().collect();
    present.retain(|update| !copied.contains(update));
    updates.extend(present);
    // Compaction appends all the updates before it removes any row, so a failure loses nothing.
    log.compact(EMPTY_YJS_UPDATE, updates).await
}
