//! Handles the JSON that JavaScript clients send as presence, where it differs from Rust's.

use std::borrow::Cow;

use pleach_yjs::__raw::JsonEscape;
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
    let mut replaced = Cow::Borrowed(json);
    let mut index = 0;
    while let Some(&byte) = json.get(index) {
        if byte != b'\\' {
            index += 1;
            continue;
        }
        let escape = JsonEscape::read(&json[index..]);
        if escape.is_lone_surrogate {
            replaced.to_mut()[index..index + escape.len].copy_from_slice(br"\ufffd");
        }
        index += escape.len;
    }
    replaced
}
