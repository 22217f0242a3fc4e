//! The frames that begin a room in the Loro protocol, and the versions in them.

use bytes::Bytes;
use loro::{Frontiers, ID, VersionVector};
use loro_protocol::{BytesReader, MessageType};

use super::Malformed;
use super::loro::{CrdtType, DOCUMENT, MAX_MESSAGE_SIZE, Message, Permission, encode};

/// What a frame has left for a version and a token.
pub(crate) const MAX_VERSION_BYTES: usize = MAX_MESSAGE_SIZE - 256;
/// The extra data of a provisional answer.
pub(crate) const PROVISIONAL: &[u8] = b"provisional";
/// Loro lets no document write as this author.
const NOBODY: u64 = u64::MAX;

/// Each has the bytes that name the room and its kind.
pub enum JoinFrame<'a> {
    Request(&'a [u8]),
    Answer(&'a [u8]),
}

/// It reads only the start of the frame.
pub fn as_join(frame: &[u8]) -> Option<JoinFrame<'_>> {
    let mut reader = BytesReader::new(frame);
    reader.read_bytes(4).ok()?;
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
/// Its version has an operation that nobody has, so the client does not count as in sync. It lacks one
/// of the client's, so that does not count as saved. It has the rest, so they are not uploaded in vain.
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
        claimed.insert(NOBODY, 1);
        let unreachable = Frontiers::from_id(ID::new(NOBODY, 0));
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

/// Leaves out authors until the version fits, which from about 24,000 it does not. The other side
/// then sends their operations again, which is harmless.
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
