//! Noticing a Loro client whose work builds on history that the server lacks.
//!
//! Loro keeps such work waiting, and nobody can read it. On joining, a client uploads all that it has
//! and the server lacks, so that is when the gap is filled, or shows that it never will be: a document
//! that was opened from a shallow snapshot does not have its history.

use bytes::Bytes;
use loro::{ID, ImportBlobMetadata, VersionVector};

use super::Document;
use super::loro_checks::{guarded, read_metadata};

/// What is known of one socket's history in one room. On Yjs it finds nothing.
#[derive(Default)]
pub struct Gaps {
    /// What its latest join had, of the authors of whom the server had less.
    claimed: VersionVector,
    /// The last operation of the last update that [`Gap::Suspected`] was found in.
    suspect: Option<ID>,
    /// How far its updates reach that were taken and had to wait.
    waiting: VersionVector,
}

/// Why an update is not to be taken.
pub enum Gap {
    /// It may be only a commit that overtook the upload. Joining again will show.
    Suspected,
    /// It has been sent again, so it is the upload.
    Confirmed,
}

#[allow(missing_docs)]
impl Gaps {
    pub fn note_join(&mut self, document: &Document, version: &[u8]) {
        let Document::Loro(loro) = document else { return };
        let ours = loro.doc.oplog_vv();
        self.claimed = guarded("version", || VersionVector::decode(version)).unwrap_or_default();
        self.claimed.retain(|author, count| *count > ours.get(author).copied().unwrap_or(0));
    }

    /// Whether [`Gaps::find`] could find any.
    pub fn awaits_upload(&self) -> bool {
        !self.claimed.is_empty()
    }

    /// Looks for a gap before operations that the client had when it joined. An update that cannot be
    /// read has none, and is left to the import to refuse.
    pub fn find(&mut self, document: &Document, update: &Bytes) -> Option<Gap> {
        let Document::Loro(loro) = document else { return None };
        let ours = loro.doc.oplog_vv();
        if ours.includes_vv(&self.claimed) {
            self.claimed.clear();
            return None;
        }
        let ImportBlobMetadata { partial_start_vv, partial_end_vv, start_frontiers, .. } =
            read_metadata(update.clone()).ok()?;
        if start_frontiers.iter().all(|needed| ours.includes_id(needed)) {
            return None;
        }
        let has = |id: ID| partial_end_vv.includes_id(id) && !partial_start_vv.includes_id(id);
        if self.suspect.is_some_and(has) {
            return Some(Gap::Confirmed);
        }
        let mut starts = partial_start_vv.iter().map(|(author, start)| ID::new(*author, *start));
        let author = starts.find(|start| self.claimed.includes_id(*start))?.peer;
        self.suspect = Some(ID::new(author, partial_end_vv.get_last(author)?));
        Some(Gap::Suspected)
    }

    /// To be called after each of the client's updates that the document has admitted.
    pub fn note_admitted(&mut self, document: &Document) {
        let Document::Loro(loro) = document else { return };
        for (author, (_, end)) in loro.left_waiting().iter().flat_map(|range| range.iter()) {
            self.waiting.extend_to_include_end_id(ID::new(*author, *end));
        }
    }

    pub fn may_be_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Whether any of the updates that have been admitted since the last call still waits.
    pub fn take_still_waiting(&mut self, document: &Document) -> bool {
        let waiting = std::mem::take(&mut self.waiting);
        matches!(document, Document::Loro(loro) if !loro.doc.oplog_vv().includes_vv(&waiting))
    }
}
