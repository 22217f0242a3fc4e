//! The frames that begin a room in the Loro protocol, and the versions in them.

use bytes::Bytes;
use loro::{Frontiers, ID, VersionVector};
use loro_protocol::{BytesReader, MessageType};

use super::{CrdtType, DOCUMENT, MAGIC_LEN, MAX_MESSAGE_SIZE, Message, Permission, encode};
use crate::wire::Malformed;

/// The bytes that a join frame has left for a version and a token.
pub(crate) const MAX_VERSION_BYTES: usize = MAX_MESSAGE_SIZE - 256;
/// The extra data of a provisional answer.
pub(crate) const PROVISIONAL: &[u8] = b"provisional";
/// Loro lets no document write as this author.
const RESERVED_AUTHOR: u64 = u64::MAX;

/// A join or its answer. Each variant has the bytes that name the room and its kind.
pub enum JoinFrame<'a> {
    Request(&'a [u8]),
    Answer(&'a [u8]),
}

/// Recognises a join or its answer from the start of the frame alone.
pub fn as_join(frame: &[u8]) -> Option<JoinFrame<'_>> {
    let mut reader = BytesReader::new(frame);
    reader.read_bytes(MAGIC_LEN).ok()?;
    reader.read_var_bytes().ok()?;
    let room = &frame[..reader.position()];
    match MessageType::from_u8(reader.read_byte().ok()?)? {
        MessageType::JoinRequest => Some(JoinFrame::Request(room)),
        MessageType::JoinResponseOk | MessageType::JoinError => Some(JoinFrame::Answer(room)),
        _ => None,
    }
}

/// An answer to a join on a socket that is about to close.
///
/// The answer's version has an operation that nobody has, so the client does not count as in sync. It
/// lacks one of the client's operations, so the client's work does not count as saved. It has the
/// client's other operations, so the client does not upload them in vain.
pub fn provisional_answer(
    crdt: CrdtType,
    room_id: String,
    their_version: &[u8],
) -> Result<Bytes, Malformed> {
    let mut version = Vec::new();
    if crdt == DOCUMENT {
        let mut claimed = VersionVector::decode(their_version).unwrap_or_default();
        if let Some(count) = claimed.values_mut().find(|count| **count > 0) {
            *count -= 1;
        }
        claimed.insert(RESERVED_AUTHOR, 1);
        let unreachable = Frontiers::from_id(ID::new(RESERVED_AUTHOR, 0));
        version = encode_version_within(&claimed, &unreachable, MAX_VERSION_BYTES);
    }
    encode(&Message::JoinResponseOk {
        crdt,
        room_id,
        permission: Permission::Read,
        version,
        extra: Some(PROVISIONAL.to_vec()),
    })
}

/// Encodes a version, and leaves out authors until it fits. A frame holds about 24,000 authors. The
/// other side sends the operations of those left out again, which is harmless.
///
/// The authors of `heads` are kept first, since whoever has reached those has everything. Next come
/// the authors with the most to send again.
pub(crate) fn encode_version_within(
    version: &VersionVector,
    heads: &Frontiers,
    max_bytes: usize,
) -> Vec<u8> {
    let mut encoded = version.encode();
    if encoded.len() <= max_bytes {
        return encoded;
    }
    let mut authors: Vec<_> = version.iter().map(|(author, count)| (*author, *count)).collect();
    authors.sort_by_cached_key(|&(author, count)| {
        let is_head = heads.contains(&ID::new(author, count.saturating_sub(1)));
        std::cmp::Reverse((is_head, count))
    });
    while encoded.len() > max_bytes && !authors.is_empty() {
        let fitting = authors.len() as u64 * max_bytes as u64 / encoded.len() as u64;
        authors.truncate(fitting as usize);
        encoded = authors.iter().copied().collect::<VersionVector>().encode();
    }
    encoded
}
