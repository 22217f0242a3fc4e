//! The authors as whom this server has written its patches.
//!
//! Every author stays in a document's version for good, so a document that is loaded again reuses the
//! last author. Two operations with one id would corrupt the document, so an author is reused only
//! while the log ends at that author's last operation. An author is never stored or derived from
//! anything, because after a restore from a backup, clients can have its operations that the log lacks.

use std::collections::HashMap;

use parking_lot::Mutex;
use pleach_protocol::document::Author;

use crate::DocumentId;

/// Past this many documents all the authors are forgotten, which costs each document one more author.
const MAX_DOCUMENTS: usize = 100_000;

#[derive(Default)]
pub(crate) struct Authors(Mutex<HashMap<DocumentId, Author>>);

impl Authors {
    pub fn last_of(&self, document: &DocumentId) -> Option<Author> {
        self.0.lock().get(document).copied()
    }

    /// Call this before the author's operations are given to the storage or to anyone else.
    pub fn remember(&self, document: &DocumentId, author: Author) {
        let mut authors = self.0.lock();
        if authors.len() >= MAX_DOCUMENTS && !authors.contains_key(document) {
            authors.clear();
        }
        authors.insert(document.clone(), author);
    }
}
