//! A client's side of the Loro protocol. A document and its presence are two rooms with one name.

use std::collections::{HashSet, VecDeque};

use bytes::Bytes;
use loro::{Frontiers, LoroDoc, VersionVector};
use pleach_loro::__raw::{Rules, validate};

use super::{Event, Protocol, Upload};
use crate::MAX_MESSAGE_BYTES;
use crate::loro_guard::guarded;
use crate::presence::PresenceEntry;
use crate::wire::Malformed;
use crate::wire::loro::{
    self as wire, BatchId, CrdtType, DOCUMENT, Fragments, JoinErrorCode, Message, PRESENCE,
    PresenceFragments, RoomErrorCode, UpdateStatusCode,
};

pub(super) struct LoroProtocol {
    room: String,
    token: Vec<u8>,
    fragments: Fragments,
    presence_fragments: PresenceFragments,
    /// It is `None` before the handshake, and once we have caught up.
    catch_up: Option<CatchUp>,
    /// The oldest comes first.
    unacknowledged: VecDeque<Sent>,
    /// What the server had when it answered the join.
    version_at_join: Bytes,
    has_timed_out: bool,
    has_joined_presence: bool,
    /// This tells an eviction for an update from an eviction for another cause, such as a deletion.
    has_refused_update: bool,
}

/// The protocol does not mark the end of a catch-up, so the two versions are compared instead.
struct CatchUp {
    ours: VersionVector,
    /// It is `None` until the server has answered the join.
    theirs: Option<VersionVector>,
}

/// The batches of one call to `send` that the server has yet to acknowledge.
struct Sent {
    latest: u64,
    batches: HashSet<BatchId>,
}

