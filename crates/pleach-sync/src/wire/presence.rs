//! What presence has in common in both protocols. A fault in it never ends a connection.

use std::borrow::Cow;

use pleach_storage::__sharing::PresenceEntry;
use serde::de::IgnoredAny;

/// The most that one participant's presence can hold. A larger entry is dropped.
pub const MAX_PRESENCE_BYTES: usize = 256 * 1024;
/// The most that is read of one message of presence, whatever the limit on updates is.
pub const MAX_PRESENCE_MESSAGE_BYTES: usize = 4 << 20;

/// JavaScript clients compare and encode a state by recursion, and would throw on a deep one.
const MAX_DEPTH: usize = 512;
/// An update may have to wait for one message of presence, so these are kept short.
const PART_BYTES: usize = 32 * 1024;

/// Splits `entries` into runs that each make a short message. A large entry goes alone.
pub fn presence_parts(mut entries: &[PresenceEntry]) -> impl Iterator<Item = &[PresenceEntry]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = entries.iter().take_while(|entry| {
            bytes += size_of_entry(entry);
            bytes <= PART_BYTES
        });
        entries.split_off(..fitting.count().max(1))
    })
}

pub(crate) fn size_of_entry(entry: &PresenceEntry) -> usize {
    entry.key.len() + entry.state.as_ref().map_or(0, |state| state.len())
}

/// Whether a JavaScript client can take `state`. It throws on anything but JSON.
pub(super) fn is_json_for_javascript(state: &[u8]) -> bool {
    // Unlike a `Value`, `IgnoredAny` takes half an emoji and any number, as `JSON.parse` does.
    str::from_utf8(state).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
        && depth_of(state) <= MAX_DEPTH
}

/// How deep the arrays and objects of valid JSON nest.
fn depth_of(json: &[u8]) -> usize {
    let mut depth = 0;
    let mut deepest = 0;
    let mut is_in_string = false;
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => _ = bytes.next(),
            b'[' | b'{' if !is_in_string => depth += 1,
            b']' | b'}' if !is_in_string => depth -= 1,
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

/// Puts U+FFFD in place of each escape that is half of a surrogate pair, which no Rust string can hold.
pub(crate) fn replace_lone_surrogates(json: &[u8]) -> Cow<'_, [u8]> {
    const ESCAPE_LEN: usize = br"\ufffd".len();
    let unit_at = |index: usize| {
        let digits = json.get(index..index + ESCAPE_LEN)?.strip_prefix(br"\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut replaced = Cow::Borrowed(json);
    let mut index = 0;
    while let Some(&byte) = json.get(index) {
        if byte != b'\\' {
            index += 1;
            continue;
        }
        match (unit_at(index), unit_at(index + ESCAPE_LEN)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => index += 2 * ESCAPE_LEN,
            (Some(0xd800..0xe000), _) => {
                replaced.to_mut()[index..index + ESCAPE_LEN].copy_from_slice(br"\ufffd");
                index += ESCAPE_LEN;
            }
            // The escaped character may be a backslash itself.
            _ => index += 2,
        }
    }
    replaced
}
