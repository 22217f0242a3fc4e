//! The view of a text.

use std::fmt;
use std::ops::Range;

use super::{Editing, Mode, node_view};
use crate::tree::{Facet, text};
use crate::value::data::Data;
use crate::value::text::mark_value;
use crate::{Chars, Cursor, Delta, Json, Marks, Offset, Result, Text};

node_view! {
    /// A live [`Text`]. Every offset says its unit. One that is past the end or inside a character
    /// is an error.
    ///
    /// ```
    /// use pleach::{Chars, Store, Text, Utf16};
    ///
    /// let store = Store::new(Text::from("😀 day"))?;
    /// store.edit(|text| {
    ///     assert!(text.insert(Utf16(1), "!").is_err());
    ///     text.insert(Utf16(2), " good")?;
    ///     text.mark(Chars(2)..Chars(6), "bold", true)
    /// })?;
    /// assert_eq!(store.get(), "😀 good day");
    /// assert!(store.read(|text| text.marks_at(Chars(2)))?.contains("bold"));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    TextView<> of Text
}

/// A text inside an edit.
pub type TextEdit<'a> = TextView<'a, Editing>;

impl<M: Mode> TextView<'_, M> {
    fn with<R>(self, read: impl FnOnce(&Text) -> R) -> R {
        self.any.read(Facet::Deep, |node| read(node.text()))
    }

    fn chars<O: Offset>(self, range: Range<O>) -> Result<Range<usize>> {
        self.any.read_tracked(|tree, depend| {
            depend(self.any.node, Facet::Deep);
            text::character_range(
                tree,
                self.any.node,
                range.start.count()..range.end.count(),
                O::UNIT,
            )
        })
    }

    /// The length in the unit asked for, in O(log n).
    pub fn len<O: Offset>(self) -> O {
        self.with(Text::len)
    }

    /// Whether it has no characters.
    pub fn is_empty(self) -> bool {
        self.with(Text::is_empty)
    }

    /// A part of the text, with its marks.
    pub fn slice<O: Offset>(self, range: Range<O>) -> Result<Text> {
        let range = self.chars(range)?;
        Ok(self.with(|text| text.slice(range)))
    }

    /// The same position in another unit.
    pub fn convert<To: Offset>(self, offset: impl Offset) -> Result<To> {
        let index = self.chars(offset..offset)?.start;
        Ok(To::new(self.with(|text| text.offset_of(index, To::UNIT))))
    }

    /// The marks on the character that starts at `offset`. At the end there are none.
    pub fn marks_at(self, offset: impl Offset) -> Result<Marks> {
        let index = self.chars(offset..offset)?.start;
        Ok(self.with(|text| text.marks_at(index)))
    }

    /// The text as insertions with their marks.
    pub fn to_delta(self) -> Delta {
        self.with(Text::to_delta)
    }

    /// A cursor just before the character at `offset`, or at the end.
    pub fn cursor(self, offset: impl Offset) -> Result<Cursor> {
        Ok(Cursor::new(self.any, self.chars(offset..offset)?.start))
    }
}

impl TextEdit<'_> {
    /// Inserts as typing would: the text takes on the marks around it, and those that expand to it.
    pub fn insert(self, at: impl Offset, text: &str) -> Result<()> {
        self.splice(at..at, text)
    }

    /// Inserts at the end.
    pub fn push_str(self, text: &str) -> Result<()> {
        self.insert(self.len::<Chars>(), text)
    }

    /// Deletes `range`.
    pub fn remove<O: Offset>(self, range: Range<O>) -> Result<()> {
        self.splice(range, "")
    }

    /// Replaces `range` with `text`, which takes on the marks of the first character replaced.
    pub fn splice<O: Offset>(self, range: Range<O>, text: &str) -> Result<()> {
        let range = self.chars(range)?;
        self.any.write(|editor| text::type_over(editor, self.any.node, range, text))
    }

    /// Makes the characters those of `text`, by a diff. This is for a plain input that only gives
    /// its whole value: what is unchanged keeps its marks, and merges with other peers' typing.
    pub fn update(self, text: &str) -> Result<()> {
        self.any.write(|editor| text::retype(editor, self.any.node, text))
    }

    /// Sets a mark on `range`.
    pub fn mark<O: Offset>(
        self,
        range: Range<O>,
        name: &str,
        value: impl Into<Json>,
    ) -> Result<()> {
        let range = self.chars(range)?;
        let value = mark_value(&value.into());
        self.any.write(|editor| {
            let value: Data = value.map_err(|error| error.under(&editor.path_of(self.any.node)))?;
            text::set_mark(editor, self.any.node, range, &name.into(), &value)
        })
    }

    /// Removes a mark from `range`.
    pub fn unmark<O: Offset>(self, range: Range<O>, name: &str) -> Result<()> {
        self.mark(range, name, Json::Null)
    }

    /// Applies a delta: all of it, or none.
    pub fn apply_delta<O: Offset>(self, delta: &Delta<O>) -> Result<()> {
        self.any.write(|editor| text::apply_delta(editor, self.any.node, &delta.ops, O::UNIT))
    }
}

impl<M: Mode> fmt::Display for TextView<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with(Text::clone).fmt(f)
    }
}

/// Compares the characters alone.
impl<M: Mode> PartialEq<&str> for TextView<'_, M> {
    fn eq(&self, other: &&str) -> bool {
        self.with(|text| text == other)
    }
}
