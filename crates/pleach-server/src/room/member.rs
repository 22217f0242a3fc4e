//! One client in one room, and what it is told in its own protocol.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use pleach::Engine;
use pleach_protocol::document::Gaps;
use pleach_protocol::presence::PresenceEntry;
use pleach_protocol::wire::loro::{
    self, CrdtType, DOCUMENT, PRESENCE, Permission, RoomErrorCode, UpdateStatusCode,
};
use pleach_protocol::wire::yjs;
use pleach_sync::__shared::Outbox;

use crate::DocumentId;
use crate::refusal::Refusal;

pub(crate) struct Member {
    pub id: u64,
    pub document: DocumentId,
    pub outbox: Arc<Outbox>,
    /// Which of the document's two rooms it is in. y-websocket has one for both.
    pub loro: Option<CrdtType>,
    pub can_write: bool,
    pub is_backend: bool,
    pub subject: Option<Arc<str>>,
    /// An update of its has been dropped, so nothing later may be confirmed.
    pub is_denied: AtomicBool,
    /// Its socket had given up on the fragments of an update before it joined.
    pub is_on_slow_link: bool,
    /// It is kept when the socket joins the room again.
    pub gaps: Arc<Mutex<Gaps>>,
}

pub(super) fn update_frames(document: &DocumentId, updates: &[Bytes]) -> Vec<Bytes> {
    match document.engine() {
        Engine::Loro => loro::encode_updates(DOCUMENT, document.name(), updates).frames,
        _ => updates.iter().map(|update| yjs::Message::Update(update.clone()).encode()).collect(),
    }
}

pub(super) fn presence_frames(document: &DocumentId, entries: &[PresenceEntry]) -> Vec<Bytes> {
    match document.engine() {
        Engine::Loro => {
            loro::encode_updates(PRESENCE, document.name(), &[loro::encode_presence(entries)])
                .frames
        }
        _ => vec![yjs::Message::Presence(entries.to_vec()).encode()],
    }
}

impl Member {
    pub(super) fn wants_updates(&self) -> bool {
        self.loro != Some(PRESENCE)
    }

    pub(super) fn wants_presence(&self) -> bool {
        self.loro != Some(DOCUMENT)
    }

    pub(super) fn welcome(&self, version: Vec<u8>) -> Result<(), Refusal> {
        let Some(crdt) = self.loro else {
            self.outbox.send([yjs::Message::Version(version.into()).encode()]);
            return Ok(());
        };
        let permission =
            if self.can_write || crdt == PRESENCE { Permission::Write } else { Permission::Read };
        let joined = loro::Message::JoinResponseOk {
            crdt,
            room_id: self.document.name().into(),
            permission,
            version,
            extra: None,
        };
        let too_large =
            |_| Refusal::TooLarge("the document has too many authors for Loro's protocol".into());
        self.outbox.send([loro::encode(&joined).map_err(too_large)?]);
        Ok(())
    }

    pub(super) fn catch_up(&self, mut updates: Vec<Bytes>) {
        // A y-websocket client counts as synced at step 2, so only the last part may be one.
        let step_two = updates.pop_if(|_| self.loro.is_none());
        let mut frames = update_frames(&self.document, &updates);
        frames.extend(step_two.map(|update| yjs::Message::CatchUp(update).encode()));
        self.outbox.send(frames);
    }

    /// On Loro, has it join again, which exchanges all that either side lacks.
    pub(crate) fn ask_to_rejoin(&self, reason: &str) {
        let Some(crdt) = self.loro else { return };
        let request = loro::Message::RoomError {
            crdt,
            room_id: self.document.name().into(),
            code: RoomErrorCode::RejoinSuggested,
            message: reason.into(),
        };
        self.outbox.send(loro::encode(&request).ok());
    }

    /// Drops a reader's update, and lets it go on reading.
    pub(super) fn deny(&self, receipt: Option<&Bytes>) {
        let is_first = !self.is_denied.swap(true, Ordering::Relaxed);
        match self.loro {
            Some(_) => self.answer(receipt, UpdateStatusCode::PermissionDenied),
            None if is_first => {
                self.outbox.send([yjs::Message::Denied(Refusal::ReadOnly.to_string()).encode()])
            }
            None => {}
        }
    }

    /// Tells it why it cannot come in. On Loro, its other rooms are none the worse for a damaged one.
    pub(super) fn keep_out(&self, refusal: &Refusal) {
        let (Some(crdt), Refusal::Unreadable) = (self.loro, refusal) else {
            return self.turn_away(refusal, None);
        };
        let error = loro::Message::JoinError {
            crdt,
            room_id: self.document.name().into(),
            code: loro::JoinErrorCode::Unknown,
            message: refusal.to_string(),
            receiver_version: None,
            app_code: None,
        };
        self.outbox.send(loro::encode(&error).ok());
    }

    /// Tells it why it is out of the room. `receipt` is what its refused update would have got.
    pub(super) fn turn_away(&self, refusal: &Refusal, receipt: Option<&Bytes>) {
        self.is_denied.store(true, Ordering::Relaxed);
        // A close frame's reason is short, so the whole of it goes first.
        let reason: String = refusal.to_string().chars().take(10_000).collect();
        match (self.loro, refusal) {
            (None, Refusal::Rule(_)) => self.outbox.send([yjs::Message::Denied(reason).encode()]),
            // Its other rooms are none the worse.
            (
                Some(crdt),
                Refusal::Rule(_) | Refusal::Conflict(_) | Refusal::Deleted | Refusal::TooLarge(_),
            ) => {
                self.answer(receipt, UpdateStatusCode::AppError);
                let evicted = loro::Message::RoomError {
                    crdt,
                    room_id: self.document.name().into(),
                    code: RoomErrorCode::Evicted,
                    message: reason,
                };
                return self.outbox.send(loro::encode(&evicted).ok());
            }
            (Some(_), Refusal::Malformed(_)) => self.answer(receipt, UpdateStatusCode::AppError),
            _ => {}
        }
        self.outbox.close(refusal.close_code(), refusal);
    }

    fn answer(&self, receipt: Option<&Bytes>, status: UpdateStatusCode) {
        if let Some(Ok(loro::Message::Ack { crdt, room_id, ref_id, .. })) =
            receipt.map(|receipt| loro::decode(receipt))
        {
            self.outbox
                .send(loro::encode(&loro::Message::Ack { crdt, room_id, ref_id, status }).ok());
        }
    }
}
