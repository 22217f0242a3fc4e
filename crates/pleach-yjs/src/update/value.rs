//! Plain values in lib0's encoding, which arrays and maps use. Nothing here recurses.

use indexmap::IndexMap;
use pleach::Result;
use smallvec::SmallVec;

use super::reader::Reader;
use crate::error::{invalid, too_deep, unreadable_update};

const BUFFER: u8 = 116;
pub(crate) const ARRAY: u8 = 117;
pub(crate) const OBJECT: u8 = 118;
const STRING: u8 = 119;
const TRUE: u8 = 120;
const FALSE: u8 = 121;
pub(crate) const BIG_INT: u8 = 122;
const FLOAT_64: u8 = 123;
const FLOAT_32: u8 = 124;
const INTEGER: u8 = 125;
const NULL: u8 = 126;
const UNDEFINED: u8 = 127;

/// lib0 and yrs use the `INTEGER` tag only up to this magnitude.
const LARGEST_SMALL_INTEGER: f64 = i32::MAX as f64;

/// One step of a walk through a value.
#[derive(Clone, Copy)]
pub(super) enum Token<'a> {
    Undefined,
    Null,
    Bool(bool),
    /// It is a float because lib0's integers include minus zero.
    Integer(f64),
    Float32(f32),
    Float64(f64),
    BigInt(i64),
    String(&'a str),
    Buffer(&'a [u8]),
    ArrayStart,
    ArrayEnd,
    ObjectStart {
        members: u64,
    },
    Key(&'a str),
    ObjectEnd,
}

/// An array or object that a walk is inside.
struct OpenValue {
    members_left: u64,
    is_object: bool,
}

/// Steps over one value, which may nest `limit` levels deep.
pub(super) fn skip(reader: &mut Reader<'_>, limit: usize) -> Result<()> {
    walk(reader, limit, |_| {})
}

/// Like [`skip`], and passes each token of the value to `visit`.
pub(super) fn walk<'a>(
    reader: &mut Reader<'a>,
    limit: usize,
    mut visit: impl FnMut(Token<'a>),
) -> Result<()> {
    let mut open = SmallVec::<[OpenValue; 4]>::new();
    loop {
        match reader.byte()? {
            ARRAY | OBJECT if open.len() >= limit => return Err(too_deep(limit)),
            tag @ (ARRAY | OBJECT) => {
                let members = reader.number()?;
                let is_object = tag == OBJECT;
                visit(if is_object { Token::ObjectStart { members } } else { Token::ArrayStart });
                open.push(OpenValue { members_left: members, is_object });
            }
            tag => visit(scalar(reader, tag)?),
        }
        while let Some(ended) = open.last().filter(|value| value.members_left == 0) {
            visit(if ended.is_object { Token::ObjectEnd } else { Token::ArrayEnd });
            open.pop();
        }
        let Some(parent) = open.last_mut() else { return Ok(()) };
        parent.members_left -= 1;
        if parent.is_object {
            visit(Token::Key(reader.text()?));
        }
    }
}

/// The encoded items of `value`, if it is an array.
pub(crate) fn array_items(value: &[u8]) -> Option<Vec<&[u8]>> {
    let mut reader = Reader::new(value.strip_prefix(&[ARRAY])?);
    let count = reader.number().ok()?;
    (0..count).map(|_| encoded_value(&mut reader)).collect()
}

/// The encoded members of `value` in their order, if it is an object.
pub(crate) fn object_members(value: &[u8]) -> Option<IndexMap<&str, &[u8]>> {
    let mut reader = Reader::new(value.strip_prefix(&[OBJECT])?);
    let count = reader.number().ok()?;
    (0..count).map(|_| Some((reader.text().ok()?, encoded_value(&mut reader)?))).collect()
}

fn encoded_value<'a>(reader: &mut Reader<'a>) -> Option<&'a [u8]> {
    let start = reader.rest();
    skip(reader, usize::MAX).ok()?;
    Some(reader.read_since(start))
}

fn scalar<'a>(reader: &mut Reader<'a>, tag: u8) -> Result<Token<'a>> {
    Ok(match tag {
        UNDEFINED => Token::Undefined,
        NULL => Token::Null,
        TRUE => Token::Bool(true),
        FALSE => Token::Bool(false),
        INTEGER => Token::Integer(signed_integer(reader)?),
        FLOAT_32 => Token::Float32(f32::from_be_bytes(fixed(reader)?)),
        FLOAT_64 => Token::Float64(f64::from_be_bytes(fixed(reader)?)),
        BIG_INT => Token::BigInt(i64::from_be_bytes(fixed(reader)?)),
        STRING => Token::String(reader.text()?),
        BUFFER => Token::Buffer(reader.bytes()?),
        other => return Err(invalid(format_args!("{other} is not a type of value"))),
    })
}

fn fixed<const LEN: usize>(reader: &mut Reader<'_>) -> Result<[u8; LEN]> {
    reader.exact(LEN)?.try_into().map_err(unreadable_update)
}

/// The first byte has a flag for more bytes, the sign, and the six lowest bits.
fn signed_integer(reader: &mut Reader<'_>) -> Result<f64> {
    let first = reader.byte()?;
    let higher_bits = if first & 0x80 == 0 { 0 } else { reader.number()? };
    let magnitude = higher_bits as f64 * 64.0 + f64::from(first & 0x3f);
    Ok(if first & 0x40 == 0 { magnitude } else { -magnitude })
}

/// Whether yrs 0.28.2 may write other bytes for this value than it read. It keeps an object's
/// members in a hash map, and picks each number's type afresh.
pub(crate) fn is_altered_by_yrs(value: &[u8]) -> bool {
    let mut is_altered = false;
    let walked = walk(&mut Reader::new(value), usize::MAX, |token| {
        is_altered |= match token {
            Token::ObjectStart { members } => members > 1,
            Token::BigInt(_) => true,
            Token::Integer(number) => {
                number.abs() > LARGEST_SMALL_INTEGER || (number == 0.0 && number.is_sign_negative())
            }
            Token::Float32(number) => number.is_nan(),
            Token::Float64(number) => f64::from(number as f32) == number,
            _ => false,
        }
    });
    is_altered || walked.is_err()
}
