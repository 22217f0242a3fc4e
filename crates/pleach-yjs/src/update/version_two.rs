//! Reading updates of version 2, which keeps each kind of number in a compressed column.

use pleach::{Error, ErrorKind, Result};
use yrs::ID;
use yrs::block::{
    BLOCK_GC_REF_NUMBER, BLOCK_SKIP_REF_NUMBER, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN,
};
use yrs::encoding::read::{Cursor, Read};
use yrs::encoding::write::Write;
use yrs::types::{TYPE_REFS_WEAK, TYPE_REFS_XML_ELEMENT, TYPE_REFS_XML_HOOK};
use yrs::updates::decoder::{Decoder, DecoderV2};

use super::block::ContentKind;
use super::reader::{MAX_NESTING, Reader};
use super::validate::item_kind;
use super::{json, value};
use crate::decode::catch_panic;
use crate::error::unreadable_update;

/// A few bytes can claim any number of items. Real documents stay well under this.
const MAX_ITEMS_PER_BYTE: u64 = 64;
const ITEMS_ALWAYS_ALLOWED: u64 = 100_000;

// The flags of a weak link, which yrs 0.28.2 keeps private.
const LINK_QUOTE: u8 = 1;
const LINK_START_UNBOUNDED: u8 = 1 << 3;
const LINK_END_UNBOUNDED: u8 = 1 << 4;
const LINK_PARENT_ROOT: u8 = 1 << 5;

/// The same update in version 1, with each value's bytes as they are. Only what converting needs is
/// checked here, so the result must still be validated.
pub fn to_version_one(update: &[u8]) -> Result<Vec<u8>> {
    catch_panic("update", || {
        let mut converter = Converter {
            input: DecoderV2::new(Cursor::new(update)).map_err(unreadable_update)?,
            output: Vec::new(),
            items_left: ITEMS_ALWAYS_ALLOWED + MAX_ITEMS_PER_BYTE * update.len() as u64,
        };
        converter.blocks()?;
        converter.deletions()?;
        Ok(converter.output)
    })
}

/// Both versions have the same fields in the same order. Each method copies one.
struct Converter<'a> {
    input: DecoderV2<'a>,
    output: Vec<u8>,
    items_left: u64,
}

