//! Detects a Loro client whose updates build on history that the server lacks.
//!
//! Loro keeps such updates waiting, and nobody can read them. When a client joins, it uploads all that
//! it has and the server lacks. That upload either fills the gap or shows that it never will be
//! filled: a document that was opened from a shallow snapshot does not have its history.

use loro::{ID, ImportBlobMetadata, VersionVector};

use super::loro_checks::read_metadata;
use super::{Document, LoroDocument};
use crate::loro_guard::guarded;

/// What is known of one socket's history in one room. It finds nothing in a Yjs document.
#[derive(Default)]
pub struct Gaps {
    /// The version of the client's latest join, for the authors of whom the server had less.
    claimed: VersionVector,
    /// The last operation of the last update in which [`Gap::Suspected`] was found.
    suspect: Option<ID>,
    /// The end version of the client's updates that were admitted and had to wait.
    waiting: VersionVector,
}

/// The reason not to admit an update.
pub enum Gap {
    /// The update may be only a commit that overtook the upload. Joining again will show.
    Suspected,
    /// The update has been sent again, so it is the upload.
    Confirmed,
}

impl Gaps {
    pub fn note_join(&mut self, document: &Document, version: &[u8]) {
        let Some(loro) = document_with_gaps(document) else { return };
        let ours = loro.doc.oplog_vv();
        self.claimed = guarded("version", || VersionVector::decode(version)).unwrap_or_default();
        self.claimed.retain(|author, count| *count > ours.get(author).copied().unwrap_or(0));
    }

    /// Whether [`Gaps::find`] could find a gap.
    pub fn awaits_upload(&self) -> bool {
        !self.claimed.is_empty()
    }

    /// Looks for a gap before operations that the client had when it joined. An update that cannot be
    /// read has no gap, and is left for the import to refuse.
    pub fn find(&mut self, document: &Document, update: &[u8]) -> Option<Gap> {
        let ours = document_with_gaps(document)?.doc.oplog_vv();
        if ours.includes_vv(&self.claimed) {
            self.claimed.clear();
            return None;
        }
        let ImportBlobMetadata { partial_start_vv, partial_end_vv, start_frontiers, .. } =
            read_metadata(update).ok()?;
        if start_frontiers.iter().all(|needed| ours.includes_id(needed)) {
            return None;
        }
        let is_in_update =
            |id: ID| partial_end_vv.includes_id(id) && !partial_start_vv.includes_id(id);
        if self.suspect.is_some_and(is_in_update) {
            return Some(Gap::Confirmed);
        }
        let mut starts = partial_start_vv.iter().map(|(author, start)| ID::new(*author, *start));
        let author = starts.find(|start| self.claimed.includes_id(*start))?.peer;
        self.suspect = Some(ID::new(author, partial_end_vv.get_last(author)?));
        Some(Gap::Suspected)
    }

    /// Call this after each of the client's updates that the document has admitted.
    pub fn note_admitted(&mut self, document: &Document) {
        let Some(loro) = document_with_gaps(document) else { return };
        let Some(left_waiting) = loro.left_waiting() else { return };
        for (author, (_, end)) in left_waiting.iter() {
            self.waiting.extend_to_include_end_id(ID::new(*author, *end));
        }
    }

    pub fn may_be_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Whether any of the updates that have been admitted since the last call still waits.
    pub fn take_still_waiting(&mut self, document: &Document) -> bool {
        let waiting = std::mem::take(&mut self.waiting);
        document_with_gaps(document).is_some_and(|loro| !loro.doc.oplog_vv().includes_vv(&waiting))
    }
}

/// The document, if it is of an engine whose clients can lack their own history.
fn document_with_gaps(document: &Document) -> Option<&LoroDocument> {
    match document {
        Document::Yjs(_) => None,
        Document::Loro(loro) => Some(loro),
    }
}
