//! Listing one author's changes, one for each clock, so that two documents give the same list
//! however they have joined or split their blocks.

use std::ops::Range;

use pleach::__binding::{AuthoredChange, Data};
use pleach::Result;
use yrs::block::ClientID;
use yrs::{Any, ReadTxn};

use crate::decode::catch_panic;
use crate::update::{Block, ContentKind, MAX_NESTING, Parent, Reader, validate};
use crate::values::{decode_data, to_data};

pub(crate) fn changes_by(
    txn: &impl ReadTxn,
    author: u64,
    clocks: Range<u32>,
) -> Result<Vec<AuthoredChange>> {
    let mut known = txn.state_vector();
    known.set_min(ClientID::new(author), clocks.start);
    let update = catch_panic("document", || Ok(txn.encode_diff_v1(&known)))?;

    let mut changes = Vec::new();
    validate(&update, MAX_NESTING, |block| {
        if block.author != author || block.kind == ContentKind::Collected {
            return Ok(());
        }
        let mut contents = contents(&block);
        for clock in block.clocks.start..block.clocks.end.min(clocks.end) {
            let target = target(&block.piece(clock..clock + 1, &[]));
            changes.push(AuthoredChange { clock, target, content: contents.next().flatten() });
        }
        Ok(())
    })?;
    Ok(changes)
}

fn target(item: &Block<'_>) -> String {
    match item.parent {
        Parent::Root(name) => format!("{name:?} {:?}", item.key),
        Parent::Container(id) => format!("{id:?} {:?}", item.key),
        Parent::Beside(neighbours) => format!("{neighbours:?}"),
        Parent::Collected => String::new(),
    }
}

/// What each item of the block holds, where two documents are sure to agree on that.
fn contents<'a>(block: &Block<'a>) -> Box<dyn Iterator<Item = Option<Data>> + 'a> {
    let single = match block.kind {
        ContentKind::Text => {
            let units = str::from_utf8(block.content).unwrap_or_default().encode_utf16();
            return Box::new(units.map(code_unit_content));
        }
        ContentKind::Values => return Box::new(block.items().map(decode_data)),
        ContentKind::Embed | ContentKind::Mark => json_content(block),
        ContentKind::Binary | ContentKind::Container => Some(Data::Bytes(block.content.into())),
        ContentKind::Collected
        | ContentKind::Deleted
        | ContentKind::JsonValues
        | ContentKind::Subdocument => None,
    };
    Box::new(std::iter::once(single))
}

fn code_unit_content(unit: u16) -> Option<Data> {
    // Half of a surrogate pair turns into U+FFFD when its block is split, so documents may differ
    // on it.
    if u32::from(unit) == u32::from(char::REPLACEMENT_CHARACTER) {
        return None;
    }
    Some(Data::Int(unit.into()))
}

/// An embed's value, or a mark's name and value. It is parsed, since the order of its keys varies.
fn json_content(block: &Block<'_>) -> Option<Data> {
    let mut reader = Reader::new(block.content);
    let name = if block.kind == ContentKind::Mark { reader.text().ok()? } else { "" };
    let json = reader.text().ok()?;
    let value = to_data(&Any::from_json(json).ok()?)?;
    Some(Data::Array([name.into(), value].into_iter().collect()))
}
