//! Correcting the length that yrs has recorded for a text.
//!
//! When a peer splits a surrogate pair, yrs 0.28.2 makes no event and leaves the text's length in
//! bytes too short. A later deletion would take that length below zero. The split is described in
//! <https://github.com/y-crdt/y-crdt/pull/399>.

use yrs::branch::BranchPtr;
use yrs::types::text::YChange;
use yrs::{Any, OffsetKind, Out, Text, TextRef, TransactionMut};

/// Counts the content of `text` again, and records that as its length.
pub(crate) fn recount(txn: &TransactionMut<'_>, mut text: BranchPtr) {
    let unit = txn.doc().offset_kind();
    let chunks = TextRef::from(text).diff(txn, YChange::identity);
    let len: usize = chunks.iter().map(|chunk| chunk_len(&chunk.insert, unit)).sum();
    text.content_len = len as u32;
}

/// Corrects the length of `text` for a caller that has just read it, and so has counted its bytes.
pub(crate) fn correct(txn: &TransactionMut<'_>, mut text: BranchPtr, len_in_bytes: usize) {
    if txn.doc().offset_kind() == OffsetKind::Bytes {
        text.content_len = text.content_len.max(len_in_bytes as u32);
    }
}

/// The length of a run of characters in `unit`. An embedded value counts as one.
pub(crate) fn chunk_len(chunk: &Out, unit: OffsetKind) -> usize {
    let Out::Any(Any::String(characters)) = chunk else { return 1 };
    match unit {
        OffsetKind::Bytes => characters.len(),
        OffsetKind::Utf16 => characters.encode_utf16().count(),
    }
}
