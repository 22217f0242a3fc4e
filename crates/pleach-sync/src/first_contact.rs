//! Taking in a server's document for the first time, without displacing what JavaScript made there.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use pleach::__binding::{move_onto, would_displace};
use pleach::__private::without_hooks;
use pleach::{Model, Runtime, Store};

use crate::Result;
use crate::document::Document;
use crate::hub::{Hub, LinkId};
use crate::part::Part;

/// Is given all that the server has, before it has been sent anything.
pub(crate) type FirstContact = Arc<dyn Fn(&Hub, &[Bytes], LinkId) -> Result<()> + Send + Sync>;

pub(crate) fn for_store<T: Model + Default>(
    store: Store<T>,
    part: Part,
    keeps_history: bool,
) -> FirstContact {
    Arc::new(move |hub, updates, link| {
        let open = |updates: &[Bytes]| {
            let document = Document::reload(hub.document.engine(), keeps_history, updates)?;
            without_hooks(|| document.bind::<T>(&Runtime::new(), &part))
        };
        // The store is held throughout, so that no first write comes between the check and the merge.
        store.try_read(|_| {
            let has_written = hub.replica.version()?.as_bytes()
                != Document::new(hub.document.engine(), false).version();
            let theirs = has_written.then(|| open(updates).ok()).flatten();
            match theirs {
                Some(theirs)
                    if !hub.has_synced.load(Ordering::SeqCst)
                        && would_displace(&store, &theirs)? =>
                {
                    let merged = open(&[updates, &[hub.replica.export()?.into()]].concat())?;
                    hub.is_moving.store(true, Ordering::SeqCst);
                    move_onto(&store, theirs, merged)
                }
                _ => updates.iter().try_for_each(|update| hub.replica.__import_from(update, link)),
            }
        })??;
        Ok(())
    })
}
