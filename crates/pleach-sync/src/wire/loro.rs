//! The Loro protocol, version 1, on top of the crate `loro-protocol`.

use std::collections::HashMap;

use bytes::Bytes;
use loro::LoroValue;
use loro::awareness::EphemeralStore;
pub use loro_protocol::{
    BatchId, CrdtType, JoinErrorCode, MAX_MESSAGE_SIZE, Permission, ProtocolMessage as Message,
    RoomErrorCode, UpdateStatusCode,
};
use loro_protocol::{BytesReader, BytesWriter, MessageType};
use pleach_storage::__sharing::PresenceEntry;
use serde::{Deserialize, Serialize};

pub use super::loro_joins::{JoinFrame, as_join, provisional_answer};
pub(crate) use super::loro_joins::{MAX_VERSION_BYTES, PROVISIONAL, encode_version_within};
use super::{MAX_PRESENCE_BYTES, MAX_PRESENCE_MESSAGE_BYTES, Malformed};

pub const DOCUMENT: CrdtType = CrdtType::Loro;
pub const PRESENCE: CrdtType = CrdtType::LoroEphemeralStore;
pub const MAX_NAME_LEN: usize = 128;

/// Leaves room for the rest of a frame.
const FRAGMENT_LEN: usize = 240 * 1024;
const MAX_OPEN_BATCHES: usize = 16;
const MAX_PRESENCE_KEY_LEN: usize = 512;

/// Whether a frame is for a room of presence, even if the rest of it cannot be read.
pub fn is_presence(frame: &[u8]) -> bool {
    frame.starts_with(b"%EPH")
}

pub fn decode(frame: &[u8]) -> Result<Message, Malformed> {
    // The decoder reserves memory for as many updates as the frame claims to have.
    let claimed_updates = || {
        let mut reader = BytesReader::new(frame);
        reader.read_bytes(4)?;
        reader.read_var_bytes()?;
        if reader.read_byte()? == MessageType::DocUpdate as u8 {
            reader.read_uleb128()
        } else {
            Ok(0)
        }
    };
    if claimed_updates().map_err(Malformed)? > frame.len().min(MAX_MESSAGE_SIZE) as u64 {
        return Err(Malformed("it has fewer updates than it says".into()));
    }
    loro_protocol::decode(frame).map_err(Malformed)
}

/// Fails if it does not fit in a frame.
pub fn encode(message: &Message) -> Result<Bytes, Malformed> {
    loro_protocol::encode(message).map(Bytes::from).map_err(Malformed)
}

/// The frames for some updates, with the id of each batch. Small ones share a batch, and a large
/// one goes in fragments. The room's name must be within [`MAX_NAME_LEN`].
pub fn encode_updates(crdt: CrdtType, room: &str, updates: &[Bytes]) -> (Vec<Bytes>, Vec<BatchId>) {
    let mut messages = Vec::new();
    let mut batches = Vec::new();
    let mut rest = updates;
    while let Some(first) = rest.first() {
        let room_id = room.to_owned();
        let batch_id = BatchId(fastrand::u64(..).to_le_bytes());
        let mut room_left = FRAGMENT_LEN as isize;
        let fitting = rest.iter().take_while(|update| {
            room_left -= update.len() as isize + 4;
            room_left >= 0
        });
        let updates: Vec<_> = fitting.map(|update| update.to_vec()).collect();
        rest = &rest[updates.len().max(1)..];
        batches.push(batch_id);
        if !updates.is_empty() {
            messages.push(Message::DocUpdate { crdt, room_id, updates, batch_id });
            continue;
        }
        let fragment_count = first.len().div_ceil(FRAGMENT_LEN) as u64;
        let total_size_bytes = first.len() as u64;
        messages.push(Message::DocUpdateFragmentHeader {
            crdt,
            room_id,
            batch_id,
            fragment_count,
            total_size_bytes,
        });
        messages.extend((0..).zip(first.chunks(FRAGMENT_LEN)).map(|(index, fragment)| {
            Message::DocUpdateFragment {
                crdt,
                room_id: room.to_owned(),
                batch_id,
                index,
                fragment: fragment.to_vec(),
            }
        }));
    }
    let encode =
        |message| encode(&message).expect("the name was checked, and the rest is cut to fit");
    (messages.into_iter().map(encode).collect(), batches)
}

/// One frame for an update of any size. The protocol does not allow that, so `loro-protocol` will not
/// encode it, but Loro's clients read it.
pub fn encode_unfragmented(room: &str, update: &[u8], batch: BatchId) -> Bytes {
    let mut frame = BytesWriter::new();
    frame.push_bytes(&DOCUMENT.magic_bytes());
    frame.push_var_string(room);
    frame.push_byte(MessageType::DocUpdate as u8);
    frame.push_uleb128(1);
    frame.push_var_bytes(update);
    frame.push_bytes(&batch.0);
    frame.finalize().into()
}

