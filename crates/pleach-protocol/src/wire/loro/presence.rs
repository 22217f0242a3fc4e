//! Presence in the Loro protocol, which is the encoding of Loro's `EphemeralStore`.

use bytes::Bytes;
use loro::LoroValue;
use loro::awareness::EphemeralStore;
use serde::{Deserialize, Serialize};

use crate::presence::{MAX_PRESENCE_BYTES, PresenceEntry};
use crate::wire::Malformed;

const MAX_KEY_LEN: usize = 512;

/// An entry of an `EphemeralStore`, as Loro 1.17 encodes it with postcard.
#[derive(Serialize, Deserialize)]
struct Ephemeral {
    key: String,
    value: Option<LoroValue>,
    timestamp: i64,
}

/// Each state in the result is a `LoroValue` in postcard. An entry that is too large is left out.
pub fn decode_presence(update: &[u8]) -> Result<Vec<PresenceEntry>, Malformed> {
    // In Loro 1.17 the store's decoder limits the depth of a value, and `LoroValue`'s does not.
    EphemeralStore::new(i64::MAX).apply(update).map_err(Malformed::new)?;
    let mut entries = Vec::new();
    for Ephemeral { key, value, timestamp } in postcard::from_bytes::<Vec<Ephemeral>>(update)? {
        let state = value.map(|value| postcard::to_allocvec(&value)).transpose()?;
        let bytes = state.as_ref().map_or(0, Vec::len);
        if key.len() > MAX_KEY_LEN || bytes > MAX_PRESENCE_BYTES {
            tracing::debug!(bytes, "dropped presence that is too large");
            continue;
        }
        let clock = timestamp.max(0) as u64;
        entries.push(PresenceEntry { key, clock, state: state.map(Bytes::from) });
    }
    Ok(entries)
}

pub fn encode_presence(entries: &[PresenceEntry]) -> Bytes {
    let to_ephemeral = |entry: &PresenceEntry| Ephemeral {
        key: entry.key.clone(),
        value: entry.state.as_ref().and_then(|state| postcard::from_bytes(state).ok()),
        timestamp: entry.clock as i64,
    };
    let entries: Vec<_> = entries.iter().map(to_ephemeral).collect();
    postcard::to_allocvec(&entries).unwrap_or_default().into()
}

/// Converts an entry's state to JSON. If the state has no JSON form, the participant counts as gone.
pub fn presence_to_json(entry: PresenceEntry) -> PresenceEntry {
    let state = entry.state.as_deref().and_then(state_to_json);
    PresenceEntry { state, ..entry }
}

/// The reverse of [`presence_to_json`].
pub fn presence_from_json(entry: &PresenceEntry) -> PresenceEntry {
    let state = entry.state.as_deref().and_then(state_from_json);
    PresenceEntry { state, ..entry.clone() }
}

fn state_to_json(state: &[u8]) -> Option<Bytes> {
    let value: LoroValue = postcard::from_bytes(state).ok()?;
    serde_json::to_vec(&value).ok().map(Bytes::from)
}

fn state_from_json(json: &[u8]) -> Option<Bytes> {
    let value: serde_json::Value = serde_json::from_slice(json).ok()?;
    postcard::to_allocvec(&LoroValue::from(value)).ok().map(Bytes::from)
}
