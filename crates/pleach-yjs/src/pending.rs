//! Applying updates, and retrying those that are pending because an earlier one has not arrived.

use pleach::Result;
use yrs::{TransactionMut, Update, WriteTxn};

use crate::decode::catch_panic;
use crate::error::unreadable_update;

/// Applies `update`, and then retries the pending updates for as long as that brings any in.
///
/// yrs 0.28.2 can record the wrong author as the one that pending updates wait for, and then never
/// tries them again by itself.
pub(crate) fn apply_and_retry(txn: &mut TransactionMut<'_>, update: Update) -> Result<()> {
    catch_panic("update", || {
        txn.apply_update(update).map_err(unreadable_update)?;
        while let Some(pending) = txn.prune_pending() {
            let before = txn.insert_set().clone();
            txn.apply_update(pending).map_err(unreadable_update)?;
            if *txn.insert_set() == before {
                break;
            }
        }
        Ok(())
    })
}

/// Applies the pending updates that an edit took out of the document.
pub(crate) fn apply_deferred(txn: &mut TransactionMut<'_>, deferred: Vec<Update>) {
    for update in deferred {
        // The update is no part of the edit that deferred it, so its fault must not fail that edit.
        let _ = apply_and_retry(txn, update);
    }
}
