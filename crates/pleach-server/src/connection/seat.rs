//! A socket's place in one room.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use pleach_protocol::wire::loro::CrdtType;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::{Caller, Connection, IN_FLIGHT};
use crate::refusal::Refusal;
use crate::room::{Command, Member, Request};
use crate::{Access, DocumentId, Grant};

/// What a request costs besides its bytes, so that many empty ones wait too.
const OVERHEAD: usize = 256;

/// Dropping it leaves the room.
pub(super) struct Seat {
    room: mpsc::UnboundedSender<Command>,
    pub member: Arc<Member>,
    pub expiry: Option<Instant>,
    pub may_get_fragments: bool,
}

impl Seat {
    /// `loro` says which of a document's two rooms it is, in that protocol. `previous` is the
    /// seat that this one replaces.
    pub fn new(
        connection: &Connection,
        document: DocumentId,
        grant: Grant,
        loro: Option<CrdtType>,
        previous: Option<&Self>,
    ) -> Self {
        static SEATS: AtomicU64 = AtomicU64::new(1);
        let room = connection.shared.room(&document);
        let expiry = grant.time_left().and_then(|left| Instant::now().checked_add(left));
        let is_on_slow_link = connection.slow_link.is_slow();
        let member = Member {
            id: SEATS.fetch_add(1, Ordering::Relaxed),
            outbox: connection.outbox.clone(),
            can_write: grant.access >= Access::Write,
            is_backend: matches!(connection.caller, Caller::Backend),
            subject: grant.subject,
            is_denied: AtomicBool::new(false),
            is_on_slow_link,
            gaps: previous.map(|seat| seat.member.gaps.clone()).unwrap_or_default(),
            document,
            loro,
        };
        Self { room, member: Arc::new(member), expiry, may_get_fragments: !is_on_slow_link }
    }

    /// Waits while too much of what this socket has sent is not yet dealt with.
    pub async fn request(
        &self,
        connection: &Connection,
        bytes: usize,
        request: Request,
    ) -> Result<(), Refusal> {
        let gone = || Refusal::Unavailable("the document is unavailable".into());
        let permit = connection
            .in_flight
            .clone()
            .acquire_many_owned((bytes + OVERHEAD).min(IN_FLIGHT) as u32)
            .await
            .map_err(|_| gone())?;
        self.room.send(Command::From(self.member.clone(), request, permit)).map_err(|_| gone())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let _ = self.room.send(Command::Leave(self.member.id));
    }
}
