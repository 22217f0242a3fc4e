//! Looking over an update before yrs decodes it.
//!
//! yrs decodes values by recursion, so a few hundred kilobytes of nesting abort the process, and it
//! trusts ids and clocks to be in range. This walks the same format with no recursion.

use pleach::{Error, ErrorKind, Result};
use yrs::block::{self, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN};
use yrs::encoding::read::Read;
use yrs::types::TypeRef;
use yrs::updates::decoder::{Decode, DecoderV1};

/// Values this deep are hidden by the store, but safe for yrs. Deeper ones are refused.
const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;
const MAX_CLIENT: u64 = 1 << 53;
/// yrs subtracts clocks as `i32`.
const MAX_CLOCK: u64 = i32::MAX as u64;

pub(crate) fn screen(update: &[u8]) -> Result<()> {
    let mut reader = Reader(DecoderV1::from(update));
    for _ in 0..reader.number()? {
        let blocks = reader.number()?;
        let mut clock = reader.id()?;
        for _ in 0..blocks {
            clock = checked_clock(clock.saturating_add(reader.block()?))?;
        }
    }
    for _ in 0..reader.number()? {
        reader.client()?;
        for _ in 0..reader.number()? {
            checked_clock(reader.number()?.saturating_add(reader.number()?))?;
        }
    }
    match reader.0.read_u8() {
        Ok(_) => Err(invalid("it goes on after its end")),
        Err(_) => Ok(()),
    }
}

pub(crate) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Yjs update: {cause}"))
}

fn checked_clock(clock: u64) -> Result<u64> {
    if clock <= MAX_CLOCK { Ok(clock) } else { Err(invalid("a clock is out of range")) }
}

struct Reader<'a>(DecoderV1<'a>);

impl Reader<'_> {
    fn number(&mut self) -> Result<u64> {
        self.0.read_var().map_err(invalid)
    }

    fn bytes(&mut self) -> Result<&[u8]> {
        let len = u32::try_from(self.number()?).map_err(invalid)?;
        self.0.read_exact(len as usize).map_err(invalid)
    }

    fn text(&mut self) -> Result<&str> {
        str::from_utf8(self.bytes()?).map_err(invalid)
    }

    fn client(&mut self) -> Result<()> {
        if self.number()? < MAX_CLIENT {
            Ok(())
        } else {
            Err(invalid("a client id is out of range"))
        }
    }

    /// Returns the clock.
    fn id(&mut self) -> Result<u64> {
        self.client()?;
        checked_clock(self.number()?)
    }

    /// Returns how many clocks the block takes.
    fn block(&mut self) -> Result<u64> {
        let info = self.0.read_u8().map_err(invalid)?;
        if matches!(info, block::BLOCK_GC_REF_NUMBER | block::BLOCK_SKIP_REF_NUMBER) {
            return self.number();
        }
        let neighbours = (info & (HAS_ORIGIN | HAS_RIGHT_ORIGIN)).count_ones();
        (0..neighbours).try_for_each(|_| self.id().map(drop))?;
        if neighbours == 0 {
            if self.number()? == 1 {
                self.text().map(drop)?
            } else {
                self.id().map(drop)?
            }
            if info & HAS_PARENT_SUB != 0 {
                self.text()?;
            }
        }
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
    fn values(&mut self, count: u64) -> Result<()> {
        // For each open array or object: how many members are left, and whether they have keys.
        let mut open = vec![(count, false)];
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
                117 | 118 if open.len() > MAX_NESTING => {
                    return Err(Error::new(
                        ErrorKind::TooDeep,
                        format!(
                            "the update has a value nested more than {MAX_NESTING} levels deep"
                        ),
                    ));
                }
                tag @ (117 | 118) => open.push((self.number()?, tag == 118)),
                other => return Err(invalid(format_args!("{other} is not a type of value"))),
            }
        }
        Ok(())
    }
}
