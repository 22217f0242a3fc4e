//! Values as JSON text, which is how an update of version 1 has marks and embeds.

use std::borrow::Cow;

use pleach::Result;
use serde::de::IgnoredAny;

use super::json_escape::JsonEscape;
use super::reader::Reader;
use super::value::{self, Token};
use crate::error::{too_deep, unreadable_update};

/// serde_json, with which yrs 0.28.2 parses, refuses arrays and objects that are deeper.
const YRS_MAX_JSON_DEPTH: usize = 127;

/// The nearest JSON that yrs 0.28.2 can parse, which is nearly always `json` itself. JavaScript
/// takes three things that yrs refuses: half a surrogate pair, a number out of range, and deep
/// nesting.
pub(crate) fn readable_by_yrs(json: &str, limit: usize) -> Result<Cow<'_, str>> {
    let mut readable = String::new();
    let mut copied = 0;
    let mut position = 0;
    let mut depth = 0_usize;
    let mut is_in_string = false;
    while position < json.len() {
        let rest = &json.as_bytes()[position..];
        let was_too_deep = depth > YRS_MAX_JSON_DEPTH;
        let (len, replacement) = match rest[0] {
            b'"' => {
                is_in_string = !is_in_string;
                (1, None)
            }
            b'\\' if is_in_string => {
                let escape = JsonEscape::read(rest);
                (escape.len, escape.is_lone_surrogate.then(|| char::REPLACEMENT_CHARACTER.into()))
            }
            _ if is_in_string => (1, None),
            b'[' | b'{' if depth >= limit => return Err(too_deep(limit)),
            b'[' | b'{' => {
                depth += 1;
                (1, (depth > YRS_MAX_JSON_DEPTH).then_some("null".into()))
            }
            b']' | b'}' => {
                depth = depth.saturating_sub(1);
                (1, None)
            }
            b'-' | b'0'..=b'9' => read_number(rest),
            _ => (1, None),
        };
        let replacement = if was_too_deep { Some(String::new()) } else { replacement };
        if let Some(replacement) = replacement {
            readable.push_str(json.get(copied..position).unwrap_or_default());
            readable.push_str(&replacement);
            copied = position + len;
        }
        position += len;
    }
    if copied == 0 {
        return Ok(json.into());
    }
    // yrs will not see what was replaced, and JavaScript peers would throw if that is not JSON.
    serde_json::from_str::<IgnoredAny>(json).map_err(unreadable_update)?;
    readable.push_str(json.get(copied..).unwrap_or_default());
    Ok(readable.into())
}

/// Returns the length of the number that `rest` starts with, and what to put in its place.
fn read_number(rest: &[u8]) -> (usize, Option<String>) {
    let is_of_number = |byte: &&u8| byte.is_ascii_digit() || b"+-.eE".contains(byte);
    let len = rest.iter().take_while(is_of_number).count();
    let number = str::from_utf8(&rest[..len]).unwrap_or_default();
    let replacement = if number.parse::<f64>().is_ok_and(f64::is_infinite) {
        Some("null".into())
    } else if number.parse::<u64>().is_ok_and(|integer| i64::try_from(integer).is_err()) {
        Some(format!("{number}.0"))
    } else {
        None
    };
    (len, replacement)
}

/// Reads one value in lib0's encoding, and writes it as `JSON.stringify` does, with its members in
/// their order. A `BigInt`, on which JavaScript would throw, becomes its digits.
pub(super) fn stringify(reader: &mut Reader<'_>, limit: usize) -> Result<String> {
    let mut json = String::new();
    let mut key = None;
    value::walk(reader, limit, |token| match token {
        Token::Key(name) => key = Some(name),
        Token::Undefined if key.is_some() => key = None,
        Token::ArrayEnd | Token::ObjectEnd => json.push_str(&token_text(token)),
        _ => {
            if !json.is_empty() && !json.ends_with(['[', '{']) {
                json.push(',');
            }
            if let Some(name) = key.take() {
                json.push_str(&token_text(Token::Key(name)));
            }
            json.push_str(&token_text(token));
        }
    })?;
    Ok(json)
}

fn token_text(token: Token<'_>) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    match token {
        Token::Undefined | Token::Null => "null".into(),
        Token::Bool(value) => value.to_string(),
        Token::Integer(number) | Token::Float64(number) => number_text(number),
        Token::Float32(number) => number_text(number.into()),
        Token::BigInt(number) => number.to_string(),
        Token::String(text) => quoted(text),
        Token::Buffer(bytes) => {
            let member = |(index, byte)| format!("\"{index}\":{byte}");
            let members: Vec<_> = bytes.iter().enumerate().map(member).collect();
            format!("{{{}}}", members.join(","))
        }
        Token::ArrayStart => "[".into(),
        Token::ArrayEnd => "]".into(),
        Token::ObjectStart { .. } => "{".into(),
        Token::Key(name) => format!("{}:", quoted(name)),
        Token::ObjectEnd => "}".into(),
    }
}

fn number_text(number: f64) -> String {
    /// JavaScript writes an integer below this with no exponent.
    const LARGEST_IN_FULL: f64 = 1e21;
    if number.fract() == 0.0 && number.abs() < LARGEST_IN_FULL {
        // Adding zero turns minus zero into zero.
        return (number + 0.0).to_string();
    }
    serde_json::Value::from(number).to_string()
}
