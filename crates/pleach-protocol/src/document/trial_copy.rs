//! Tries a peer's update on a copy of the document before the store's own document imports it.
//!
//! Loro 1.17 cannot check an update before importing it, and a bad update can break a document for
//! good. A server has tried everything that it sends, but a peer may send anything.

use bytes::Bytes;
use pleach::{Replica, Result, Version};

use super::Document;
use crate::EngineKind;

/// A copy of a store's document. It is made on first use, and made again after a bad update.
pub struct TrialCopy {
    engine: EngineKind,
    copy: Option<Document>,
}

impl TrialCopy {
    pub fn new(engine: EngineKind) -> Self {
        Self { engine, copy: None }
    }

    /// Tries `update` on the copy. If it is sound and may be new, `import` is called to give it to
    /// the store. The copy stays borrowed until then, so it never lacks an update that is waiting in
    /// the store's document.
    pub fn try_then_import(
        &mut self,
        replica: &Replica,
        update: Bytes,
        import: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut copy = self.take_up_to_date(replica)?;
        if let Some(admitted) = copy.admit(update)? {
            import(&admitted)?;
        }
        self.copy = Some(copy);
        Ok(())
    }

    /// Drops the copy. Call it when the store moves to a document that may lack some of the copy.
    pub fn clear(&mut self) {
        self.copy = None;
    }

    fn take_up_to_date(&mut self, replica: &Replica) -> Result<Document> {
        if let Some(mut copy) = self.copy.take()
            && let Ok(missing) = replica.export_since(&Version::from_bytes(copy.version()))
            && copy.apply(&missing).is_ok()
        {
            return Ok(copy);
        }
        let mut copy = Document::copy_of(self.engine, replica)?;
        // The copy was loaded with no limit. New updates get the highest that the engine allows.
        copy.limit_nesting(usize::MAX);
        Ok(copy)
    }
}
