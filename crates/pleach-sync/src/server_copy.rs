//! Puts the server's copy of a document in place of the client's own.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use pleach::__binding::replace_document;
use pleach::{Model, Store};

use crate::Result;
use crate::import::{Source, import_blocking};
use crate::loader::Loader;
use crate::own_changes::OwnChanges;
use crate::state::ClientState;

/// What the client may lose by taking the server's copy.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Discard {
    AllUnsent,
    /// Only seeds that the server has too, so that the store shows the same afterwards.
    KnownSeeds,
}

/// Takes all the server's updates, and returns whether the store has moved to a document made of them.
pub(crate) type TakeServerCopy =
    Arc<dyn Fn(&ClientState, &[Bytes], Discard) -> Result<bool> + Send + Sync>;

pub(crate) fn for_store<T: Model + Default>(store: Store<T>, loader: Loader) -> TakeServerCopy {
    Arc::new(move |state, updates, discard| {
        let theirs = loader.load_copy(updates)?;
        if discard == Discard::KnownSeeds {
            for update in updates {
                import_blocking(state, update, Source::ServerCopy)?;
            }
        }
        // The store is locked throughout, so that no edit comes between the check and the move.
        let Some(number) = store.try_read(|_| replace(state, &store, theirs, discard))?? else {
            return Ok(false);
        };
        state.trial_copy.lock().clear();
        state.status.report(|progress| {
            if discard == Discard::AllUnsent {
                progress.discarded_before = number;
            }
            progress.saved = progress.saved.max(Some(number));
        });
        // The version that each link has sent is that of the document that the store has left.
        state.status.restart_links();
        Ok(true)
    })
}

/// Returns the number of the update that replaced the document, or `None` if more than `discard`
/// would have been lost.
fn replace<T: Model + Default>(
    state: &ClientState,
    ours: &Store<T>,
    theirs: Store<T>,
    discard: Discard,
) -> pleach::Result<Option<u64>> {
    if discard == Discard::KnownSeeds && !differs_only_in_seeds(state, ours, &theirs)? {
        return Ok(None);
    }
    state.is_replacing_document.store(true, Ordering::SeqCst);
    match replace_document(ours, theirs, discard == Discard::AllUnsent) {
        Ok(number) => {
            state.has_synced.store(true, Ordering::SeqCst);
            Ok(Some(number))
        }
        Err(error) => {
            state.is_replacing_document.store(false, Ordering::SeqCst);
            Err(error)
        }
    }
}

fn differs_only_in_seeds<T: Model>(
    state: &ClientState,
    ours: &Store<T>,
    theirs: &Store<T>,
) -> pleach::Result<bool> {
    let authorship = *state.authorship.lock();
    // An edit on another thread is noted a moment after it is made.
    let is_all_noted = state.replica.__tally()?.local <= authorship.latest_own;
    let has_edits = authorship.own_changes(&state.status.progress()) == OwnChanges::Edits;
    Ok(is_all_noted && !has_edits && ours.snapshot() == theirs.snapshot())
}
