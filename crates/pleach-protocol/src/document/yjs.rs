//! A Yjs document with no store.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use pleach::{Error, ErrorKind, Model, Result, Runtime, Store};
use pleach_yjs::__raw::{Importer, decode_update};
use yrs::updates::encoder::Encode;
use yrs::{ClientID, Doc, OffsetKind, Options, ReadTxn, Transact};

use super::{Author, Imported, Rejection, Scope};

pub struct YjsDocument {
    pub doc: Doc,
    importer: Importer,
}

impl YjsDocument {
    pub(super) fn new(keeps_history: bool) -> Self {
        Self::with_options(keeps_history, Options::default())
    }

    pub(super) fn written_by(author: u64, keeps_history: bool) -> Self {
        Self::with_options(keeps_history, Options::with_client_id(ClientID::new(author)))
    }

    fn with_options(keeps_history: bool, defaults: Options) -> Self {
        let options = Options {
            skip_gc: keeps_history,
            // Cleaning up marks is a write, and receiving an update must never write.
            cleanup_formatting: false,
            // Counting in bytes, yrs 0.28 loses a text's length when a peer splits a surrogate pair.
            offset_kind: OffsetKind::Utf16,
            ..defaults
        };
        Self { doc: Doc::with_options(options), importer: Importer::default() }
    }

    pub(super) fn author(&self) -> Author {
        let id = self.doc.client_id();
        let operations = self.doc.transact().state_vector().get(&id);
        Author { id: id.get(), operations: operations.into() }
    }

    pub(super) fn limit_nesting(&mut self, levels: usize) {
        self.importer.limit_nesting(levels);
    }

    pub(super) fn bind<T: Model + Default>(
        &self,
        runtime: &Runtime,
        scope: Scope<'_>,
    ) -> Result<Store<T>> {
        let target = match scope {
            Scope::Root(name) => pleach_yjs::Target::RootOfAnyType(name.to_owned()),
            Scope::Document => pleach_yjs::Target::Document,
        };
        pleach_yjs::bind_in(runtime, &self.doc, target)
    }

    pub(super) fn import(&mut self, update: &[u8]) -> Result<Imported, Rejection> {
        let mut txn = self.doc.transact_mut();
        let update = self.importer.check(&txn, update).map_err(Rejection::clean)?;
        let is_empty = update.is_empty();
        self.importer.apply(&mut txn, update).map_err(Rejection::tainted)?;
        let may_be_new = txn.has_changes() || (!is_empty && txn.has_missing_updates());
        // Dropping the transaction commits it, and yrs 0.28 can panic there over a bad update.
        if catch_unwind(AssertUnwindSafe(|| drop(txn))).is_err() {
            let error = Error::new(ErrorKind::InvalidBytes, "yrs could not use the update");
            return Err(Rejection::tainted(error));
        }
        Ok(Imported { may_be_new, rewritten: None })
    }

    pub(super) fn contains(&self, update: &[u8]) -> Result<bool> {
        let update = decode_update(update)?;
        let txn = self.doc.transact();
        let known = txn.state_vector();
        for (author, clocks) in update.insertions(true).iter() {
            if clocks.iter().any(|range| range.end > known.get(author)) {
                return Ok(false);
            }
        }
        let deletions = update.delete_set();
        if deletions.is_empty() {
            return Ok(true);
        }
        let new_deletions = deletions.diff(&txn.snapshot().delete_set);
        Ok(new_deletions.iter().all(|(_, clocks)| clocks.is_empty()))
    }

    pub(super) fn version(&self) -> Vec<u8> {
        self.doc.transact().state_vector().encode_v1()
    }

    pub(super) fn export(&self, since: Option<&[u8]>) -> Result<Bytes> {
        Ok(self.importer.export(&self.doc.transact(), since)?.into())
    }

    pub(super) fn catch_up(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        let parts = self.importer.export_in_parts(&self.doc.transact(), since)?;
        Ok(parts.into_iter().map(Bytes::from).collect())
    }

    pub(super) fn is_missing_updates(&self) -> bool {
        self.importer.is_missing_updates(&self.doc.transact())
    }
}
