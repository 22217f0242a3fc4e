//! A socket's membership of one room, through which it sends that room its requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::{Connection, MAX_IN_FLIGHT_BYTES};
use crate::refusal::Refusal;
use crate::room::{Command, Member, MemberProtocol, Request};
use crate::{Access, DocumentId, Grant};

/// Each request counts as this many bytes more than it has, so that empty requests are limited too.
const REQUEST_OVERHEAD: usize = 256;

static NEXT_MEMBER_ID: AtomicU64 = AtomicU64::new(1);

/// Dropping it leaves the room.
pub(super) struct Membership {
    room: mpsc::UnboundedSender<Command>,
    pub member: Arc<Member>,
    pub token_expiry: Option<Instant>,
    pub may_get_fragments: bool,
}

impl Membership {
    /// `previous` is the socket's membership of the same room that this one replaces.
    pub fn new(
        connection: &Connection,
        document: DocumentId,
        grant: Grant,
        protocol: MemberProtocol,
        previous: Option<&Self>,
    ) -> Self {
        let room = connection.server.room(&document, protocol.engine());
        let token_expiry = grant.time_left().and_then(|left| Instant::now().checked_add(left));
        let is_on_slow_link = connection.slow_link.is_slow();
        let member = Member {
            id: NEXT_MEMBER_ID.fetch_add(1, Ordering::Relaxed),
            document,
            outbox: connection.outbox.clone(),
            protocol,
            can_write: grant.access >= Access::Write,
            is_backend: !connection.caller.is_remote(),
            subject: grant.subject,
            has_lost_update: AtomicBool::new(false),
            is_on_slow_link,
            gaps: previous.map(|previous| previous.member.gaps.clone()).unwrap_or_default(),
        };
        Self { room, member: Arc::new(member), token_expiry, may_get_fragments: !is_on_slow_link }
    }

    /// Sends a request of `bytes` to the room. It waits while the socket has too much unanswered.
    pub async fn request(
        &self,
        connection: &Connection,
        bytes: usize,
        request: Request,
    ) -> Result<(), Refusal> {
        let cost = (bytes + REQUEST_OVERHEAD).min(MAX_IN_FLIGHT_BYTES) as u32;
        let permit = connection.in_flight.clone().acquire_many_owned(cost).await;
        let permit = permit.map_err(|_| Refusal::document_unavailable())?;
        let command = Command::Request { member: self.member.clone(), request, permit };
        self.room.send(command).map_err(|_| Refusal::document_unavailable())
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let _ = self.room.send(Command::Leave(self.member.id));
    }
}