impl Converter<'_> {
    fn blocks(&mut self) -> Result<()> {
        for _ in 0..self.number()? {
            let blocks = self.number()?;
            self.count_items(blocks)?;
            let author = self.input.read_client().map_err(unreadable_update)?;
            self.output.write_var(author.get());
            self.number()?;
            for _ in 0..blocks {
                self.block()?;
            }
        }
        Ok(())
    }

    fn count_items(&mut self, count: u64) -> Result<()> {
        if count > self.items_left {
            let cause = format!(
                "the update claims more than {MAX_ITEMS_PER_BYTE} items for each of its bytes"
            );
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        self.items_left -= count;
        Ok(())
    }

    fn block(&mut self) -> Result<()> {
        let info = self.input.read_info().map_err(unreadable_update)?;
        self.output.write_u8(info);
        match info {
            BLOCK_SKIP_REF_NUMBER => {
                self.number()?;
            }
            BLOCK_GC_REF_NUMBER => self.content(ContentKind::Collected)?,
            _ => {
                self.parent(info)?;
                self.content(item_kind(info)?)?;
            }
        }
        Ok(())
    }

    fn parent(&mut self, info: u8) -> Result<()> {
        if info & HAS_ORIGIN != 0 {
            self.left_id()?;
        }
        if info & HAS_RIGHT_ORIGIN != 0 {
            let id = self.input.read_right_id().map_err(unreadable_update)?;
            self.write_id(id);
        }
        if info & (HAS_ORIGIN | HAS_RIGHT_ORIGIN) != 0 {
            return Ok(());
        }
        let is_root = self.input.read_parent_info().map_err(unreadable_update)?;
        self.output.write_u8(is_root.into());
        if is_root {
            self.string()?;
        } else {
            self.left_id()?;
        }
        if info & HAS_PARENT_SUB != 0 {
            self.string()?;
        }
        Ok(())
    }

    fn content(&mut self, kind: ContentKind) -> Result<()> {
        match kind {
            ContentKind::Collected | ContentKind::Deleted => {
                self.len()?;
            }
            ContentKind::JsonValues => {
                let len = self.len()?;
                self.count_items(len.into())?;
                for _ in 0..len {
                    self.string()?;
                }
            }
            ContentKind::Values => {
                for _ in 0..self.len()? {
                    self.value()?;
                }
            }
            ContentKind::Binary => {
                self.output.write_buf(self.input.read_buf().map_err(unreadable_update)?)
            }
            ContentKind::Text => self.string()?,
            ContentKind::Embed => self.json()?,
            ContentKind::Mark => {
                self.key()?;
                self.json()?;
            }
            ContentKind::Container => self.container_type()?,
            ContentKind::Subdocument => {
                self.string()?;
                self.value()?;
            }
        }
        Ok(())
    }

    fn container_type(&mut self) -> Result<()> {
        let number = self.input.read_type_ref().map_err(unreadable_update)?;
        self.output.write_u8(number);
        match number {
            TYPE_REFS_XML_ELEMENT | TYPE_REFS_XML_HOOK => self.key(),
            TYPE_REFS_WEAK => self.weak_link(),
            _ => Ok(()),
        }
    }

    /// A weak link, which only yrs has, is a byte of flags and then one or two ends.
    fn weak_link(&mut self) -> Result<()> {
        let flags = self.input.read_u8().map_err(unreadable_update)?;
        self.output.write_u8(flags);
        let has = |flag: u8| flags & flag != 0;
        let is_in_root = has(LINK_PARENT_ROOT);
        self.link_end(is_in_root && has(LINK_START_UNBOUNDED))?;
        if has(LINK_END_UNBOUNDED) || has(LINK_QUOTE) {
            self.link_end(is_in_root && has(LINK_END_UNBOUNDED))?;
        }
        Ok(())
    }

    /// An end is the name of a root, or an author and a clock.
    fn link_end(&mut self, is_root: bool) -> Result<()> {
        if is_root {
            return self.string();
        }
        self.number()?;
        self.number()?;
        Ok(())
    }

    fn deletions(&mut self) -> Result<()> {
        for _ in 0..self.number()? {
            self.input.reset_ds_cur_val();
            self.number()?;
            for _ in 0..self.number()? {
                self.output.write_var(self.input.read_ds_clock().map_err(unreadable_update)?);
                self.output.write_var(self.input.read_ds_len().map_err(unreadable_update)?);
            }
        }
        Ok(())
    }

    fn number(&mut self) -> Result<u64> {
        let number: u64 = self.input.read_var().map_err(unreadable_update)?;
        self.output.write_var(number);
        Ok(number)
    }

    fn len(&mut self) -> Result<u32> {
        let len = self.input.read_len().map_err(unreadable_update)?;
        self.output.write_var(len);
        Ok(len)
    }

    fn left_id(&mut self) -> Result<()> {
        let id = self.input.read_left_id().map_err(unreadable_update)?;
        self.write_id(id);
        Ok(())
    }

    fn write_id(&mut self, id: ID) {
        self.output.write_var(id.client.get());
        self.output.write_var(id.clock);
    }

    fn string(&mut self) -> Result<()> {
        self.output.write_string(self.input.read_string().map_err(unreadable_update)?);
        Ok(())
    }

    fn key(&mut self) -> Result<()> {
        self.output.write_string(&self.input.read_key().map_err(unreadable_update)?);
        Ok(())
    }

    fn value(&mut self) -> Result<()> {
        // `read_to_end` shows the rest without consuming it.
        let rest = self.input.read_to_end().map_err(unreadable_update)?;
        let mut reader = Reader::new(rest);
        value::skip(&mut reader, MAX_NESTING)?;
        let len = reader.read_since(rest).len();
        self.output.extend(self.input.read_exact(len).map_err(unreadable_update)?);
        Ok(())
    }

    /// Version 2 has a mark or an embed as a value, and version 1 as JSON text.
    fn json(&mut self) -> Result<()> {
        let rest = self.input.read_to_end().map_err(unreadable_update)?;
        let mut reader = Reader::new(rest);
        self.output.write_string(&json::stringify(&mut reader, MAX_NESTING)?);
        let len = reader.read_since(rest).len();
        self.input.read_exact(len).map_err(unreadable_update)?;
        Ok(())
    }
}
