//! What presence has in common in both protocols. Bad presence never ends a connection.

mod json;
mod table;

use std::time::Duration;

use bytes::Bytes;

pub(crate) use self::json::is_json_for_javascript;
pub use self::json::replace_lone_surrogates;
pub use self::table::PresenceTable;

/// How long an entry lasts unless it is renewed. The JavaScript clients of both protocols agree.
pub const PRESENCE_LIFETIME: Duration = Duration::from_secs(30);
/// The most that one participant's presence can hold. A larger entry is dropped.
pub const MAX_PRESENCE_BYTES: usize = 256 * 1024;
/// The most that is read of one presence message, whatever the limit on updates is.
pub const MAX_PRESENCE_MESSAGE_BYTES: usize = 4 << 20;

/// An update may have to wait behind one presence message, so those messages are kept short.
const PART_BYTES: usize = 32 * 1024;

/// The presence of one participant.
#[derive(Debug, Clone, PartialEq)]
pub struct PresenceEntry {
    pub key: String,
    pub clock: u64,
    /// The state, in the protocol's own encoding. `None` means that the participant has left.
    pub state: Option<Bytes>,
}

impl PresenceEntry {
    /// Whether this entry replaces `other`. With equal clocks, leaving wins.
    pub fn supersedes(&self, other: &Self) -> bool {
        self.clock > other.clock
            || (self.clock == other.clock && self.state.is_none() && other.state.is_some())
    }

    fn size(&self) -> usize {
        self.key.len() + self.state.as_ref().map_or(0, Bytes::len)
    }
}

/// Splits `entries` into runs that each make a short message. A large entry goes alone.
pub fn presence_parts(mut entries: &[PresenceEntry]) -> impl Iterator<Item = &[PresenceEntry]> {
    std::iter::from_fn(move || {
        let count = count_that_fit(entries).max(1);
        entries.split_off(..count)
    })
}

fn count_that_fit(entries: &[PresenceEntry]) -> usize {
    let mut bytes = 0;
    for (index, entry) in entries.iter().enumerate() {
        bytes += entry.size();
        if bytes > PART_BYTES {
            return index;
        }
    }
    entries.len()
}
