//! What a room can be asked to do, and how that can fail.

use std::sync::Arc;

use bytes::Bytes;
use pleach::{Patch, Snapshot};
use pleach_protocol::presence::PresenceEntry;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::member::{Member, MemberId};
use crate::refusal::Refusal;

pub(crate) type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

/// The first two come from sockets, and the others from HTTP requests.
pub(crate) enum Command {
    Request {
        member: Arc<Member>,
        request: Request,
        /// The permit is held until the request has been answered, which slows a socket that sends
        /// faster than the room works.
        permit: OwnedSemaphorePermit,
    },
    Leave(MemberId),
    Read(Reply<Snapshot>),
    Patch {
        patches: Vec<Patch>,
        subject: Option<Arc<str>>,
        reply: Reply<()>,
    },
    Delete(Reply<()>),
}

/// What a member asks for, in terms that both protocols share.
pub(crate) enum Request {
    Join {
        /// Loro's protocol has the client's version in the join. y-websocket sends it later.
        version: Option<Bytes>,
    },
    /// The member wants what it lacks at this version.
    CatchUp(Bytes),
    Updates {
        updates: Vec<Bytes>,
        /// The frame to send back once these updates, and all before them, are on disk.
        receipt: Option<Bytes>,
    },
    Presence(Vec<PresenceEntry>),
    AskPresence,
}

impl Command {
    pub(super) fn has_updates(&self) -> bool {
        match self {
            Self::Request { request: Request::Updates { updates, .. }, .. } => !updates.is_empty(),
            _ => false,
        }
    }
}

/// The room's copy of the document can no longer be trusted. It is unloaded, and every member is
/// evicted with this reason.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct RoomFailure(#[from] pub Refusal);

/// Why one request was not carried out.
#[derive(Debug, thiserror::Error)]
pub(super) enum RequestError {
    /// Only this request is affected.
    #[error(transparent)]
    Refused(Refusal),
    #[error(transparent)]
    RoomFailed(#[from] RoomFailure),
}
