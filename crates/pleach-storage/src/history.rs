//! Remembering that a Yjs document keeps its history.
//!
//! A Yjs document in memory either keeps deleted content or collects it, and cannot change its mind.
//! A snapshot of one that collects would destroy old versions, so each stored document has a mark,
//! which tells all who load it to keep them. The mark is never cleared.

use bytes::Bytes;
use pleach::__binding::VERSIONS_ROOT;

use crate::backend::on_backend;
use crate::{DocumentId, Result, Storage};

/// What the owner of a log does with deleted content, in its copy of the document.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OwnerHistory {
    /// It has not said, or its engine has no such choice.
    Unknown,
    Kept,
    Collected,
}

/// Whether a version was ever named in these Yjs updates, which is the only sign that a document
/// from format 1 keeps its history. An update spells out the name of each root that it starts. The
/// same bytes in a user's text would only keep more than is needed.
pub(crate) fn names_a_version(updates: &[Bytes]) -> bool {
    let name = VERSIONS_ROOT.as_bytes();
    let has_name = |update: &Bytes| update.windows(name.len()).any(|window| window == name);
    updates.iter().any(has_name)
}

#[doc(hidden)]
impl Storage {
    pub async fn __keeps_history(&self, document: &DocumentId) -> Result<bool> {
        let Some((head, _)) = on_backend!(self.0, read(document, i64::MAX))? else {
            return Ok(false);
        };
        if let Some(mark) = head.keeps_history {
            return Ok(mark);
        }
        let mut log = self.log(document);
        log.read().await?;
        Ok(log.__keeps_history())
    }
}
