//! Finding the id of an item in a map or an array.
//!
//! yrs 0.28.2 gives an item's id only through a weak link, so each function here makes a link that
//! is never inserted.

use yrs::branch::{Branch, BranchPtr};
use yrs::types::TypeRef;
use yrs::{ArrayRef, ID, Map, MapRef, Quotable, ReadTxn, WeakPrelim, WeakRef};

/// An author and a clock.
pub(crate) type ItemId = (u64, u32);

/// The last item that was ever put under `key`.
pub(crate) fn last_item(txn: &impl ReadTxn, map: &MapRef, key: &str) -> Option<ItemId> {
    linked_item(&map.link(txn, key)?, WeakRef::start_id)
}

pub(crate) fn item_at(txn: &impl ReadTxn, list: &ArrayRef, index: u32) -> Option<ItemId> {
    let quotation = list.quote(txn, index..=index).ok()?;
    linked_item(&quotation, WeakRef::end_id)
}

/// The item right after the one at `index`, even if it is deleted.
///
/// In yrs 0.28.2 the end of a quotation passes over deleted items, and its start does not.
pub(crate) fn item_after(txn: &impl ReadTxn, list: &ArrayRef, index: u32) -> Option<ItemId> {
    let quotation = list.quote(txn, index + 1..).ok()?;
    linked_item(&quotation, WeakRef::start_id)
}

/// The item at one end of a weak link.
fn linked_item<P>(
    link: &WeakPrelim<P>,
    end: fn(&WeakRef<BranchPtr>) -> Option<&ID>,
) -> Option<ItemId> {
    let branch = Branch::new(TypeRef::WeakLink(link.source().clone()));
    let id = *end(&WeakRef::from(BranchPtr::from(&branch)))?;
    Some((id.client.get(), id.clock))
}
