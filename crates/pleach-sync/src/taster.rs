//! Trying a peer's update on a copy before the store's own document takes it.
//!
//! Loro cannot look an update over first, and a bad one can break a document for good. A server has
//! tried what it sends, but a peer may send anything.

use bytes::Bytes;
use parking_lot::Mutex;
use pleach::{Engine, Replica, Result, Version};

use crate::document::Document;

#[derive(Default)]
pub(crate) struct Taster(Mutex<Option<Document>>);

impl Taster {
    /// The copy is held until `take` has ended, so that it never lacks an update that waits.
    pub fn taste(
        &self,
        replica: &Replica,
        update: Bytes,
        take: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut held = self.0.lock();
        let caught_up = |mut copy: Document| {
            copy.apply(&replica.export_since(&Version::from_bytes(copy.version())).ok()?).ok()?;
            Some(copy)
        };
        let mut copy =
            held.take().and_then(caught_up).map_or_else(|| Self::copy_of(replica), Ok)?;
        copy.admit(update)?.map_or(Ok(()), |update| take(&update))?;
        *held = Some(copy);
        Ok(())
    }

    /// For when the store has moved to a document that may lack some of what the copy has.
    pub fn forget(&self) {
        *self.0.lock() = None;
    }

    fn copy_of(replica: &Replica) -> Result<Document> {
        let mut copy = Document::reload(Engine::Loro, false, &[replica.export()?.into()])?;
        copy.limit_nesting(usize::MAX);
        Ok(copy)
    }
}
