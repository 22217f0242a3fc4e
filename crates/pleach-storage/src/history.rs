//! Remembering that a Yjs document keeps its history.
//!
//! A Yjs document in memory either keeps deleted content or garbage-collects it, and that is fixed
//! when it is made. A snapshot of one that collects would destroy old versions. So each stored
//! document has a flag, which tells all who load it to keep deleted content. The flag is never
//! cleared.

use bytes::Bytes;
use pleach::__binding::VERSIONS_ROOT;
use pleach::Engine;

use crate::backend::on_backend;
use crate::{DocumentId, Result, Storage};

/// What the owner of a log does with deleted content, in its copy of the document.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OwnerHistory {
    /// The owner has not said, or its engine has no such choice.
    Unknown,
    Kept,
    Collected,
}

/// Whether documents of `engine` use the flag. Only Yjs has the choice that the flag records.
pub(crate) fn uses_history_flag(engine: Engine) -> bool {
    engine == Engine::Yjs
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
        let Some((document_row, _)) = on_backend!(self.0, read(document, i64::MAX))? else {
            return Ok(false);
        };
        if let Some(flag) = document_row.keeps_history {
            return Ok(flag);
        }
        // A document from format 1 has no flag, so its updates must be searched.
        let mut log = self.log(document);
        log.read().await?;
        Ok(log.__keeps_history())
    }
}
