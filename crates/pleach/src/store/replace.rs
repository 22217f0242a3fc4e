//! Moving a bound store to another document, with its handles and listeners.

use super::seed::forget_seeds;
use crate::model::root_default;
use crate::session::Session;
use crate::{Model, Origin, Result, Store};

/// Binds `ours` to the document of `theirs`, and drops what only the old document had. Returns the
/// number of the update in which listeners are given the new document.
pub fn replace_document<T: Model + Default>(
    ours: &Store<T>,
    theirs: Store<T>,
    forgets_edits: bool,
) -> Result<u64> {
    let default = root_default::<T>()?;
    Session::run(&ours.shared, |ours| {
        ours.take_document_of(&Session::open(&theirs.shared)?, default, Origin::Remote)?;
        // The new document may lack a seed that the old one had.
        forget_seeds(ours);
        if forgets_edits {
            ours.forget_edits();
        }
        Ok(ours.updates().tally().any)
    })
}
