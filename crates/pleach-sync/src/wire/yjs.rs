//! y-websocket: one message in each frame.

use bytes::Bytes;
use pleach_storage::__sharing::PresenceEntry;
use yrs::encoding::read::{Cursor, Read};
use yrs::encoding::write::Write;

use super::presence::is_json_for_javascript;
use super::{MAX_PRESENCE_BYTES, Malformed};

/// JavaScript counts exactly up to here.
const MAX_NUMBER: u64 = (1 << 53) - 1;
const MAX_PRESENCE_ENTRIES: u64 = 100_000;

#[derive(Debug, Clone, PartialEq)]
pub enum Message {
    /// Step 1: the sender's version.
    Version(Bytes),
    /// Step 2: what the receiver's version lacked.
    CatchUp(Bytes),
    Update(Bytes),
    /// Keys are numbers, and states are JSON.
    Presence(Vec<PresenceEntry>),
    Denied(String),
    AskPresence,
    /// y-sweet's extension. It is sent back once all that came before it is on disk.
    Receipt(Bytes),
    /// Another extension, which is ignored.
    Other,
}

impl Message {
    pub fn is_presence(frame: &[u8]) -> bool {
        frame.first() == Some(&1)
    }

    pub fn decode(frame: &Bytes) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(frame);
        let body = |cursor: &mut Cursor<'_>| cursor.read_buf().map(|body| frame.slice_ref(body));
        Ok(match cursor.read_var::<u64>()? {
            0 => match cursor.read_var::<u64>()? {
                0 => Self::Version(body(&mut cursor)?),
                1 => Self::CatchUp(body(&mut cursor)?),
                2 => Self::Update(body(&mut cursor)?),
                other => return Err(Malformed(format!("there is no sync step {other}"))),
            },
            1 => Self::Presence(decode_presence(cursor.read_buf().unwrap_or_default())),
            2 if cursor.read_var::<u64>()? == 0 => {
                Self::Denied(String::from_utf8_lossy(cursor.read_buf()?).into())
            }
            3 => Self::AskPresence,
            102 => Self::Receipt(body(&mut cursor)?),
            _ => Self::Other,
        })
    }

    pub fn encode(&self) -> Bytes {
        let (head, body): (&[u8], &[u8]) = match self {
            Self::Version(version) => (&[0, 0], version),
            Self::CatchUp(update) => (&[0, 1], update),
            Self::Update(update) => (&[0, 2], update),
            Self::Presence(entries) => (&[1], &encode_presence(entries)),
            Self::Denied(reason) => (&[2, 0], reason.as_bytes()),
            Self::AskPresence => return Bytes::from_static(&[3]),
            Self::Receipt(mark) => (&[102], mark),
            Self::Other => (&[127], &[]),
        };
        let mut frame = Vec::with_capacity(body.len() + 8);
        frame.extend(head);
        frame.write_buf(body);
        frame.into()
    }
}

/// Gives the entries that are sound, up to where the bytes stop making sense.
fn decode_presence(bytes: &[u8]) -> Vec<PresenceEntry> {
    let mut cursor = Cursor::new(bytes);
    let mut entries = Vec::new();
    for _ in 0..cursor.read_var::<u64>().unwrap_or(0).min(MAX_PRESENCE_ENTRIES) {
        let Ok(key) = cursor.read_var::<u64>() else { break };
        let Ok(clock) = cursor.read_var::<u64>() else { break };
        let Ok(state) = cursor.read_buf() else { break };
        let fits = key.max(clock) <= MAX_NUMBER && state.len() <= MAX_PRESENCE_BYTES;
        if !fits || !is_json_for_javascript(state) {
            tracing::debug!(bytes = state.len(), "dropped presence that is too large or malformed");
            continue;
        }
        let has_left = state.trim_ascii() == b"null";
        entries.push(PresenceEntry {
            key: key.to_string(),
            clock,
            state: (!has_left).then(|| Bytes::copy_from_slice(state)),
        });
    }
    entries
}

/// A key that is not a number cannot be sent, and is left out.
fn encode_presence(entries: &[PresenceEntry]) -> Vec<u8> {
    let numbered: Vec<_> = entries
        .iter()
        .filter_map(|entry| {
            Some((entry.key.parse::<u64>().ok().filter(|key| *key <= MAX_NUMBER)?, entry))
        })
        .collect();
    let mut bytes = Vec::new();
    bytes.write_var(numbered.len());
    for (key, entry) in numbered {
        bytes.write_var(key);
        bytes.write_var(entry.clock.min(MAX_NUMBER));
        bytes.write_buf(entry.state.as_deref().unwrap_or(b"null"));
    }
    bytes
}
