//! The Loro protocol, version 1, on top of the crate `loro-protocol`.

mod fragments;
mod joins;
mod presence;

use bytes::Bytes;
pub use loro_protocol::{
    BatchId, CrdtType, JoinErrorCode, MAX_MESSAGE_SIZE, Permission, ProtocolMessage as Message,
    RoomErrorCode, UpdateStatusCode,
};
use loro_protocol::{BytesReader, BytesWriter, MessageType};

pub use self::fragments::{Fragments, PresenceFragments};
pub use self::joins::{JoinFrame, as_join, provisional_answer};
pub(crate) use self::joins::{MAX_VERSION_BYTES, PROVISIONAL, encode_version_within};
pub use self::presence::{decode_presence, encode_presence, presence_from_json, presence_to_json};
use super::Malformed;

/// The kind of room that carries a document's updates.
pub const DOCUMENT: CrdtType = CrdtType::Loro;
/// The kind of room that carries a document's presence.
pub const PRESENCE: CrdtType = CrdtType::LoroEphemeralStore;
/// The longest name of a room, in bytes.
pub const MAX_NAME_LEN: usize = 128;

/// Each frame starts with this many bytes that give the kind of its room.
const MAGIC_LEN: usize = 4;
/// The most bytes of updates in one frame. It leaves room for the frame's other fields.
const FRAGMENT_LEN: usize = 240 * 1024;
/// Each update in a batch follows its length, which takes at most this many bytes.
const LENGTH_PREFIX_LEN: usize = 4;

/// Whether a frame is for a presence room, even if the rest of it cannot be read.
pub fn is_presence(frame: &[u8]) -> bool {
    frame.starts_with(b"%EPH")
}

pub fn decode(frame: &[u8]) -> Result<Message, Malformed> {
    // loro-protocol 0.3 reserves memory for as many updates as the frame claims to have.
    let claimed = claimed_update_count(frame).map_err(Malformed::new)?;
    if claimed > frame.len().min(MAX_MESSAGE_SIZE) as u64 {
        return Err(Malformed::new("it has fewer updates than it says"));
    }
    loro_protocol::decode(frame).map_err(Malformed::new)
}

fn claimed_update_count(frame: &[u8]) -> Result<u64, String> {
    let mut reader = BytesReader::new(frame);
    reader.read_bytes(MAGIC_LEN)?;
    let _room_name = reader.read_var_bytes()?;
    if reader.read_byte()? != MessageType::DocUpdate as u8 {
        return Ok(0);
    }
    reader.read_uleb128()
}

/// Fails if the message does not fit in a frame.
pub fn encode(message: &Message) -> Result<Bytes, Malformed> {
    loro_protocol::encode(message).map(Bytes::from).map_err(Malformed::new)
}

/// The result of [`encode_updates`].
#[derive(Default)]
pub struct EncodedUpdates {
    pub frames: Vec<Bytes>,
    /// The ids that the receiver will acknowledge.
    pub batches: Vec<BatchId>,
}

/// Small updates share a batch, and a large one goes in fragments. The room's name must be within
/// [`MAX_NAME_LEN`].
pub fn encode_updates(crdt: CrdtType, room: &str, mut updates: &[Bytes]) -> EncodedUpdates {
    let mut encoded = EncodedUpdates::default();
    while let Some((first, after_first)) = updates.split_first() {
        let batch_id = BatchId(fastrand::u64(..).to_le_bytes());
        encoded.batches.push(batch_id);
        let (batch, after_batch) = updates.split_at(count_that_fit(updates));
        if batch.is_empty() {
            encoded.push_fragments(crdt, room, batch_id, first);
            updates = after_first;
        } else {
            let batch = batch.iter().map(|update| update.to_vec()).collect();
            let room_id = room.to_owned();
            encoded.push(Message::DocUpdate { crdt, room_id, updates: batch, batch_id });
            updates = after_batch;
        }
    }
    encoded
}

/// How many of the first `updates` fit in one frame together.
fn count_that_fit(updates: &[Bytes]) -> usize {
    let mut bytes = 0;
    for (index, update) in updates.iter().enumerate() {
        bytes += LENGTH_PREFIX_LEN + update.len();
        if bytes > FRAGMENT_LEN {
            return index;
        }
    }
    updates.len()
}

impl EncodedUpdates {
    fn push(&mut self, message: Message) {
        let frame = encode(&message).expect("the name was checked, and the rest is cut to fit");
        self.frames.push(frame);
    }

    fn push_fragments(&mut self, crdt: CrdtType, room: &str, batch_id: BatchId, update: &[u8]) {
        self.push(Message::DocUpdateFragmentHeader {
            crdt,
            room_id: room.to_owned(),
            batch_id,
            fragment_count: update.len().div_ceil(FRAGMENT_LEN) as u64,
            total_size_bytes: update.len() as u64,
        });
        for (index, fragment) in update.chunks(FRAGMENT_LEN).enumerate() {
            self.push(Message::DocUpdateFragment {
                crdt,
                room_id: room.to_owned(),
                batch_id,
                index: index as u64,
                fragment: fragment.to_vec(),
            });
        }
    }
}

/// Encodes an update of any size as one frame. The protocol does not allow that, so loro-protocol 0.3
/// will not encode it, but loro-websocket 0.6 reads it.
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
