//! One author's consecutive items, as an update has them.

use std::ops::Range;

use yrs::block as tags;
use yrs::types::{TYPE_REFS_XML_ELEMENT, TYPE_REFS_XML_TEXT};

use super::reader::Reader;
use super::value;
use crate::item_ids::ItemId;

/// One author's consecutive items.
#[derive(Clone)]
pub(crate) struct Block<'a> {
    pub author: u64,
    pub clocks: Range<u32>,
    pub parent: Parent<'a>,
    /// Whether it is under a key of a map.
    pub is_entry: bool,
    /// The key that it is under. An update has the key only if the block names no neighbour.
    pub key: Option<&'a str>,
    pub kind: ContentKind,
    /// The encoded content. For a kind that can hold several items, their count is left out.
    pub content: &'a [u8],
}

/// How a block says which container it is in.
#[derive(Clone, Copy)]
pub(crate) enum Parent<'a> {
    Root(&'a str),
    Container(ItemId),
    /// The items to its left and to its right when it was made.
    Beside([Option<ItemId>; 2]),
    /// Its container has been deleted and garbage collected.
    Collected,
}

/// What a block holds.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum ContentKind {
    Collected = tags::BLOCK_GC_REF_NUMBER,
    Deleted = tags::BLOCK_ITEM_DELETED_REF_NUMBER,
    /// Plain values as JSON text, which early versions of Yjs 13 wrote.
    JsonValues = tags::BLOCK_ITEM_JSON_REF_NUMBER,
    Binary = tags::BLOCK_ITEM_BINARY_REF_NUMBER,
    Text = tags::BLOCK_ITEM_STRING_REF_NUMBER,
    Embed = tags::BLOCK_ITEM_EMBED_REF_NUMBER,
    Mark = tags::BLOCK_ITEM_FORMAT_REF_NUMBER,
    Container = tags::BLOCK_ITEM_TYPE_REF_NUMBER,
    Values = tags::BLOCK_ITEM_ANY_REF_NUMBER,
    Subdocument = tags::BLOCK_ITEM_DOC_REF_NUMBER,
}

impl ContentKind {
    /// The kind of an item, from the byte that it starts with.
    pub(super) fn of_item(info: u8) -> Option<Self> {
        Some(match info & 0b1111 {
            tags::BLOCK_ITEM_DELETED_REF_NUMBER => Self::Deleted,
            tags::BLOCK_ITEM_JSON_REF_NUMBER => Self::JsonValues,
            tags::BLOCK_ITEM_BINARY_REF_NUMBER => Self::Binary,
            tags::BLOCK_ITEM_STRING_REF_NUMBER => Self::Text,
            tags::BLOCK_ITEM_EMBED_REF_NUMBER => Self::Embed,
            tags::BLOCK_ITEM_FORMAT_REF_NUMBER => Self::Mark,
            tags::BLOCK_ITEM_TYPE_REF_NUMBER => Self::Container,
            tags::BLOCK_ITEM_ANY_REF_NUMBER => Self::Values,
            tags::BLOCK_ITEM_DOC_REF_NUMBER => Self::Subdocument,
            _ => return None,
        })
    }
}

impl<'a> Block<'a> {
    /// Yjs's number for the type of the container that this block makes, if it makes one.
    pub fn container_type(&self) -> Option<u8> {
        if self.kind != ContentKind::Container {
            return None;
        }
        self.content.first().copied()
    }

    /// Whether it makes an XML element, fragment, hook or text.
    pub fn makes_xml(&self) -> bool {
        let xml_types = TYPE_REFS_XML_ELEMENT..=TYPE_REFS_XML_TEXT;
        self.container_type().is_some_and(|number| xml_types.contains(&number))
    }

    /// The items that it names as its parent or its neighbours.
    pub fn named_items(&self) -> impl Iterator<Item = ItemId> + use<> {
        let ids = match self.parent {
            Parent::Root(_) | Parent::Collected => [None, None],
            Parent::Container(id) => [Some(id), None],
            Parent::Beside(neighbours) => neighbours,
        };
        ids.into_iter().flatten()
    }

    /// The encoded content of each value. For any other kind than values, it is the whole content.
    pub fn items(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let kind = self.kind;
        let mut reader = Reader::new(self.content);
        std::iter::from_fn(move || {
            let start = reader.rest();
            if start.is_empty() {
                return None;
            }
            // The block has been validated, so none of these reads fails.
            match kind {
                ContentKind::Values => value::skip(&mut reader, usize::MAX).ok()?,
                ContentKind::JsonValues => {
                    reader.bytes().ok()?;
                }
                _ => {
                    reader.exact(start.len()).ok()?;
                }
            }
            Some(reader.read_since(start))
        })
    }

    /// Some of its items as a block of their own, placed as Yjs places one that it has split off.
    pub fn piece<'b>(&self, clocks: Range<u32>, content: &'b [u8]) -> Block<'b>
    where
        'a: 'b,
    {
        if clocks.start == self.clocks.start {
            return Block { clocks, content, ..self.clone() };
        }
        let left = Some((self.author, clocks.start - 1));
        let parent = match self.parent {
            Parent::Collected => Parent::Collected,
            Parent::Beside([_, right]) => Parent::Beside([left, right]),
            Parent::Root(_) | Parent::Container(_) => Parent::Beside([left, None]),
        };
        Block { clocks, content, parent, key: None, ..self.clone() }
    }

    /// Adds it to `pieces`, cut between characters or values into pieces of about `max_bytes`.
    pub(super) fn cut_into(&self, max_bytes: usize, pieces: &mut Vec<Block<'a>>) {
        if self.content.len() <= max_bytes {
            pieces.push(self.clone());
            return;
        }
        if self.kind == ContentKind::Text
            && let Ok(text) = str::from_utf8(self.content)
        {
            let sizes = text.chars().map(|c| (c.len_utf8(), c.len_utf16() as u32));
            self.cut_between(sizes, max_bytes, pieces);
            return;
        }
        self.cut_between(self.items().map(|item| (item.len(), 1)), max_bytes, pieces);
    }

    /// `sizes` gives the bytes and the clocks of each thing that cannot be cut.
    fn cut_between(
        &self,
        sizes: impl Iterator<Item = (usize, u32)>,
        max_bytes: usize,
        pieces: &mut Vec<Block<'a>>,
    ) {
        let mut bytes = 0..0;
        let mut clocks = self.clocks.start..self.clocks.start;
        for (byte_len, clock_len) in sizes {
            if !bytes.is_empty() && bytes.len() + byte_len > max_bytes {
                pieces.push(self.piece(clocks.clone(), &self.content[bytes.clone()]));
                bytes.start = bytes.end;
                clocks.start = clocks.end;
            }
            bytes.end += byte_len;
            clocks.end += clock_len;
        }
        pieces.push(self.piece(clocks, &self.content[bytes]));
    }

    /// The id of its first item.
    pub fn id(&self) -> ItemId {
        (self.author, self.clocks.start)
    }
}

/// The index of the block that has this item, among blocks that are sorted by id.
pub(crate) fn find_block(blocks: &[Block<'_>], (author, clock): ItemId) -> Option<usize> {
    let after = blocks.partition_point(|block| block.id() <= (author, clock));
    let index = after.checked_sub(1)?;
    let block = &blocks[index];
    (block.author == author && block.clocks.contains(&clock)).then_some(index)
}
