//! Giving yrs something that it can read, in place of content that Yjs takes and yrs 0.28.2 does
//! not.
//!
//! A placeholder has the same id and length, so it merges as the original does. The original is
//! kept, and is what peers are sent.

use std::borrow::Cow;

use pleach::Result;
use yrs::Any;
use yrs::encoding::write::Write;
use yrs::types::{TYPE_REFS_MAP, TYPE_REFS_XML_HOOK};

use crate::error::unreadable_update;
use crate::update::{Block, ContentKind, Reader, UpdateWriter, json, validate};

pub(crate) struct Placeholder {
    kind: ContentKind,
    content: Vec<u8>,
}

/// Returns `None` if yrs can read the block as it is. Values may nest `limit` levels deep.
pub(crate) fn placeholder_for(block: &Block<'_>, limit: usize) -> Result<Option<Placeholder>> {
    let content = match block.kind {
        // In Yjs, a hook is a map with a name.
        ContentKind::Container if block.container_type() == Some(TYPE_REFS_XML_HOOK) => {
            Some(vec![TYPE_REFS_MAP])
        }
        ContentKind::Embed | ContentKind::Mark => with_readable_json(block, limit)?,
        // yrs 0.28.2 reads one value too many from a block of this kind.
        ContentKind::JsonValues => {
            let content = as_plain_values(block, limit)?;
            return Ok(Some(Placeholder { kind: ContentKind::Values, content }));
        }
        _ => None,
    };
    Ok(content.map(|content| Placeholder { kind: block.kind, content }))
}

/// The update, with a placeholder wherever one is needed.
pub(crate) fn with_placeholders(update: &[u8], limit: usize) -> Result<Vec<u8>> {
    let mut writer = UpdateWriter::default();
    let deletions = validate(update, limit, |block| {
        match placeholder_for(&block, limit)? {
            Some(Placeholder { kind, content }) => {
                writer.push(&Block { kind, content: &content, ..block })
            }
            None => writer.push(&block),
        }
        Ok(())
    })?;
    Ok(writer.finish(deletions))
}

fn with_readable_json(block: &Block<'_>, limit: usize) -> Result<Option<Vec<u8>>> {
    let mut reader = Reader::new(block.content);
    if block.kind == ContentKind::Mark {
        reader.bytes()?;
    }
    let encoded_name = reader.read_since(block.content);
    let Cow::Owned(readable) = json::readable_by_yrs(reader.text()?, limit)? else {
        return Ok(None);
    };
    let mut content = encoded_name.to_vec();
    content.write_string(&readable);
    Ok(Some(content))
}

fn as_plain_values(block: &Block<'_>, limit: usize) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    for item in block.items() {
        let value = match Reader::new(item).text()? {
            "undefined" => Any::Undefined,
            text => {
                Any::from_json(&json::readable_by_yrs(text, limit)?).map_err(unreadable_update)?
            }
        };
        value.encode(&mut content);
    }
    Ok(content)
}
