//! Reading a JSON file in any common encoding, with errors that name the line and the fix.

use std::borrow::Cow;

use crate::{Error, ErrorKind, Json, Result};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. A number that would not read back the
/// same is refused.
pub fn parse_json(bytes: &[u8]) -> Result<Json> {
    let text = decode(bytes)?;
    let json = serde_json::from_str(&text).map_err(|error| syntax_error(&text, &error))?;
    check_numbers(&text)?;
    Ok(json)
}

fn error_at_line(kind: ErrorKind, line: usize, cause: impl std::fmt::Display) -> Error {
    Error::new(kind, format!("line {line}: {cause}"))
}

fn invalid_bytes(line: usize, cause: &str) -> Error {
    error_at_line(ErrorKind::InvalidBytes, line, cause)
}

/// The number of the line that the text `before` ends on.
fn line_at(before: &str) -> usize {
    1 + before.matches('\n').count()
}

fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    // JSON starts with an ASCII character, so a zero byte beside that shows UTF-16.
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err(invalid_bytes(1, "it is UTF-32 or not text; save it as UTF-8"))
        }
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0, _, ..] => decode_utf16(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] => decode_utf8(rest),
        _ => decode_utf8(bytes),
    }
}

fn decode_utf8(bytes: &[u8]) -> Result<Cow<'_, str>> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
        let line = line_at(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]));
        let cause = "it is not UTF-8, perhaps a legacy code page such as Windows-1252; \
                     save it as UTF-8";
        invalid_bytes(line, cause)
    })
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<Cow<'_, str>> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(to_unit)) {
        let Ok(character) = character else {
            let cause = "it is UTF-16 with half of a surrogate pair";
            return Err(invalid_bytes(line_at(&text), cause));
        };
        text.push(character);
    }
    if !odd_byte.is_empty() {
        let cause = "it is UTF-16 that ends half way through a character";
        return Err(invalid_bytes(line_at(&text), cause));
    }
    Ok(text.into())
}

fn syntax_error(text: &str, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let rest = line.get(error.column().saturating_sub(1)..).unwrap_or_default();
    let (kind, cause) = match cause {
        "recursion limit exceeded" => {
            (ErrorKind::TooDeep, "it is nested more than 127 levels deep")
        }
        "trailing comma" => (ErrorKind::InvalidBytes, "JSON does not allow a trailing comma"),
        _ if text.trim().is_empty() => (ErrorKind::InvalidBytes, "it is empty"),
        _ if ["//", "/*", "#"].iter().any(|start| rest.starts_with(start)) => {
            (ErrorKind::InvalidBytes, "JSON does not allow comments")
        }
        other => (ErrorKind::InvalidBytes, other),
    };
    error_at_line(kind, error.line().max(1), cause)
}

/// Refuses a number that serde_json has silently rounded. `text` must be valid JSON.
fn check_numbers(text: &str) -> Result<()> {
    let bytes = text.as_bytes();
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        if byte == b'"' {
            while bytes.get(at).is_some_and(|byte| *byte != b'"') {
                at += if bytes[at] == b'\\' { 2 } else { 1 };
            }
            at += 1;
        } else if byte == b'-' || byte.is_ascii_digit() {
            at += bytes[at..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit() || b"+-.eE".contains(byte))
                .count();
            let number = &text[start..at];
            if !is_exact(number) {
                let cause = format_args!(
                    "the number {number:.60} cannot be stored exactly; write it as a string"
                );
                return Err(error_at_line(ErrorKind::OutOfRange, line_at(&text[..start]), cause));
            }
        }
    }
    Ok(())
}

/// Whether it is a 64-bit integer, or a float written with no more digits than that float has.
fn is_exact(number: &str) -> bool {
    if number.parse::<i64>().is_ok() || number.parse::<u64>().is_ok() {
        return true;
    }
    let Ok(float) = number.parse::<f64>() else { return false };
    let written = significant_digits(number);
    if significant_digits(&format!("{float:e}")) == written {
        return true;
    }
    // C's `%.17g` writes more digits than the shortest form has, and means the same float.
    if written.len() > 17 || float == 0.0 {
        return false;
    }
    let precision = written.len().saturating_sub(1);
    significant_digits(&format!("{float:.precision$e}")) == written
}

fn significant_digits(number: &str) -> String {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}
