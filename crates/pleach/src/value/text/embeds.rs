//! Values that a Yjs peer has embedded in a text, and the offsets that must allow for them.

use std::ops::Range;

use super::{Marks, Style, Text, Unit};
use crate::value::data::Data;

/// The character that stands for an embedded value, such as an image.
pub(super) const EMBED: &str = "\u{FFFC}";

impl Text {
    #[doc(hidden)]
    pub fn embedding(value: Data, marks: Marks) -> Self {
        Self::styled(EMBED.into(), Style { marks: marks.without_nulls(), embed: Some(value) })
    }

    fn embeds(&self) -> impl Iterator<Item = (Range<usize>, Data)> {
        self.runs(0..self.char_count()).filter_map(|(range, style)| Some((range, style.embed?)))
    }

    pub(crate) fn embeds_shared_type(&self) -> bool {
        self.embeds().any(|(_, value)| value.is_null())
    }

    /// Replaces each embedded value that the document cannot store by the bare [`EMBED`] character.
    pub(crate) fn without_unwritable_embeds(&self, document_embeds: bool) -> Self {
        let mut text = self.clone();
        if !self.is_plain() {
            text.restyle(0..self.char_count(), |style| {
                style.embed.take_if(|value| !document_embeds || value.is_null());
            });
        }
        text
    }

    /// A number for each character, for a diff to compare. An embedded value's number is a hash of
    /// the value, so that one embedded value is not mistaken for another.
    pub(crate) fn comparable(&self) -> Vec<u32> {
        const ABOVE_EVERY_CHARACTER: u32 = 1 << 31;
        let mut units: Vec<_> = self.to_string().chars().map(u32::from).collect();
        for (range, value) in self.embeds() {
            let hash = value.content_hash() as u32;
            units[range].fill(hash | ABOVE_EVERY_CHARACTER);
        }
        units
    }

    /// The offset of the character at `index`, counted in `unit`.
    pub(crate) fn offset_of(&self, index: usize, unit: Unit) -> usize {
        let offset = self.0.as_ref().map_or(0, |parts| parts.characters.offset_of(index, unit));
        if unit != Unit::Utf8WithEmbeds || self.is_plain() {
            return offset;
        }
        let embeds_before: usize =
            self.embeds().map(|(range, _)| range.end.min(index).saturating_sub(range.start)).sum();
        offset - embeds_before * (EMBED.len() - 1)
    }

    /// The character at `offset`, or `None` if that is past the end or inside a character.
    pub(crate) fn index_of(&self, mut offset: usize, unit: Unit) -> Option<usize> {
        let Some(parts) = &self.0 else { return (offset == 0).then_some(0) };
        if unit == Unit::Utf8WithEmbeds && !self.is_plain() {
            for index in self.embeds().flat_map(|(range, _)| range) {
                if parts.characters.offset_of(index, unit) < offset {
                    offset = offset.saturating_add(EMBED.len() - 1);
                }
            }
        }
        parts.characters.index_of(offset, unit)
    }
}
