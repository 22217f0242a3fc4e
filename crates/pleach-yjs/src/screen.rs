//! Looking over an update before yrs decodes it.
//!
//! yrs decodes values by recursion, so a few hundred kilobytes of nesting abort the process, and it
//! trusts ids and clocks to be in range. This walks the same format with no recursion.

use std::ops::Range;

use pleach::{Error, ErrorKind, Result};
use smallvec::SmallVec;
use yrs::block::{self, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN};
use yrs::encoding::read::Read;
use yrs::types::TypeRef;
use yrs::updates::decoder::{Decode, Decoder, DecoderV1};

use crate::canonical::ItemId;

/// Values and containers this deep are hidden by the store, but safe for yrs. Deeper ones are refused.
pub(crate) const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;
const MAX_CLIENT: u64 = 1 << 53;
/// yrs subtracts clocks as `i32`.
const MAX_CLOCK: u64 = i32::MAX as u64;

/// One author's consecutive items.
pub(crate) struct Block {
    pub author: u64,
    pub clocks: Range<u32>,
    pub parent: Parent,
    pub is_container: bool,
}

/// How a block says which container it is in.
#[derive(Clone, Copy)]
pub(crate) enum Parent {
    Root,
    Container(ItemId),
    Beside([Option<ItemId>; 2]),
    /// It was in one that has been deleted.
    Collected,
}

/// Checks the form of `update`, and shows `visit` each of its blocks.
pub(crate) fn screen(update: &[u8], limit: usize, mut visit: impl FnMut(Block)) -> Result<()> {
    let (mut reader, mut authors) =
        (Reader(DecoderV1::from(update), limit), SmallVec::<[u64; 2]>::new());
    for _ in 0..reader.number()? {
        let blocks = reader.number()?;
        let (author, mut clock) = reader.id()?;
        authors.push(author);
        for _ in 0..blocks {
            let info = reader.0.read_u8().map_err(invalid)?;
            let (parent, len) = match info {
                block::BLOCK_SKIP_REF_NUMBER => (None, reader.number()?),
                block::BLOCK_GC_REF_NUMBER => (Some(Parent::Collected), reader.number()?),
                _ => (Some(reader.parent(info)?), reader.content(info)?),
            };
            let clocks = clock..checked_clock(len.saturating_add(clock.into()))?;
            clock = clocks.end;
            if let Some(parent) = parent.filter(|_| len > 0) {
                let is_container = info & 0b1111 == block::BLOCK_ITEM_TYPE_REF_NUMBER;
                visit(Block { author, clocks, parent, is_container });
            }
        }
    }
    authors.sort_unstable();
    if authors.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(invalid("it lists an author twice"));
    }
    reader.deletions()?;
    match reader.0.read_u8() {
        Ok(_) => Err(invalid("it goes on after its end")),
        Err(_) => Ok(()),
    }
}

/// yrs reserves memory for as many authors as a state vector claims. A snapshot is deletions, and
/// then a state vector.
pub(crate) fn is_whole_state_vector(bytes: &[u8], after_deletions: bool) -> bool {
    let mut reader = Reader(DecoderV1::from(bytes), 0);
    (!after_deletions || reader.deletions().is_ok())
        && reader.number().is_ok_and(|authors| (0..authors).all(|_| reader.id().is_ok()))
}

pub(crate) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Yjs update: {cause}"))
}

fn checked_clock(clock: u64) -> Result<u32> {
    if clock <= MAX_CLOCK { Ok(clock as u32) } else { Err(invalid("a clock is out of range")) }
}

/// With how deep a value may be.
pub(crate) struct Reader<D>(pub D, pub usize);

impl<D: Decoder> Reader<D> {
    pub fn number(&mut self) -> Result<u64> {
        self.0.read_var().map_err(invalid)
    }

    pub fn bytes(&mut self) -> Result<&[u8]> {
        let len = u32::try_from(self.number()?).map_err(invalid)?;
        self.0.read_exact(len as usize).map_err(invalid)
    }

