//! One client in one room. This file turns what the room tells it into its protocol's messages.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use pleach_protocol::EngineKind;
use pleach_protocol::document::Gaps;
use pleach_protocol::presence::PresenceEntry;
use pleach_protocol::wire::loro::{
    self, CrdtType, DOCUMENT, JoinErrorCode, PRESENCE, Permission, RoomErrorCode, UpdateStatusCode,
};
use pleach_protocol::wire::yjs;
use pleach_sync::__shared::Outbox;

use crate::DocumentId;
use crate::refusal::Refusal;

const MAX_REASON_CHARS: usize = 10_000;

/// Members are numbered from one, across all rooms.
pub(crate) type MemberId = u64;

pub(crate) struct Member {
    pub id: MemberId,
    pub document: DocumentId,
    pub outbox: Arc<Outbox>,
    pub protocol: MemberProtocol,
    pub can_write: bool,
    pub is_backend: bool,
    pub subject: Option<Arc<str>>,
    /// One of the member's updates has been dropped.
    pub has_lost_update: AtomicBool,
    /// The member's socket had timed out on the fragments of an update before it joined.
    pub is_on_slow_link: bool,
    /// This is kept when the socket joins the room again.
    pub gaps: Arc<Mutex<Gaps>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MemberProtocol {
    /// In y-websocket, one member has both the updates and the presence.
    Yjs,
    /// In Loro's protocol, a socket joins once for the updates and once for the presence.
    Loro(CrdtType),
}

impl MemberProtocol {
    pub fn engine(self) -> EngineKind {
        match self {
            Self::Yjs => EngineKind::Yjs,
            Self::Loro(_) => EngineKind::Loro,
        }
    }
}

pub(super) fn update_frames(engine: EngineKind, name: &str, updates: &[Bytes]) -> Vec<Bytes> {
    match engine {
        EngineKind::Yjs => {
            updates.iter().map(|update| yjs::Message::Update(update.clone()).encode()).collect()
        }
        EngineKind::Loro => loro::encode_updates(DOCUMENT, name, updates).frames,
    }
}

pub(super) fn presence_frames(
    engine: EngineKind,
    name: &str,
    entries: &[PresenceEntry],
) -> Vec<Bytes> {
    match engine {
        EngineKind::Yjs => vec![yjs::Message::Presence(entries.to_vec()).encode()],
        EngineKind::Loro => {
            loro::encode_updates(PRESENCE, name, &[loro::encode_presence(entries)]).frames
        }
    }
}

impl Member {
    pub(super) fn wants_updates(&self) -> bool {
        match self.protocol {
            MemberProtocol::Yjs => true,
            MemberProtocol::Loro(crdt) => crdt == DOCUMENT,
        }
    }

    pub(super) fn wants_presence(&self) -> bool {
        match self.protocol {
            MemberProtocol::Yjs => true,
            MemberProtocol::Loro(crdt) => crdt == PRESENCE,
        }
    }

    pub(super) fn may_get_receipts(&self) -> bool {
        match self.protocol {
            // A receipt covers all earlier updates, so none is true once an update has been dropped.
            MemberProtocol::Yjs => !self.has_lost_update.load(Ordering::Relaxed),
            // An acknowledgement covers only its own batch.
            MemberProtocol::Loro(_) => true,
        }
    }

    /// `version` is the document's.
    pub(super) fn send_join_response(&self, version: Vec<u8>) -> Result<(), Refusal> {
        let frame = match self.protocol {
            MemberProtocol::Yjs => yjs::Message::Version(version.into()).encode(),
            MemberProtocol::Loro(crdt) => {
                let can_write = self.can_write || crdt == PRESENCE;
                let response = loro::Message::JoinResponseOk {
                    crdt,
                    room_id: self.document.name().into(),
                    permission: if can_write { Permission::Write } else { Permission::Read },
                    version: if crdt == PRESENCE { Vec::new() } else { version },
                    extra: None,
                };
                loro::encode(&response).map_err(|_| {
                    Refusal::TooLarge(
                        "the document has too many authors for Loro's protocol".into(),
                    )
                })?
            }
        };
        self.outbox.send([frame]);
        Ok(())
    }

