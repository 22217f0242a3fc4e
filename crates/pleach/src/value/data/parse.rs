//! Reading JSON as people save it.

use std::borrow::Cow;

use crate::{Error, ErrorKind, Json, Result};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. A number that would not read back the
/// same is refused.
pub fn parse_json(bytes: &[u8]) -> Result<Json> {
    let text = decode(bytes)?;
    let json = serde_json::from_str(&text).map_err(|error| explain(&text, &error))?;
    check_numbers(&text).map(|()| json)
}

fn fault(kind: ErrorKind, line: usize, cause: impl std::fmt::Display) -> Error {
    Error::new(kind, format!("line {line}: {cause}"))
}

fn line_at(before: &str) -> usize {
    1 + before.matches('\n').count()
}

fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let invalid = |line, cause| fault(ErrorKind::InvalidBytes, line, cause);
    // JSON starts with an ASCII character, so a zero beside it gives UTF-16 away.
    let (units, unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(invalid(1, "it is UTF-32 or not text; save it as UTF-8"));
        }
        [0xff, 0xfe, rest @ ..] => (rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => (rest, u16::from_be_bytes),
        [_, 0, ..] => (bytes, u16::from_le_bytes),
        [0, _, ..] => (bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            return str::from_utf8(rest).map(Cow::Borrowed).map_err(|error| {
                let line = line_at(&String::from_utf8_lossy(&rest[..error.valid_up_to()]));
                invalid(line, "it is not UTF-8, perhaps a legacy code page such as Windows-1252; save it as UTF-8")
            });
        }
    };
    let (pairs, odd) = units.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(
            character.map_err(|_| {
                invalid(line_at(&text), "it is UTF-16 with half of a surrogate pair")
            })?,
        );
    }
    if odd.is_empty() {
        Ok(text.into())
    } else {
        Err(invalid(line_at(&text), "it is UTF-16 that ends half way through a character"))
    }
}

fn explain(text: &str, error: &serde_json::Error) -> Error {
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
    fault(kind, error.line().max(1), cause)
}

/// `text` is JSON. serde_json rounds what a float cannot hold, without a word.
fn check_numbers(text: &str) -> Result<()> {
    let bytes = text.as_bytes();
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        if byte == b'"' {
            while bytes.get(at).is_some_and(|byte| *byte != b'"') {
                at += 1 + usize::from(bytes[at] == b'\\');
            }
            at += 1;
        } else if byte == b'-' || byte.is_ascii_digit() {
            at += bytes[at..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit() || b"+-.eE".contains(byte))
                .count();
            let number = &text[start..at];
            if !is_kept(number) {
                let cause = format_args!(
                    "the number {number:.60} cannot be stored exactly; write it as a string"
                );
                return Err(fault(ErrorKind::OutOfRange, line_at(&text[..start]), cause));
            }
        }
    }
    Ok(())
}

/// Whether it is a 64-bit integer, or a float written with no more digits than that float has.
fn is_kept(number: &str) -> bool {
    if number.parse::<i64>().is_ok() || number.parse::<u64>().is_ok() {
        return true;
    }
    let digits = |number: &str| {
        let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    let (written, Ok(float)) = (digits(number), number.parse::<f64>()) else { return false };
    // The shortest form, or the longer one that C's `%.17g` gives.
    digits(&format!("{float:e}")) == written
        || (written.len() <= 17
            && digits(&format!("{float:.0$e}", written.len().saturating_sub(1))) == written
            && float != 0.0)
}
