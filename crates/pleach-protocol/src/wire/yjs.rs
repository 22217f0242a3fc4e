//! The messages of y-websocket. Each frame has one message.

use bytes::Bytes;
use yrs::encoding::read::{Cursor, Read};
use yrs::encoding::write::Write;

use super::Malformed;
use crate::presence::{MAX_PRESENCE_BYTES, PresenceEntry, is_json_for_javascript};

// A frame starts with the type of its message.
const SYNC: u8 = 0;
const AWARENESS: u8 = 1;
const AUTH: u8 = 2;
const QUERY_AWARENESS: u8 = 3;
const SYNC_STATUS: u8 = 102;
const UNASSIGNED: u8 = 127;

// A sync message has one of these next.
const STEP_ONE: u8 = 0;
const STEP_TWO: u8 = 1;
const UPDATE: u8 = 2;

// An auth message has this next.
const PERMISSION_DENIED: u8 = 0;

/// The largest integer that a JavaScript number holds exactly.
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
    /// y-sweet's sync status. The receiver sends it back once all that came before it is on disk.
    Receipt(Bytes),
    /// Another extension, which is ignored.
    Other,
}

impl Message {
    pub fn is_presence(frame: &[u8]) -> bool {
        frame.first() == Some(&AWARENESS)
    }

    pub fn decode(frame: &Bytes) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(frame);
        let body = |cursor: &mut Cursor<'_>| cursor.read_buf().map(|body| frame.slice_ref(body));
        let message_type = cursor.read_var::<u64>()?;
        let message = match u8::try_from(message_type).unwrap_or(UNASSIGNED) {
            SYNC => {
                let step = cursor.read_var::<u64>()?;
                match u8::try_from(step) {
                    Ok(STEP_ONE) => Self::Version(body(&mut cursor)?),
                    Ok(STEP_TWO) => Self::CatchUp(body(&mut cursor)?),
                    Ok(UPDATE) => Self::Update(body(&mut cursor)?),
                    _ => return Err(Malformed::new(format_args!("there is no sync step {step}"))),
                }
            }
            AWARENESS => Self::Presence(decode_presence(cursor.read_buf().unwrap_or_default())),
            AUTH if cursor.read_var::<u64>()? == u64::from(PERMISSION_DENIED) => {
                Self::Denied(String::from_utf8_lossy(cursor.read_buf()?).into())
            }
            QUERY_AWARENESS => Self::AskPresence,
            SYNC_STATUS => Self::Receipt(body(&mut cursor)?),
            _ => Self::Other,
        };
        Ok(message)
    }

    pub fn encode(&self) -> Bytes {
        let (head, body): (&[u8], &[u8]) = match self {
            Self::Version(version) => (&[SYNC, STEP_ONE], version),
            Self::CatchUp(update) => (&[SYNC, STEP_TWO], update),
            Self::Update(update) => (&[SYNC, UPDATE], update),
            Self::Presence(entries) => (&[AWARENESS], &encode_presence(entries)),
            Self::Denied(reason) => (&[AUTH, PERMISSION_DENIED], reason.as_bytes()),
            Self::AskPresence => return Bytes::from_static(&[QUERY_AWARENESS]),
            Self::Receipt(body) => (&[SYNC_STATUS], body),
            Self::Other => (&[UNASSIGNED], &[]),
        };
        let mut frame = Vec::with_capacity(body.len() + 8);
        frame.extend(head);
        frame.write_buf(body);
        frame.into()
    }
}

/// Returns the valid entries, up to the first one that cannot be decoded.
fn decode_presence(bytes: &[u8]) -> Vec<PresenceEntry> {
    let mut cursor = Cursor::new(bytes);
    let mut entries = Vec::new();
    let count = cursor.read_var::<u64>().unwrap_or(0);
    for _ in 0..count.min(MAX_PRESENCE_ENTRIES) {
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
    let mut numbered = Vec::new();
    for entry in entries {
        if let Ok(key @ ..=MAX_NUMBER) = entry.key.parse::<u64>() {
            numbered.push((key, entry));
        }
    }
    let mut bytes = Vec::new();
    bytes.write_var(numbered.len());
    for (key, entry) in numbered {
        bytes.write_var(key);
        bytes.write_var(entry.clock.min(MAX_NUMBER));
        bytes.write_buf(entry.state.as_deref().unwrap_or(b"null"));
    }
    bytes
}