    fn text(&mut self) -> Result<&str> {
        str::from_utf8(self.bytes()?).map_err(invalid)
    }

    fn client(&mut self) -> Result<u64> {
        Some(self.number()?)
            .filter(|client| *client < MAX_CLIENT)
            .ok_or_else(|| invalid("a client id is out of range"))
    }

    fn id(&mut self) -> Result<ItemId> {
        Ok((self.client()?, checked_clock(self.number()?)?))
    }

    pub fn deletions(&mut self) -> Result<()> {
        for _ in 0..self.number()? {
            self.client()?;
            for _ in 0..self.number()? {
                checked_clock(self.number()?.saturating_add(self.number()?))?;
            }
        }
        Ok(())
    }

    fn parent(&mut self, info: u8) -> Result<Parent> {
        let mut neighbour = |flag: u8| (info & flag != 0).then(|| self.id()).transpose();
        let neighbours = [neighbour(HAS_ORIGIN)?, neighbour(HAS_RIGHT_ORIGIN)?];
        if neighbours != [None; 2] {
            return Ok(Parent::Beside(neighbours));
        }
        let parent = match self.number()? {
            1 => self.text().map(|_| Parent::Root)?,
            0 => Parent::Container(self.id()?),
            _ => return Err(invalid("a parent is neither a root nor an item")),
        };
        if info & HAS_PARENT_SUB != 0 {
            self.text()?;
        }
        Ok(parent)
    }

    /// Returns how many clocks it takes.
    fn content(&mut self, info: u8) -> Result<u64> {
        match info & 0b1111 {
            block::BLOCK_ITEM_DELETED_REF_NUMBER => self.number(),
            block::BLOCK_ITEM_BINARY_REF_NUMBER => self.bytes().map(|_| 1),
            block::BLOCK_ITEM_STRING_REF_NUMBER => Ok(self.text()?.encode_utf16().count() as u64),
            block::BLOCK_ITEM_EMBED_REF_NUMBER => self.text().map(|_| 1),
            block::BLOCK_ITEM_FORMAT_REF_NUMBER => {
                self.text().map(drop).and_then(|()| self.text().map(|_| 1))
            }
            block::BLOCK_ITEM_TYPE_REF_NUMBER => {
                TypeRef::decode(&mut self.0).map(|_| 1).map_err(invalid)
            }
            block::BLOCK_ITEM_ANY_REF_NUMBER => {
                self.number().and_then(|count| self.values(count).map(|()| count))
            }
            block::BLOCK_ITEM_DOC_REF_NUMBER => {
                self.text().map(drop).and_then(|()| self.values(1).map(|()| 1))
            }
            other => Err(invalid(format_args!("content of type {other} is not supported"))),
        }
    }

    /// Steps over `count` values in lib0's encoding.
    pub fn values(&mut self, count: u64) -> Result<()> {
        // For each open array or object: how many members are left, and whether they have keys.
        let mut open = SmallVec::<[_; 4]>::from_slice(&[(count, false)]);
        while let Some((left, keyed)) = open.last_mut() {
            let Some(fewer) = left.checked_sub(1) else {
                open.pop();
                continue;
            };
            *left = fewer;
            if *keyed {
                self.text()?;
            }
            match self.0.read_u8().map_err(invalid)? {
                120 | 121 | 126 | 127 => {}
                125 => drop(self.0.read_var::<i64>().map_err(invalid)?),
                124 => drop(self.0.read_f32().map_err(invalid)?),
                122 | 123 => drop(self.0.read_f64().map_err(invalid)?),
                119 => self.text().map(drop)?,
                116 => self.bytes().map(drop)?,
                117 | 118 if open.len() > self.1 => {
                    return Err(Error::new(
                        ErrorKind::TooDeep,
                        format!("the update has a value nested more than {} levels deep", self.1),
                    ));
                }
                tag @ (117 | 118) => open.push((self.number()?, tag == 118)),
                other => return Err(invalid(format_args!("{other} is not a type of value"))),
            }
        }
        Ok(())
    }
}
