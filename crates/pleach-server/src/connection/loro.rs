//! The server's side of the Loro protocol, in which one socket joins many rooms.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use pleach::Engine;
use pleach_protocol::wire::loro::{
    self as wire, BatchId, CrdtType, DOCUMENT, Fragments, JoinErrorCode, Message, PRESENCE,
    PresenceFragments, UpdateStatusCode,
};
use tokio::time::Instant;

use super::Connection;
use super::membership::Membership;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::room::{MemberProtocol, Request};

/// A socket that has shown no token is closed after this many heartbeats.
const BEATS_TO_JOIN: u32 = 6;
const MAX_REASON_CHARS: usize = 1000;

pub(super) struct Handler {
    memberships: HashMap<RoomKey, Membership>,
    fragments: Fragments,
    presence_fragments: PresenceFragments,
    /// The soonest expiry among the memberships.
    token_expiry: Option<Instant>,
    /// It is `None` once a room has been joined, and on a server that asks for no token.
    beats_without_join: Option<u32>,
}

#[derive(PartialEq, Eq, Hash)]
struct RoomKey {
    name: String,
    is_presence: bool,
}

impl RoomKey {
    /// Returns `None` for a kind of room that this server does not have.
    fn new(crdt: CrdtType, name: &str) -> Option<Self> {
        let is_known = matches!(crdt, DOCUMENT | PRESENCE);
        is_known.then(|| Self { name: name.to_owned(), is_presence: crdt == PRESENCE })
    }
}

/// The fields that each message about a batch of updates has.
struct Batch {
    crdt: CrdtType,
    room_id: String,
    id: BatchId,
}

impl Batch {
    fn ack(self, status: UpdateStatusCode) -> Result<Bytes, Refusal> {
        let ack = Message::Ack { crdt: self.crdt, room_id: self.room_id, ref_id: self.id, status };
        Ok(wire::encode(&ack)?)
    }

    fn send_ack(self, connection: &Connection, status: UpdateStatusCode) -> Result<(), Refusal> {
        connection.outbox.send([self.ack(status)?]);
        Ok(())
    }
}

impl Handler {
    pub fn new(connection: &Connection) -> Self {
        Self {
            memberships: HashMap::new(),
            fragments: Fragments::new(connection.server.limits.message_bytes),
            presence_fragments: PresenceFragments::default(),
            token_expiry: None,
            beats_without_join: connection.server.auth_check.is_some().then_some(0),
        }
    }

    pub fn token_expiry(&self) -> Option<Instant> {
        self.token_expiry
    }

    /// Call this at each heartbeat.
    pub fn check_join_deadline(&mut self) -> Result<(), Refusal> {
        let Some(beats) = &mut self.beats_without_join else { return Ok(()) };
        *beats += 1;
        if *beats >= BEATS_TO_JOIN {
            return Err(Refusal::Unavailable("no room was joined".into()));
        }
        Ok(())
    }

    pub async fn receive(&mut self, connection: &Connection, frame: &[u8]) -> Result<(), Refusal> {
        let message = match wire::decode(frame) {
            Ok(message) => message,
            Err(_) if wire::is_presence(frame) => return Ok(()),
            Err(error) => return Err(error.into()),
        };
        match message {
            Message::JoinRequest { crdt, room_id, auth, version } => {
                self.join(connection, crdt, room_id, auth, version).await?;
            }
            Message::DocUpdate { crdt, room_id, updates, batch_id } => {
                let limit = connection.server.limits.message_bytes;
                if crdt != PRESENCE && updates.iter().any(|update| update.len() > limit) {
                    return Err(Refusal::message_too_large(limit));
                }
                let updates = updates.into_iter().map(Bytes::from).collect();
                let batch = Batch { crdt, room_id, id: batch_id };
                self.receive_batch(connection, batch, updates).await?;
            }
            Message::DocUpdateFragmentHeader {
                crdt,
                room_id,
                batch_id,
                fragment_count,
                total_size_bytes,
            } => {
                let batch = Batch { crdt, room_id, id: batch_id };
                if crdt == PRESENCE {
                    self.open_presence_batch(connection, batch, fragment_count, total_size_bytes)?;
                } else {
                    self.open_update_batch(connection, batch, fragment_count, total_size_bytes)?;
                }
            }
            Message::DocUpdateFragment { crdt, room_id, batch_id, index, fragment } => {
                let whole = if crdt == PRESENCE {
                    self.presence_fragments.add(batch_id, index, &fragment)
                } else {
                    self.fragments.add(batch_id, index, &fragment)?
                };
                if let Some(update) = whole {
                    let batch = Batch { crdt, room_id, id: batch_id };
                    self.receive_batch(connection, batch, vec![update]).await?;
                }
            }
            Message::Leave { crdt, room_id } => {
                if let Some(key) = RoomKey::new(crdt, &room_id) {
                    self.memberships.remove(&key);
                    self.update_token_expiry();
                }
            }
            // The client has given up on the fragments of an update, and would go on without it.
            Message::Ack {
                crdt: DOCUMENT,
                room_id,
                status: UpdateStatusCode::FragmentTimeout,
                ..
            } => self.rejoin_without_fragments(connection, room_id),
            _ => {}
        }
        Ok(())
    }

    /// Bad presence never ends a connection, so a refusal is only an acknowledgement.
    fn open_presence_batch(
        &mut self,
        connection: &Connection,
        batch: Batch,
        fragment_count: u64,
        size: u64,
    ) -> Result<(), Refusal> {
        if self.membership(batch.crdt, &batch.room_id).is_none() {
            return batch.send_ack(connection, UpdateStatusCode::PermissionDenied);
        }
        if !self.presence_fragments.open(batch.id, fragment_count, size) {
            return batch.send_ack(connection, UpdateStatusCode::PayloadTooLarge);
        }
        Ok(())
    }

