//! Validating an update before yrs decodes it.
//!
//! yrs 0.28.2 decodes values by recursion, so a few hundred kilobytes of nesting abort the process.
//! It also trusts counts, ids and clocks to be in range: see
//! <https://github.com/y-crdt/y-crdt/issues/415>. This module walks the same format with no
//! recursion.

use pleach::Result;
use smallvec::SmallVec;
use yrs::block::{
    BLOCK_GC_REF_NUMBER, BLOCK_SKIP_REF_NUMBER, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN,
};
use yrs::types::{TYPE_REFS_TEXT, TYPE_REFS_XML_ELEMENT, TYPE_REFS_XML_HOOK, TypeRef};
use yrs::updates::decoder::{Decode, Decoder, DecoderV1};

use super::block::{Block, ContentKind, Parent};
use super::reader::{Reader, checked_clock};
use super::{deletions, value};
use crate::error::{invalid, unreadable_update};
use crate::item_ids::ItemId;

/// Checks the form of `update`, and passes each of its blocks to `visit`. Values may nest `limit`
/// levels deep. Returns the update's encoded deletions.
pub(crate) fn validate<'a>(
    update: &'a [u8],
    limit: usize,
    mut visit: impl FnMut(Block<'a>) -> Result<()>,
) -> Result<&'a [u8]> {
    let mut reader = Reader::new(update);
    let mut authors = SmallVec::<[u64; 2]>::new();
    for _ in 0..reader.number()? {
        let blocks = reader.number()?;
        let (author, mut clock) = reader.id()?;
        authors.push(author);
        for _ in 0..blocks {
            let info = reader.byte()?;
            if info == BLOCK_SKIP_REF_NUMBER {
                clock = clock_after(clock, reader.number()?)?;
                continue;
            }
            let block = read_block(&mut reader, info, (author, clock), limit)?;
            clock = block.clocks.end;
            if !block.clocks.is_empty() {
                visit(block)?;
            }
        }
    }
    authors.sort_unstable();
    if authors.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(invalid("it lists an author twice"));
    }
    let encoded_deletions = reader.rest();
    deletions::read(&mut reader, |_, _| {})?;
    if !reader.rest().is_empty() {
        return Err(invalid("it goes on after its end"));
    }
    Ok(encoded_deletions)
}

/// Whether `bytes` has as many authors as it claims. yrs 0.28.2 reserves memory for that many
/// before it reads any.
pub(crate) fn is_complete_state_vector(bytes: &[u8]) -> bool {
    let mut reader = Reader::new(bytes);
    let Ok(authors) = reader.number() else { return false };
    (0..authors).all(|_| reader.id().is_ok())
}

/// Like [`is_complete_state_vector`] for a snapshot, which is deletions and then a state vector.
pub(crate) fn is_complete_snapshot(bytes: &[u8]) -> bool {
    let mut reader = Reader::new(bytes);
    deletions::read(&mut reader, |_, _| {}).is_ok() && is_complete_state_vector(reader.rest())
}

fn clock_after(start: u32, len: u64) -> Result<u32> {
    checked_clock(len.saturating_add(start.into()))
}

pub(super) fn item_kind(info: u8) -> Result<ContentKind> {
    let unsupported =
        || invalid(format_args!("content of type {} is not supported", info & 0b1111));
    ContentKind::of_item(info).ok_or_else(unsupported)
}

fn read_block<'a>(
    reader: &mut Reader<'a>,
    info: u8,
    (author, clock): ItemId,
    limit: usize,
) -> Result<Block<'a>> {
    let (kind, parent) = if info == BLOCK_GC_REF_NUMBER {
        (ContentKind::Collected, Parent::Collected)
    } else {
        (item_kind(info)?, read_parent(reader, info)?)
    };
    let is_entry = info & HAS_PARENT_SUB != 0;
    let has_key = is_entry && matches!(parent, Parent::Root(_) | Parent::Container(_));
    let key = if has_key { Some(reader.text()?) } else { None };
    let (content, len) = read_content(reader, kind, limit)?;
    let clocks = clock..clock_after(clock, len)?;
    Ok(Block { author, clocks, parent, is_entry, key, kind, content })
}

fn read_parent<'a>(reader: &mut Reader<'a>, info: u8) -> Result<Parent<'a>> {
    let left = if info & HAS_ORIGIN != 0 { Some(reader.id()?) } else { None };
    let right = if info & HAS_RIGHT_ORIGIN != 0 { Some(reader.id()?) } else { None };
    if left.is_some() || right.is_some() {
        return Ok(Parent::Beside([left, right]));
    }
    match reader.number()? {
        1 => Ok(Parent::Root(reader.text()?)),
        0 => Ok(Parent::Container(reader.id()?)),
        _ => Err(invalid("a parent is neither a root nor an item")),
    }
}

/// Returns the content as a [`Block`] holds it, and how many clocks it takes.
fn read_content<'a>(
    reader: &mut Reader<'a>,
    kind: ContentKind,
    limit: usize,
) -> Result<(&'a [u8], u64)> {
    let len = match kind {
        ContentKind::Text => {
            let text = reader.text()?;
            return Ok((text.as_bytes(), text.encode_utf16().count() as u64));
        }
        ContentKind::Collected
        | ContentKind::Deleted
        | ContentKind::JsonValues
        | ContentKind::Values => reader.number()?,
        ContentKind::Binary
        | ContentKind::Embed
        | ContentKind::Mark
        | ContentKind::Container
        | ContentKind::Subdocument => 1,
    };
    let start = reader.rest();
    match kind {
        ContentKind::Collected | ContentKind::Deleted | ContentKind::Text => {}
        ContentKind::JsonValues => {
            for _ in 0..len {
                reader.text()?;
            }
        }
        ContentKind::Values => {
            for _ in 0..len {
                value::skip(reader, limit)?;
            }
        }
        ContentKind::Binary => {
            reader.bytes()?;
        }
        ContentKind::Embed => {
            reader.text()?;
        }
        ContentKind::Mark => {
            reader.text()?;
            reader.text()?;
        }
        ContentKind::Container => skip_container_type(reader)?,
        ContentKind::Subdocument => {
            reader.text()?;
            value::skip(reader, limit)?;
        }
    }
    Ok((reader.read_since(start), len))
}

fn skip_container_type(reader: &mut Reader<'_>) -> Result<()> {
    let start = reader.rest();
    match reader.byte()? {
        ..=TYPE_REFS_TEXT => {}
        // yrs 0.28.2 does not know that a hook has a name.
        TYPE_REFS_XML_ELEMENT | TYPE_REFS_XML_HOOK => {
            reader.text()?;
        }
        _ => {
            let mut decoder = DecoderV1::from(start);
            TypeRef::decode(&mut decoder).map_err(unreadable_update)?;
            let unread = decoder.read_to_end().map_err(unreadable_update)?.len();
            reader.exact(reader.rest().len() - unread)?;
        }
    }
    Ok(())
}
