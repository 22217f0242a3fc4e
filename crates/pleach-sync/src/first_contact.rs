//! Imports a server's document for the first time, without displacing what JavaScript made there.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use pleach::__binding::{move_onto, would_displace};
use pleach::{Model, Store};
use pleach_protocol::document::Document;

use crate::Result;
use crate::import::{Source, import_blocking};
use crate::loader::Loader;
use crate::state::{ClientState, LinkId};

/// Imports all that the server has. It is called before the server has been sent anything.
pub(crate) type FirstContact =
    Arc<dyn Fn(&ClientState, &[Bytes], LinkId) -> Result<()> + Send + Sync>;

pub(crate) fn for_store<T: Model + Default>(store: Store<T>, loader: Loader) -> FirstContact {
    Arc::new(move |state, updates, link| {
        // The store is locked throughout, so that no first write comes between the check and the merge.
        store.try_read(|_| merge(state, &store, &loader, updates, link))??;
        Ok(())
    })
}

fn merge<T: Model + Default>(
    state: &ClientState,
    store: &Store<T>,
    loader: &Loader,
    updates: &[Bytes],
    link: LinkId,
) -> pleach::Result<()> {
    let has_written = state.replica.version()?.as_bytes() != Document::empty_version(state.engine);
    if has_written
        && let Ok(theirs) = loader.load_copy(updates)
        && !state.has_synced.load(Ordering::SeqCst)
        && would_displace(store, &theirs)?
    {
        let mut both = updates.to_vec();
        both.push(state.replica.export()?.into());
        let merged = loader.load_copy(&both)?;
        state.is_replacing_document.store(true, Ordering::SeqCst);
        return move_onto(store, theirs, merged);
    }
    for update in updates {
        import_blocking(state, update, Source::Server(link))?;
    }
    Ok(())
}