    pub(super) fn send_catch_up(&self, mut updates: Vec<Bytes>) {
        let last_frame = match self.protocol {
            // A y-websocket client counts as synced at step 2, so only the last part may be one.
            MemberProtocol::Yjs => updates.pop().map(|last| yjs::Message::CatchUp(last).encode()),
            MemberProtocol::Loro(_) => None,
        };
        let mut frames = update_frames(self.protocol.engine(), self.document.name(), &updates);
        frames.extend(last_frame);
        self.outbox.send(frames);
    }

    /// Asks the client to join again, which exchanges all that either side lacks.
    pub(crate) fn ask_to_rejoin(&self, reason: &str) {
        match self.protocol {
            // y-websocket has no such message.
            MemberProtocol::Yjs => {}
            MemberProtocol::Loro(crdt) => {
                self.send_room_error(crdt, RoomErrorCode::RejoinSuggested, reason.into());
            }
        }
    }

    /// Tells a member that may only read that its update was dropped. It stays in the room.
    pub(super) fn send_read_only(&self, receipt: Option<&Bytes>) {
        let has_been_told = self.has_lost_update.swap(true, Ordering::Relaxed);
        match self.protocol {
            MemberProtocol::Yjs if has_been_told => {}
            MemberProtocol::Yjs => {
                self.outbox.send([yjs::Message::Denied(Refusal::ReadOnly.to_string()).encode()]);
            }
            MemberProtocol::Loro(_) => {
                self.send_failed_ack(receipt, UpdateStatusCode::PermissionDenied)
            }
        }
    }

    /// Tells the client why it cannot join.
    pub(super) fn send_join_refusal(&self, refusal: &Refusal) {
        match self.protocol {
            // One damaged document does not affect the socket's other rooms, so the socket stays open.
            MemberProtocol::Loro(crdt) if matches!(refusal, Refusal::Unreadable) => {
                self.send_loro(loro::Message::JoinError {
                    crdt,
                    room_id: self.document.name().into(),
                    code: JoinErrorCode::Unknown,
                    message: refusal.to_string(),
                    receiver_version: None,
                    app_code: None,
                });
            }
            MemberProtocol::Loro(_) | MemberProtocol::Yjs => self.send_eviction(refusal, None),
        }
    }

    /// Tells the member why it is out of the room. `receipt` is the one for its refused update.
    pub(super) fn send_eviction(&self, refusal: &Refusal, receipt: Option<&Bytes>) {
        self.has_lost_update.store(true, Ordering::Relaxed);
        let reason: String = refusal.to_string().chars().take(MAX_REASON_CHARS).collect();
        match self.protocol {
            MemberProtocol::Yjs => {
                // A close frame has room for little, so a rule's whole reason is sent before it.
                if matches!(refusal, Refusal::Rule(_)) {
                    self.outbox.send([yjs::Message::Denied(reason).encode()]);
                }
            }
            MemberProtocol::Loro(crdt) => match refusal {
                // These do not affect the socket's other rooms, so the socket stays open.
                Refusal::Rule(_)
                | Refusal::Conflict(_)
                | Refusal::Deleted
                | Refusal::TooLarge(_) => {
                    self.send_failed_ack(receipt, UpdateStatusCode::AppError);
                    self.send_room_error(crdt, RoomErrorCode::Evicted, reason);
                    return;
                }
                Refusal::Malformed(_) => self.send_failed_ack(receipt, UpdateStatusCode::AppError),
                _ => {}
            },
        }
        self.outbox.close(refusal.close_code(), refusal);
    }

    /// Sends the acknowledgement in `receipt` with `status` in place of its own.
    fn send_failed_ack(&self, receipt: Option<&Bytes>, status: UpdateStatusCode) {
        if let Some(receipt) = receipt
            && let Ok(loro::Message::Ack { crdt, room_id, ref_id, .. }) = loro::decode(receipt)
        {
            self.send_loro(loro::Message::Ack { crdt, room_id, ref_id, status });
        }
    }

    fn send_room_error(&self, crdt: CrdtType, code: RoomErrorCode, message: String) {
        let room_id = self.document.name().into();
        self.send_loro(loro::Message::RoomError { crdt, room_id, code, message });
    }

    fn send_loro(&self, message: loro::Message) {
        if let Ok(frame) = loro::encode(&message) {
            self.outbox.send([frame]);
        }
    }
}
