//! The authors as whom this server has written its patches.
//!
//! Every author stays in a document's version for good, so a document that is loaded again goes on with
//! the last one. Two operations with one id would corrupt it, so that is done only while the log ends
//! at the author's last operation. The author is never stored, and never derived from anything: after
//! a restore from a backup, clients can have operations of its that the log does not.

use std::collections::HashMap;

use parking_lot::Mutex;
use pleach_protocol::document::Author;

use crate::DocumentId;

/// Past this all are forgotten, which costs each document one more author.
const MOST_DOCUMENTS: usize = 100_000;

#[derive(Default)]
pub(crate) struct Authors(Mutex<HashMap<DocumentId, Author>>);

impl Authors {
    pub fn last_of(&self, document: &DocumentId) -> Option<Author> {
        self.0.lock().get(document).copied()
    }

    /// To be called before the author's operations are given to the storage or to anyone else.
    pub fn remember(&self, document: &DocumentId, author: Author) {
        let mut authors = self.0.lock();
        if authors.len() >= MOST_DOCUMENTS && !authors.contains_key(document) {
            authors.clear();
        }
        authors.insert(document.clone(), author);
    }
}
