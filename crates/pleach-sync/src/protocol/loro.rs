//! The Loro protocol. A document and its presence are two rooms of one name.

use std::collections::{HashSet, VecDeque};
use std::panic::catch_unwind;

use bytes::Bytes;
use loro::{Frontiers, LoroDoc, VersionVector};
use pleach_loro::__raw::{Rules, screen};
use pleach_storage::__sharing::PresenceEntry;

use super::{Event, MAX_MESSAGE_BYTES, Protocol};
use crate::wire::Malformed;
use crate::wire::loro::{
    self as wire, BatchId, CrdtType, DOCUMENT, Fragments, JoinErrorCode, Message, PRESENCE,
    PresenceFragments, UpdateStatusCode,
};

pub(crate) struct LoroProtocol {
    room: String,
    token: Vec<u8>,
    fragments: Fragments,
    presence_fragments: PresenceFragments,
    /// Our version, and the server's once it has answered, until the one has reached the other.
    catching_up: Option<(VersionVector, Option<VersionVector>)>,
    /// For each sending, its mark and the batches that have not been acknowledged.
    unconfirmed: VecDeque<(u64, HashSet<BatchId>)>,
    /// What the server had when it answered the join.
    version_at_join: Bytes,
    has_timed_out: bool,
    has_presence: bool,
    /// Tells an eviction for an update from one for another cause, such as a deletion.
    has_refused_update: bool,
}

fn guarded<T, E: std::error::Error>(
    decode: impl FnOnce() -> Result<T, E> + std::panic::UnwindSafe,
) -> Result<T, Malformed> {
    Ok(catch_unwind(decode).map_err(|_| Malformed("Loro could not read it".into()))??)
}

fn version_from(bytes: &[u8]) -> Result<VersionVector, Malformed> {
    if bytes.is_empty() {
        Ok(VersionVector::new())
    } else {
        guarded(|| VersionVector::decode(bytes))
    }
}

fn reach_of(update: &[u8]) -> Result<VersionVector, Malformed> {
    guarded(|| screen(update, Rules::default()))?;
    guarded(|| LoroDoc::decode_import_blob_meta(update, false)).map(|meta| meta.partial_end_vv)
}

impl LoroProtocol {
    pub fn new(room: &str, token: Option<String>) -> Self {
        Self {
            room: room.into(),
            token: token.unwrap_or_default().into(),
            fragments: Fragments::new(MAX_MESSAGE_BYTES),
            presence_fragments: PresenceFragments::default(),
            catching_up: None,
            unconfirmed: VecDeque::new(),
            version_at_join: Bytes::new(),
            has_timed_out: false,
            has_presence: false,
            has_refused_update: false,
        }
    }

    fn take_updates(
        &mut self,
        crdt: CrdtType,
        updates: Vec<Bytes>,
    ) -> Result<Vec<Event>, Malformed> {
        let updates = updates.into_iter().filter(|update| !update.is_empty());
        if crdt == PRESENCE {
            let convert = |entries: Vec<_>| {
                Event::Presence(entries.into_iter().map(wire::presence_to_json).collect())
            };
            let sound = updates.filter_map(|update| wire::decode_presence(&update).ok());
            return Ok(sound.map(convert).collect());
        }
        let mut events = Vec::new();
        for update in updates.filter(|_| crdt == DOCUMENT) {
            if let Some((ours, _)) = &mut self.catching_up {
                ours.merge(&reach_of(&update)?);
            }
            events.push(Event::Update(update));
        }
        events.extend(self.caught_up());
        Ok(events)
    }

    fn caught_up(&mut self) -> Option<Event> {
        let reached = |(ours, theirs): &mut (VersionVector, Option<VersionVector>)| {
            theirs.as_ref().is_some_and(|theirs| ours.includes_vv(theirs))
        };
        self.catching_up.take_if(reached).map(|_| Event::CaughtUp)
    }

    /// Loro's reference server gives the fragments of an update 10 seconds. All that it has yet to
    /// confirm is then offered again, in parts. Only one large value can time out after that.
    fn time_out(&mut self, batch: BatchId) -> Option<Event> {
        if !self.unconfirmed.iter().any(|(_, batches)| batches.contains(&batch)) {
            return None;
        }
        if std::mem::replace(&mut self.has_timed_out, true) {
            return Some(Event::Interrupted("an update did not reach the server in time".into()));
        }
        self.unconfirmed.clear();
        Some(Event::Version(self.version_at_join.clone()))
    }

    fn acknowledge(&mut self, batch: BatchId) -> Option<Event> {
        self.unconfirmed.iter_mut().any(|(_, batches)| batches.remove(&batch));
        let confirmed =
            std::iter::from_fn(|| self.unconfirmed.pop_front_if(|(_, batches)| batches.is_empty()));
        confirmed.last().map(|(mark, _)| Event::Saved(mark))
    }
}

