//! Noticing that two documents have made different changes under one author id.
//!
//! An engine ignores a change if it already has one with the same id. So such documents send each
//! other nothing, or changes that build on what the other lacks, and differ from then on.

use crate::document::{AuthoredChange, Engine};
use crate::session::Session;
use crate::{Error, ErrorKind, Replica, Result};

/// How many of an author's latest shared changes are compared on every sync. Comparing them all
/// would make each sync take time for the whole history.
const RECENT_CHANGES: u32 = 64;

/// Fails if the two have different changes under the id that either of them writes with.
pub(super) fn ensure_no_author_clash(ours: &Replica, theirs: &Replica) -> Result<()> {
    if ours.engine()? != theirs.engine()? {
        return Ok(());
    }
    let our_author = ask_engine(ours, |engine| engine.author())?;
    let their_author = ask_engine(theirs, |engine| engine.author())?;
    if our_author == their_author {
        return compare(ours, theirs, our_author, u32::MAX);
    }
    // One of them may have got the changes from a third document that has the other's id.
    compare(ours, theirs, our_author, RECENT_CHANGES)?;
    compare(ours, theirs, their_author, RECENT_CHANGES)
}

fn compare(ours: &Replica, theirs: &Replica, author: u64, at_most: u32) -> Result<()> {
    let our_end = ask_engine(ours, |engine| engine.next_clock(author))?;
    let their_end = ask_engine(theirs, |engine| engine.next_clock(author))?;
    let end = our_end.min(their_end);
    if end == 0 {
        return Ok(());
    }
    let clocks = end.saturating_sub(at_most)..end;
    let our_changes = ask_engine(ours, |engine| engine.changes_by(author, clocks.clone()))?;
    let their_changes = ask_engine(theirs, |engine| engine.changes_by(author, clocks.clone()))?;
    let clashes = |our_change: &AuthoredChange| {
        let index = their_changes.binary_search_by_key(&our_change.clock, |change| change.clock);
        index.is_ok_and(|index| differ(our_change, &their_changes[index]))
    };
    if !our_changes.iter().any(clashes) {
        return Ok(());
    }
    let cause = format!(
        "two documents have made different changes under the author id {author}, so they cannot \
         be merged; give every document that edits an id of its own"
    );
    Err(Error::new(ErrorKind::Misuse, cause))
}

fn differ(first: &AuthoredChange, second: &AuthoredChange) -> bool {
    if first.target != second.target {
        return true;
    }
    // Content that one document no longer knows may have been the same.
    first.content.is_some() && second.content.is_some() && first.content != second.content
}

fn ask_engine<R>(replica: &Replica, question: impl FnOnce(&dyn Engine) -> Result<R>) -> Result<R> {
    Session::open(&replica.shared)?.ask_engine(question)
}
