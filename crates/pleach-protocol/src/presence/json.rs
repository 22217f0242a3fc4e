//! Handles the JSON that JavaScript clients send as presence, where it differs from Rust's.

use std::borrow::Cow;

use serde::de::IgnoredAny;

/// y-protocols 1.0 compares and encodes a state by recursion, and would throw on a deeper one.
const MAX_DEPTH: usize = 512;

/// Whether a JavaScript client can parse `state`. y-protocols 1.0 throws on anything but JSON.
pub(crate) fn is_json_for_javascript(state: &[u8]) -> bool {
    let Ok(text) = str::from_utf8(state) else { return false };
    // Unlike a `Value`, `IgnoredAny` accepts a lone surrogate and any number, as `JSON.parse` does.
    serde_json::from_str::<IgnoredAny>(text).is_ok() && depth_of(state) <= MAX_DEPTH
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
            b'\\' => {
                let _escaped = bytes.next();
            }
            b'[' | b'{' if !is_in_string => depth += 1,
            b']' | b'}' if !is_in_string => depth -= 1,
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

/// Puts U+FFFD in place of each escape that is half of a surrogate pair, which no Rust string can hold.
pub fn replace_lone_surrogates(json: &[u8]) -> Cow<'_, [u8]> {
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