impl Protocol for LoroProtocol {
    fn greet(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed> {
        let ours = version_from(&version)?;
        let room_left = wire::MAX_VERSION_BYTES.saturating_sub(self.token.len());
        let version = wire::encode_version_within(&ours, &Frontiers::None, room_left);
        self.catching_up = Some((ours, None));
        let join = |(crdt, version)| {
            wire::encode(&Message::JoinRequest {
                crdt,
                room_id: self.room.clone(),
                auth: self.token.clone(),
                version,
            })
        };
        [(DOCUMENT, version), (PRESENCE, Vec::new())].into_iter().map(join).collect()
    }

    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed> {
        let message = match wire::decode(frame) {
            Err(_) if wire::is_presence(frame) => return Ok(Vec::new()),
            decoded => decoded?,
        };
        Ok(match message {
            // The server is about to close the socket, and to say why.
            Message::JoinResponseOk { extra: Some(extra), .. } if extra == wire::PROVISIONAL => {
                Vec::new()
            }
            Message::JoinResponseOk { crdt: DOCUMENT, version, .. } => {
                let theirs = version_from(&version)?;
                self.version_at_join = theirs.encode().into();
                let version = Event::Version(self.version_at_join.clone());
                self.catching_up.iter_mut().for_each(|(_, known)| *known = Some(theirs.clone()));
                [version].into_iter().chain(self.caught_up()).collect()
            }
            Message::JoinResponseOk { crdt: PRESENCE, .. } => {
                self.has_presence = true;
                vec![Event::AskedForPresence]
            }
            Message::JoinError {
                crdt: DOCUMENT, code: JoinErrorCode::Unknown, message, ..
            } => vec![Event::Interrupted(message)],
            Message::JoinError { crdt: DOCUMENT, message, .. } => vec![Event::Refused(message)],
            Message::DocUpdate { crdt, updates, .. } => {
                self.take_updates(crdt, updates.into_iter().map(Bytes::from).collect())?
            }
            Message::DocUpdateFragmentHeader {
                crdt: PRESENCE,
                batch_id,
                fragment_count,
                total_size_bytes,
                ..
            } => {
                self.presence_fragments.open(batch_id, fragment_count, total_size_bytes);
                Vec::new()
            }
            Message::DocUpdateFragment { crdt: PRESENCE, batch_id, index, fragment, .. } => {
                let whole = self.presence_fragments.add(batch_id, index, &fragment);
                self.take_updates(PRESENCE, whole.into_iter().collect())?
            }
            Message::DocUpdateFragmentHeader {
                batch_id, fragment_count, total_size_bytes, ..
            } => {
                let too_large = || vec![Event::Refused("the server's update is too large".into())];
                if self.fragments.open(batch_id, fragment_count, total_size_bytes) {
                    Vec::new()
                } else {
                    too_large()
                }
            }
            Message::DocUpdateFragment { crdt, batch_id, index, fragment, .. } => {
                let whole = self.fragments.add(batch_id, index, &fragment)?;
                self.take_updates(crdt, whole.into_iter().collect())?
            }
            Message::RoomError {
                crdt: DOCUMENT,
                code: wire::RoomErrorCode::RejoinSuggested,
                message,
                ..
            } => vec![Event::Interrupted(message)],
            Message::RoomError { crdt: DOCUMENT, message, .. } if self.has_refused_update => {
                vec![Event::UpdateRefused(message)]
            }
            Message::RoomError { crdt: DOCUMENT, message, .. } => vec![Event::Refused(message)],
            Message::Ack { crdt: DOCUMENT, ref_id, status, .. } => match status {
                UpdateStatusCode::Ok => self.acknowledge(ref_id).into_iter().collect(),
                UpdateStatusCode::FragmentTimeout => self.time_out(ref_id).into_iter().collect(),
                UpdateStatusCode::PermissionDenied => {
                    vec![Event::UpdateRefused("this client may only read the document".into())]
                }
                UpdateStatusCode::InvalidUpdate => {
                    vec![Event::UpdateRefused("the server could not use an update".into())]
                }
                UpdateStatusCode::PayloadTooLarge => {
                    vec![Event::UpdateRefused("an update is too large for the server".into())]
                }
                // Pleach's server says why in its next frame.
                UpdateStatusCode::AppError => {
                    self.has_refused_update = true;
                    Vec::new()
                }
                other => vec![Event::Interrupted(format!(
                    "the server answered an update with {other:?}"
                ))],
            },
            _ => Vec::new(),
        })
    }

    fn offer(&mut self, missing: Bytes, mark: u64) -> (Vec<Bytes>, Option<Event>) {
        // A reader would be refused even an empty update.
        match reach_of(&missing).is_ok_and(|reach| reach.is_empty()) {
            true => (Vec::new(), Some(Event::Saved(mark))),
            false => (self.send(&[missing], mark), None),
        }
    }

    fn needs_offer_in_parts(&self) -> bool {
        self.has_timed_out
    }

    fn send(&mut self, updates: &[Bytes], mark: u64) -> Vec<Bytes> {
        let (frames, batches) = wire::encode_updates(DOCUMENT, &self.room, updates);
        self.unconfirmed.push_back((mark, batches.into_iter().collect()));
        frames
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes> {
        if !self.has_presence {
            return Vec::new();
        }
        let entries: Vec<_> = entries.iter().map(wire::presence_from_json).collect();
        wire::encode_updates(PRESENCE, &self.room, &[wire::encode_presence(&entries)]).0
    }
}