impl Protocol for LoroProtocol {
    fn handshake(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed> {
        let ours = decode_version(&version)?;
        let max_bytes = wire::MAX_VERSION_BYTES.saturating_sub(self.token.len());
        let version = wire::encode_version_within(&ours, &Frontiers::None, max_bytes);
        self.catch_up = Some(CatchUp { ours, theirs: None });
        Ok(vec![self.join_request(DOCUMENT, version)?, self.join_request(PRESENCE, Vec::new())?])
    }

    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed> {
        match wire::decode(frame) {
            Ok(message) => self.receive_message(message),
            Err(_) if wire::is_presence(frame) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    fn upload(&mut self, missing: Bytes, latest: u64) -> Upload {
        // A server would refuse even an empty update from a client that may only read.
        if end_version_of(&missing).is_ok_and(|end| end.is_empty()) {
            return Upload::AlreadySaved;
        }
        Upload::Frames(self.send(&[missing], latest))
    }

    fn needs_upload_in_parts(&self) -> bool {
        self.has_timed_out
    }

    fn send(&mut self, updates: &[Bytes], latest: u64) -> Vec<Bytes> {
        let encoded = wire::encode_updates(DOCUMENT, &self.room, updates);
        let batches = HashSet::from_iter(encoded.batches);
        self.unacknowledged.push_back(Sent { latest, batches });
        encoded.frames
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes> {
        if !self.has_joined_presence {
            return Vec::new();
        }
        let entries: Vec<_> = entries.iter().map(wire::presence_from_json).collect();
        wire::encode_updates(PRESENCE, &self.room, &[wire::encode_presence(&entries)]).frames
    }
}

impl LoroProtocol {
    pub fn new(room: &str, token: Option<String>) -> Self {
        Self {
            room: room.into(),
            token: token.unwrap_or_default().into(),
            fragments: Fragments::new(MAX_MESSAGE_BYTES),
            presence_fragments: PresenceFragments::default(),
            catch_up: None,
            unacknowledged: VecDeque::new(),
            version_at_join: Bytes::new(),
            has_timed_out: false,
            has_joined_presence: false,
            has_refused_update: false,
        }
    }

    fn join_request(&self, crdt: CrdtType, version: Vec<u8>) -> Result<Bytes, Malformed> {
        let room_id = self.room.clone();
        wire::encode(&Message::JoinRequest { crdt, room_id, auth: self.token.clone(), version })
    }

    fn receive_message(&mut self, message: Message) -> Result<Vec<Event>, Malformed> {
        let events = match message {
            // The server is about to close the socket, and its close frame will give the reason.
            Message::JoinResponseOk { extra: Some(extra), .. } if extra == wire::PROVISIONAL => {
                Vec::new()
            }
            Message::JoinResponseOk { crdt: DOCUMENT, version, .. } => {
                self.receive_server_version(&version)?
            }
            Message::JoinResponseOk { crdt: PRESENCE, .. } => {
                self.has_joined_presence = true;
                vec![Event::AskedForPresence]
            }
            Message::JoinError { crdt: DOCUMENT, code, message, .. } => match code {
                JoinErrorCode::Unknown => vec![Event::Interrupted(message)],
                _ => vec![Event::Refused(message)],
            },
            Message::DocUpdate { crdt, updates, .. } => {
                self.receive_updates(crdt, updates.into_iter().map(Bytes::from))?
            }
            Message::DocUpdateFragmentHeader {
                crdt,
                batch_id,
                fragment_count,
                total_size_bytes,
                ..
            } => {
                if crdt == PRESENCE {
                    self.presence_fragments.open(batch_id, fragment_count, total_size_bytes);
                    Vec::new()
                } else if self.fragments.open(batch_id, fragment_count, total_size_bytes) {
                    Vec::new()
                } else {
                    vec![Event::Refused("the server's update is too large".into())]
                }
            }
            Message::DocUpdateFragment { crdt, batch_id, index, fragment, .. } => {
                let whole = if crdt == PRESENCE {
                    self.presence_fragments.add(batch_id, index, &fragment)
                } else {
                    self.fragments.add(batch_id, index, &fragment)?
                };
                self.receive_updates(crdt, whole)?
            }
            Message::RoomError { crdt: DOCUMENT, code, message, .. } => match code {
                RoomErrorCode::RejoinSuggested => vec![Event::Interrupted(message)],
                _ if self.has_refused_update => vec![Event::UpdateRefused(message)],
                _ => vec![Event::Refused(message)],
            },
            Message::Ack { crdt: DOCUMENT, ref_id, status, .. } => {
                Vec::from_iter(self.receive_ack(ref_id, status))
            }
            _ => Vec::new(),
        };
        Ok(events)
    }

    fn receive_server_version(&mut self, version: &[u8]) -> Result<Vec<Event>, Malformed> {
        let theirs = decode_version(version)?;
        self.version_at_join = theirs.encode().into();
        if let Some(catch_up) = &mut self.catch_up {
            catch_up.theirs = Some(theirs);
        }
        let mut events = vec![Event::Version(self.version_at_join.clone())];
        events.extend(self.finish_catch_up_if_complete());
        Ok(events)
    }

    fn receive_updates(
        &mut self,
        crdt: CrdtType,
        updates: impl IntoIterator<Item = Bytes>,
    ) -> Result<Vec<Event>, Malformed> {
        let updates = updates.into_iter().filter(|update| !update.is_empty());
        if crdt == PRESENCE {
            return Ok(updates.filter_map(|update| presence_event(&update)).collect());
        }
        let mut events = Vec::new();
        if crdt == DOCUMENT {
            for update in updates {
                if let Some(catch_up) = &mut self.catch_up {
                    catch_up.ours.merge(&end_version_of(&update)?);
                }
                events.push(Event::Update(update));
            }
        }
        events.extend(self.finish_catch_up_if_complete());
        Ok(events)
    }

    fn finish_catch_up_if_complete(&mut self) -> Option<Event> {
        let catch_up = self.catch_up.as_ref()?;
        if !catch_up.ours.includes_vv(catch_up.theirs.as_ref()?) {
            return None;
        }
        self.catch_up = None;
        Some(Event::CaughtUp)
    }

    fn receive_ack(&mut self, batch: BatchId, status: UpdateStatusCode) -> Option<Event> {
        let refused = |reason: &str| Some(Event::UpdateRefused(reason.into()));
        match status {
            UpdateStatusCode::Ok => self.mark_saved(batch),
            UpdateStatusCode::FragmentTimeout => self.retry_after_timeout(batch),
            UpdateStatusCode::PermissionDenied => refused("this client may only read the document"),
            UpdateStatusCode::InvalidUpdate => refused("the server could not use an update"),
            UpdateStatusCode::PayloadTooLarge => refused("an update is too large for the server"),
            // Pleach's server gives the reason in its next frame.
            UpdateStatusCode::AppError => {
                self.has_refused_update = true;
                None
            }
            other => {
                Some(Event::Interrupted(format!("the server answered an update with {other:?}")))
            }
        }
    }

    /// An update counts as saved only once all the earlier ones do.
    fn mark_saved(&mut self, batch: BatchId) -> Option<Event> {
        for sent in &mut self.unacknowledged {
            if sent.batches.remove(&batch) {
                break;
            }
        }
        let mut saved = None;
        while let Some(sent) = self.unacknowledged.pop_front_if(|sent| sent.batches.is_empty()) {
            saved = Some(Event::Saved(sent.latest));
        }
        saved
    }

    /// The server of loro-websocket 0.6 gives the fragments of an update 10 seconds. After a timeout,
    /// everything unacknowledged is uploaded again, in parts. Only one large value can time out then.
    fn retry_after_timeout(&mut self, batch: BatchId) -> Option<Event> {
        if !self.unacknowledged.iter().any(|sent| sent.batches.contains(&batch)) {
            return None;
        }
        if self.has_timed_out {
            return Some(Event::Interrupted("an update did not reach the server in time".into()));
        }
        self.has_timed_out = true;
        self.unacknowledged.clear();
        Some(Event::Version(self.version_at_join.clone()))
    }
}

/// Presence that cannot be read is ignored.
fn presence_event(update: &[u8]) -> Option<Event> {
    let entries = wire::decode_presence(update).ok()?;
    Some(Event::Presence(entries.into_iter().map(wire::presence_to_json).collect()))
}

fn decode_version(bytes: &[u8]) -> Result<VersionVector, Malformed> {
    if bytes.is_empty() {
        return Ok(VersionVector::new());
    }
    Ok(guarded("version", || VersionVector::decode(bytes))?)
}

/// How far an update's operations reach, for each author that it has any of.
fn end_version_of(update: &[u8]) -> Result<VersionVector, Malformed> {
    guarded("update", || validate(update, Rules::default()))?;
    let metadata = guarded("update", || LoroDoc::decode_import_blob_meta(update, false))?;
    Ok(metadata.partial_end_vv)
}