    fn open_update_batch(
        &mut self,
        connection: &Connection,
        batch: Batch,
        fragment_count: u64,
        size: u64,
    ) -> Result<(), Refusal> {
        if self.membership(batch.crdt, &batch.room_id).is_none() {
            return Err(Refusal::Forbidden("the room has not been joined".into()));
        }
        if !self.fragments.open(batch.id, fragment_count, size) {
            batch.send_ack(connection, UpdateStatusCode::PayloadTooLarge)?;
            return Err(Refusal::message_too_large(connection.server.limits.message_bytes));
        }
        Ok(())
    }

    /// One catch-up makes up for all the updates that time out in a room, so later timeouts are ignored.
    fn rejoin_without_fragments(&mut self, connection: &Connection, name: String) {
        if let Some(membership) = self.memberships.get_mut(&RoomKey { name, is_presence: false })
            && membership.may_get_fragments
        {
            membership.may_get_fragments = false;
            connection.slow_link.note_timeout(membership.member.document.name());
            membership.member.ask_to_rejoin("an update did not arrive in time");
        }
    }

    fn membership(&self, crdt: CrdtType, name: &str) -> Option<&Membership> {
        self.memberships.get(&RoomKey::new(crdt, name)?)
    }

    async fn join(
        &mut self,
        connection: &Connection,
        crdt: CrdtType,
        name: String,
        auth: Vec<u8>,
        version: Vec<u8>,
    ) -> Result<(), Refusal> {
        let membership = match self.authorize_join(connection, crdt, &name, auth).await {
            Ok(membership) => membership,
            Err(refusal) if refusal.is_final() => {
                return send_join_error(connection, crdt, name, &refusal);
            }
            // loro-websocket 0.6 does not ask again after a join error, but does after a close.
            Err(refusal) => return Err(refusal),
        };
        // A client joins again to catch up. Its old membership leaves the room first.
        let key = RoomKey { name, is_presence: crdt == PRESENCE };
        self.memberships.remove(&key);
        let bytes = version.len();
        membership
            .request(connection, bytes, Request::Join { version: Some(version.into()) })
            .await?;
        self.memberships.insert(key, membership);
        self.beats_without_join = None;
        self.update_token_expiry();
        Ok(())
    }

    async fn authorize_join(
        &self,
        connection: &Connection,
        crdt: CrdtType,
        name: &str,
        auth: Vec<u8>,
    ) -> Result<Membership, Refusal> {
        if !matches!(crdt, DOCUMENT | PRESENCE) {
            return Err(Refusal::Malformed("this server has only %LOR and %EPH rooms".into()));
        }
        let document = DocumentId::new(Engine::Loro, name)?;
        let limit = connection.server.limits.documents_per_connection;
        let is_open =
            self.membership(DOCUMENT, name).is_some() || self.membership(PRESENCE, name).is_some();
        if !is_open && self.document_count() >= limit {
            return Err(Refusal::TooLarge(format!("a socket is limited to {limit} documents")));
        }
        let token = (!auth.is_empty()).then(|| String::from_utf8_lossy(&auth).into_owned());
        let grant = connection.authorize(&document, token).await?;
        let previous = self.membership(crdt, name);
        Ok(Membership::new(connection, document, grant, MemberProtocol::Loro(crdt), previous))
    }

    fn document_count(&self) -> usize {
        let names: HashSet<_> = self.memberships.keys().map(|key| &key.name).collect();
        names.len()
    }

    async fn receive_batch(
        &self,
        connection: &Connection,
        batch: Batch,
        mut updates: Vec<Bytes>,
    ) -> Result<(), Refusal> {
        let Some(membership) = self.membership(batch.crdt, &batch.room_id) else {
            return batch.send_ack(connection, UpdateStatusCode::PermissionDenied);
        };
        updates.retain(|update| !update.is_empty());
        let bytes = updates.iter().map(Bytes::len).sum();
        if batch.crdt == DOCUMENT {
            let receipt = Some(batch.ack(UpdateStatusCode::Ok)?);
            return membership
                .request(connection, bytes, Request::Updates { updates, receipt })
                .await;
        }
        let mut entries = Vec::new();
        let mut status = UpdateStatusCode::Ok;
        for update in updates {
            match wire::decode_presence(&update) {
                Ok(decoded) => entries.extend(decoded),
                Err(_) => status = UpdateStatusCode::InvalidUpdate,
            }
        }
        batch.send_ack(connection, status)?;
        membership.request(connection, bytes, Request::Presence(entries)).await
    }

    fn update_token_expiry(&mut self) {
        let memberships = self.memberships.values();
        self.token_expiry = memberships.filter_map(|membership| membership.token_expiry).min();
    }
}

fn send_join_error(
    connection: &Connection,
    crdt: CrdtType,
    room_id: String,
    refusal: &Refusal,
) -> Result<(), Refusal> {
    connection.server.record_refusal(refusal, None);
    let code = match refusal {
        Refusal::Unauthorized(_) | Refusal::Forbidden(_) => JoinErrorCode::AuthFailed,
        _ => JoinErrorCode::AppError,
    };
    let message = refusal.to_string().chars().take(MAX_REASON_CHARS).collect();
    let error =
        Message::JoinError { crdt, room_id, code, message, receiver_version: None, app_code: None };
    connection.outbox.send([wire::encode(&error)?]);
    Ok(())
}
