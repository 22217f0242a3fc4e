//! Fetching the server's copy of a document, and putting it in place of the client's own.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use pleach::__binding::replace_document;
use pleach::__private::without_hooks;
use pleach::{Model, Runtime, Store};

use crate::Result;
use crate::document::Document;
use crate::hub::{Hub, SERVER_COPY};
use crate::link::{Ended, QUIET_BEATS_WHILE_CATCHING_UP, lost};
use crate::own_changes::OwnChanges;
use crate::part::Part;
use crate::protocol::{Event, Protocol};
use crate::socket::{Frame, Socket, close};

/// Asks for all that the server has, and sends it nothing of ours.
pub(crate) async fn download(
    hub: &Hub,
    mut protocol: Box<dyn Protocol>,
    Socket { mut incoming, mut outgoing, traffic }: Socket,
) -> Result<Vec<Bytes>, Ended> {
    let nothing = Document::new(hub.document.engine(), false).version();
    for frame in protocol.greet(nothing.into())? {
        // A write fails once the other side has closed, and its reason is still to be read.
        let _ = outgoing.send(Frame::Binary(frame)).await;
    }
    let mut updates = Vec::new();
    loop {
        let Ok(frame) = tokio::time::timeout(hub.heartbeat, incoming.next()).await else {
            if traffic.beat() >= QUIET_BEATS_WHILE_CATCHING_UP {
                return Err(lost("the other side has gone quiet"));
            }
            continue;
        };
        traffic.note_sign_of_life();
        let events = match frame.ok_or_else(|| lost("the connection was closed"))?? {
            Frame::Binary(bytes) => protocol.receive(&bytes)?,
            Frame::Close(code, reason) => return Err(Ended::closed_with(code, reason)),
            _ => continue,
        };
        for event in events {
            match event {
                Event::Update(update) => updates.push(update),
                Event::CaughtUp => {
                    let goodbye = outgoing.send(Frame::close(close::DONE, ""));
                    let _ = tokio::time::timeout(hub.heartbeat, goodbye).await;
                    return Ok(updates);
                }
                Event::Refused(reason) | Event::UpdateRefused(reason) => {
                    return Err(Ended::Refused(None, reason));
                }
                Event::Interrupted(reason) => return Err(lost(reason)),
                _ => {}
            }
        }
    }
}

/// What taking the server's copy may drop.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Discard {
    AllUnsent,
    /// Only seeds that the server has too, so that the store shows the same afterwards.
    KnownSeeds,
}

/// Is given what [`download`] gave. Says whether the store has moved to it.
pub(crate) type TakeServerCopy =
    Arc<dyn Fn(&Arc<Hub>, &[Bytes], Discard) -> Result<bool> + Send + Sync>;

pub(crate) fn for_store<T: Model + Default>(
    store: Store<T>,
    part: Part,
    keeps_history: bool,
) -> TakeServerCopy {
    Arc::new(move |hub, updates, discard| {
        let document = Document::reload(hub.document.engine(), keeps_history, updates)?;
        let theirs = without_hooks(|| document.bind::<T>(&Runtime::new(), &part))?;
        if discard == Discard::KnownSeeds {
            for update in updates {
                hub.replica.__import_from(update, SERVER_COPY)?;
            }
        }
        // The store is held throughout, so that no edit comes between the check and the move.
        let replacement = store.try_read(|_| {
            if discard == Discard::KnownSeeds && !differs_only_in_seeds(hub, &store, &theirs)? {
                return Ok(None);
            }
            hub.is_moving.store(true, Ordering::SeqCst);
            let replaced = replace_document(&store, theirs, discard == Discard::AllUnsent);
            let number = replaced.inspect_err(|_| hub.is_moving.store(false, Ordering::SeqCst))?;
            hub.has_synced.store(true, Ordering::SeqCst);
            Ok::<_, pleach::Error>(Some(number))
        })??;
        let Some(number) = replacement else { return Ok(false) };
        hub.forget_taster();
        hub.report(|progress| {
            if discard == Discard::AllUnsent {
                progress.discarded_before = number;
            }
            progress.saved = progress.saved.max(Some(number));
        });
        // What the links have told of our version is of the document that the store has left.
        drop(hub.pause_links());
        Ok(true)
    })
}

fn differs_only_in_seeds<T: Model>(
    hub: &Hub,
    ours: &Store<T>,
    theirs: &Store<T>,
) -> pleach::Result<bool> {
    let authorship = *hub.authorship.lock();
    // An edit on another thread is noted a moment after it is made.
    let is_all_noted = hub.replica.__tally()?.local <= authorship.latest_own;
    let has_edits = authorship.own_changes(&hub.progress.borrow()) == OwnChanges::Edits;
    Ok(is_all_noted && !has_edits && ours.snapshot() == theirs.snapshot())
}
