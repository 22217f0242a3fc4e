//! Reading the numbers, strings and ids that an update is made of.

use pleach::Result;
use yrs::encoding::read::{Cursor, Read};

use crate::error::{invalid, unreadable_update};
use crate::item_ids::ItemId;

/// Values and containers this deep are hidden by the store, but safe for yrs. Deeper ones are refused.
pub(crate) const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;
const MAX_CLIENT: u64 = 1 << 53;
/// yrs 0.28.2 subtracts clocks as `i32`, so larger ones are refused.
const MAX_CLOCK: u64 = i32::MAX as u64;

pub(super) fn checked_clock(clock: u64) -> Result<u32> {
    if clock > MAX_CLOCK {
        return Err(invalid("a clock is out of range"));
    }
    Ok(clock as u32)
}

/// A cursor over bytes. Unlike yrs's own, it gives slices that outlive the next read.
pub(crate) struct Reader<'a>(Cursor<'a>);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(Cursor::new(bytes))
    }

    /// The bytes that have not been read.
    pub fn rest(&self) -> &'a [u8] {
        &self.0.buf[self.0.next..]
    }

    /// The bytes that have been read since [`rest`](Self::rest) gave `start`.
    pub fn read_since(&self, start: &'a [u8]) -> &'a [u8] {
        &start[..start.len() - self.rest().len()]
    }

    pub fn byte(&mut self) -> Result<u8> {
        self.0.read_u8().map_err(unreadable_update)
    }

    pub fn number(&mut self) -> Result<u64> {
        self.0.read_var().map_err(unreadable_update)
    }

    pub fn exact(&mut self, len: usize) -> Result<&'a [u8]> {
        let start = self.rest();
        self.0.read_exact(len).map_err(unreadable_update)?;
        Ok(&start[..len])
    }

    /// Reads a length, and then that many bytes.
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = u32::try_from(self.number()?).map_err(unreadable_update)?;
        self.exact(len as usize)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(unreadable_update)
    }

    pub fn client(&mut self) -> Result<u64> {
        let client = self.number()?;
        if client >= MAX_CLIENT {
            return Err(invalid("a client id is out of range"));
        }
        Ok(client)
    }

    pub fn id(&mut self) -> Result<ItemId> {
        Ok((self.client()?, checked_clock(self.number()?)?))
    }
}