/// Updates that are arriving in fragments.
pub struct Fragments {
    open: HashMap<BatchId, Batch>,
    limit: u64,
}

struct Batch {
    count: u64,
    size: u64,
    received: u64,
    bytes: Vec<u8>,
}

impl Fragments {
    /// `limit` is for all the open batches together.
    pub fn new(limit: usize) -> Self {
        Self { open: HashMap::new(), limit: limit as u64 }
    }

    /// Says whether there is room for it.
    pub fn open(&mut self, id: BatchId, count: u64, size: u64) -> bool {
        let taken: u64 = self.open.values().map(|batch| batch.size).sum();
        let fits = size <= self.limit - taken && self.open.len() < MAX_OPEN_BATCHES;
        if fits {
            self.open.insert(id, Batch { count, size, received: 0, bytes: Vec::new() });
        }
        fits
    }

    /// Gives the update once it is whole. A WebSocket keeps the order, so they must come in it.
    pub fn add(
        &mut self,
        id: BatchId,
        index: u64,
        fragment: &[u8],
    ) -> Result<Option<Bytes>, Malformed> {
        let unexpected = || Malformed("a fragment does not match its header".into());
        let batch = self
            .open
            .get_mut(&id)
            .filter(|batch| batch.received == index)
            .ok_or_else(unexpected)?;
        batch.received += 1;
        batch.bytes.extend_from_slice(fragment);
        let len = batch.bytes.len() as u64;
        let is_last = batch.received >= batch.count;
        if len > batch.size || (is_last && len < batch.size) {
            return Err(unexpected());
        }
        Ok(is_last.then(|| self.open.remove(&id)).flatten().map(|batch| batch.bytes.into()))
    }
}

/// A message of presence that is arriving in fragments. It takes no room from the document's.
#[derive(Default)]
pub struct PresenceFragments(Option<Fragments>);

impl PresenceFragments {
    /// Gives up on any earlier message, and says whether there is room for this one.
    pub fn open(&mut self, id: BatchId, count: u64, size: u64) -> bool {
        self.0.insert(Fragments::new(MAX_PRESENCE_MESSAGE_BYTES)).open(id, count, size)
    }

    /// Gives the message once it is whole. A fragment that does not belong drops it.
    pub fn add(&mut self, id: BatchId, index: u64, fragment: &[u8]) -> Option<Bytes> {
        let added = self.0.as_mut()?.add(id, index, fragment);
        added.inspect_err(|_| self.0 = None).ok()?
    }
}

/// An entry of Loro's `EphemeralStore`, in postcard.
#[derive(Serialize, Deserialize)]
struct Ephemeral {
    key: String,
    value: Option<LoroValue>,
    timestamp: i64,
}

/// Each state is a `LoroValue` in postcard. An entry that is too large is left out.
pub fn decode_presence(update: &[u8]) -> Result<Vec<PresenceEntry>, Malformed> {
    // The store's own decoder limits the depth, which that of a `LoroValue` does not.
    EphemeralStore::new(i64::MAX).apply(update).map_err(|cause| Malformed(cause.into()))?;
    let mut entries = Vec::new();
    for Ephemeral { key, value, timestamp } in postcard::from_bytes::<Vec<Ephemeral>>(update)? {
        let state = value.map(|value| postcard::to_allocvec(&value)).transpose()?;
        let bytes = state.as_ref().map_or(0, Vec::len);
        if key.len() > MAX_PRESENCE_KEY_LEN || bytes > MAX_PRESENCE_BYTES {
            tracing::debug!(bytes, "dropped presence that is too large");
            continue;
        }
        let clock = timestamp.max(0) as u64;
        entries.push(PresenceEntry { key, clock, state: state.map(Bytes::from) });
    }
    Ok(entries)
}

pub fn encode_presence(entries: &[PresenceEntry]) -> Bytes {
    let entry = |entry: &PresenceEntry| Ephemeral {
        key: entry.key.clone(),
        value: entry.state.as_ref().and_then(|state| postcard::from_bytes(state).ok()),
        timestamp: entry.clock as i64,
    };
    postcard::to_allocvec(&entries.iter().map(entry).collect::<Vec<_>>()).unwrap_or_default().into()
}

/// The same entry with its state as JSON. One that has no JSON form counts as having left.
pub fn presence_to_json(entry: PresenceEntry) -> PresenceEntry {
    let convert =
        |state: Bytes| serde_json::to_vec(&postcard::from_bytes::<LoroValue>(&state).ok()?).ok();
    PresenceEntry { state: entry.state.and_then(convert).map(Bytes::from), ..entry }
}

pub fn presence_from_json(entry: &PresenceEntry) -> PresenceEntry {
    let convert = |state: &Bytes| {
        postcard::to_allocvec(&LoroValue::from(
            serde_json::from_slice::<serde_json::Value>(state).ok()?,
        ))
        .ok()
    };
    PresenceEntry {
        state: entry.state.as_ref().and_then(convert).map(Bytes::from),
        ..entry.clone()
    }
}
