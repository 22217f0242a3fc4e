//! The characters of a text. A short text is a string, since a rope takes at least a kilobyte.

use std::fmt;
use std::ops::Range;

use ropey::Rope;

use super::Unit;

const MAX_SHORT_BYTES: usize = 256;

#[derive(Clone)]
pub(super) enum Characters {
    Short { text: String, len: usize },
    Long(Rope),
}

impl Characters {
    pub fn len(&self) -> usize {
        match self {
            Self::Short { len, .. } => *len,
            Self::Long(rope) => rope.len_chars(),
        }
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        match self {
            Self::Short { text, .. } => text[self.byte_range(range)].into(),
            Self::Long(rope) if range.len() > MAX_SHORT_BYTES => {
                Self::Long(rope.slice(range).into())
            }
            Self::Long(rope) => std::borrow::Cow::from(rope.slice(range)).as_ref().into(),
        }
    }

    pub fn splice(&mut self, range: Range<usize>, inserted: Option<&Self>) {
        let long;
        let inserted = match inserted {
            None => "",
            Some(Self::Short { text, .. }) => text,
            Some(Self::Long(rope)) => {
                long = rope.to_string();
                &long
            }
        };
        match self {
            Self::Short { .. } => {
                let bytes = self.byte_range(range);
                let Self::Short { mut text, .. } = std::mem::take(self) else { return };
                text.replace_range(bytes, inserted);
                *self = text.into();
            }
            Self::Long(rope) => {
                if !range.is_empty() {
                    rope.remove(range.clone());
                }
                if !inserted.is_empty() {
                    rope.insert(range.start, inserted);
                }
            }
        }
    }

    fn byte_range(&self, range: Range<usize>) -> Range<usize> {
        self.offset_of(range.start, Unit::Utf8)..self.offset_of(range.end, Unit::Utf8)
    }

    pub fn offset_of(&self, index: usize, unit: Unit) -> usize {
        match (self, unit) {
            (_, Unit::Chars) => index,
            (Self::Short { text, .. }, Unit::Utf16) => {
                text.chars().take(index).map(char::len_utf16).sum()
            }
            (Self::Short { text, .. }, _) => ropey::str_utils::char_to_byte_idx(text, index),
            (Self::Long(rope), Unit::Utf16) => rope.char_to_utf16_cu(index),
            (Self::Long(rope), _) => rope.char_to_byte(index),
        }
    }

    pub fn index_of(&self, offset: usize, unit: Unit) -> Option<usize> {
        let index = match (self, unit) {
            (_, Unit::Chars) => offset,
            (Self::Short { text, .. }, Unit::Utf16) => {
                let mut end = 0;
                let ends = text.chars().map(|c| {
                    end += c.len_utf16();
                    end
                });
                ends.take_while(|&end| end <= offset).count()
            }
            (Self::Short { text, .. }, _) => {
                ropey::str_utils::byte_to_char_idx(text, offset.min(text.len()))
            }
            (Self::Long(rope), Unit::Utf16) => rope.try_utf16_cu_to_char(offset).ok()?,
            (Self::Long(rope), _) => rope.try_byte_to_char(offset).ok()?,
        };
        let is_boundary = index <= self.len() && self.offset_of(index, unit) == offset;
        is_boundary.then_some(index)
    }
}

impl Default for Characters {
    fn default() -> Self {
        Self::Short { text: String::new(), len: 0 }
    }
}

impl From<String> for Characters {
    fn from(text: String) -> Self {
        if text.len() > MAX_SHORT_BYTES {
            Self::Long(text.into())
        } else {
            Self::Short { len: text.chars().count(), text }
        }
    }
}

impl From<&str> for Characters {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl PartialEq<str> for Characters {
    fn eq(&self, other: &str) -> bool {
        match self {
            Self::Short { text, .. } => text == other,
            Self::Long(rope) => rope == other,
        }
    }
}

impl PartialEq for Characters {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Long(a), Self::Long(b)) => a == b,
            (any, Self::Short { text, .. }) | (Self::Short { text, .. }, any) => {
                any == text.as_str()
            }
        }
    }
}

impl fmt::Display for Characters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Short { text, .. } => f.write_str(text),
            Self::Long(rope) => rope.fmt(f),
        }
    }
}
