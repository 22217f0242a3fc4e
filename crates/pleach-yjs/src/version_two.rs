//! Reading updates of version 2, which keeps each kind of number in a compressed column.

use pleach::{Error, ErrorKind, Result};
use yrs::Update;
use yrs::block::{self, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN};
use yrs::encoding::read::{self, Cursor};
use yrs::types::TypeRef;
use yrs::updates::decoder::{Decode, Decoder, DecoderV2};
use yrs::updates::encoder::Encode;

use crate::intake::guarded;
use crate::screen::{MAX_NESTING, Reader, invalid};

/// A few bytes can claim any number of items. Real documents stay well under this.
const MAX_ITEMS_PER_BYTE: u64 = 64;
const ALWAYS_ALLOWED: u64 = 100_000;

/// The same update in version 1.
pub fn to_version_one(update: &[u8]) -> Result<Vec<u8>> {
    guarded("update", || {
        screen(update)?;
        Ok(Update::decode_v2(update).map_err(invalid)?.encode_v1())
    })
}

/// Only what decoding needs to be safe. The rest is checked on the result.
fn screen(update: &[u8]) -> Result<()> {
    let mut reader = Reader(DecoderV2::new(Cursor::new(update)).map_err(invalid)?, MAX_NESTING);
    let mut items_left = ALWAYS_ALLOWED + MAX_ITEMS_PER_BYTE * update.len() as u64;
    for _ in 0..reader.number()? {
        let blocks = reader.number()?;
        let too_many = || {
            Error::new(
                ErrorKind::TooLarge,
                format!(
                    "the update claims more than {MAX_ITEMS_PER_BYTE} items for each of its bytes"
                ),
            )
        };
        items_left = items_left.checked_sub(blocks).ok_or_else(too_many)?;
        reader.0.read_client().map_err(invalid)?;
        reader.number()?;
        for _ in 0..blocks {
            let info = reader.0.read_info().map_err(invalid)?;
            if info == block::BLOCK_SKIP_REF_NUMBER {
                reader.number()?;
                continue;
            }
            let values = step_over(&mut reader.0, info).map_err(invalid)?;
            reader.values(values.ok_or_else(|| {
                invalid(format_args!("content of type {} is not supported", info & 0b1111))
            })?)?;
        }
    }
    reader.deletions()
}

/// Returns how many values follow the block's header, or `None` if it is of no known kind.
fn step_over(decoder: &mut DecoderV2<'_>, info: u8) -> Result<Option<u64>, read::Error> {
    use read::Read;
    if info == block::BLOCK_GC_REF_NUMBER {
        return decoder.read_len().map(|_| Some(0));
    }
    if info & HAS_ORIGIN != 0 {
        decoder.read_left_id()?;
    }
    if info & HAS_RIGHT_ORIGIN != 0 {
        decoder.read_right_id()?;
    }
    if info & (HAS_ORIGIN | HAS_RIGHT_ORIGIN) == 0 {
        if decoder.read_parent_info()? {
            decoder.read_string().map(drop)?
        } else {
            decoder.read_left_id().map(drop)?
        }
        if info & HAS_PARENT_SUB != 0 {
            decoder.read_string()?;
        }
    }
    Ok(Some(match info & 0b1111 {
        block::BLOCK_ITEM_DELETED_REF_NUMBER => decoder.read_len().map(|_| 0)?,
        block::BLOCK_ITEM_BINARY_REF_NUMBER => decoder.read_buf().map(|_| 0)?,
        block::BLOCK_ITEM_STRING_REF_NUMBER => decoder.read_string().map(|_| 0)?,
        block::BLOCK_ITEM_EMBED_REF_NUMBER => 1,
        block::BLOCK_ITEM_FORMAT_REF_NUMBER => decoder.read_key().map(|_| 1)?,
        block::BLOCK_ITEM_TYPE_REF_NUMBER => TypeRef::decode(decoder).map(|_| 0)?,
        block::BLOCK_ITEM_ANY_REF_NUMBER => decoder.read_len()?.into(),
        block::BLOCK_ITEM_DOC_REF_NUMBER => decoder.read_string().map(|_| 1)?,
        _ => return Ok(None),
    }))
}
