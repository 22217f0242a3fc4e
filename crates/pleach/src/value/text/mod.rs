//! Text with marks, as a plain value.

mod characters;
mod delta;
mod embeds;
mod marks;
mod offset;
mod runs;
mod track;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use characters::Characters;
pub use delta::{Delta, DeltaOp};
use embeds::EMBED;
pub(crate) use marks::mark_value;
pub use marks::{Expand, MarkRules, Marks};
pub use offset::{Chars, Offset, Unit, Utf8, Utf16};
pub use runs::Span;
use runs::{Run, Style, normalize};
pub(crate) use track::{CharIds, Track};

use crate::value::data::{Data, Key};

/// A text that peers edit character by character, with marks such as bold.
///
/// This is the plain value. It is cheap to clone, and equal to another if the characters and marks
/// are. In a store, read it through [`TextView`](crate::TextView) and change it through
/// [`TextEdit`](crate::TextEdit).
///
/// ```
/// use pleach::{Marks, Text};
///
/// let mut text = Text::from("very ");
/// text.push("bold", Marks::new().with("bold", true));
/// assert_eq!(text, "very bold");
/// assert_eq!(text.spans().count(), 2);
/// ```
#[derive(Clone, Default)]
pub struct Text(Option<Arc<Parts>>);

#[derive(Clone, Default)]
struct Parts {
    characters: Characters,
    /// This is empty while the whole text is plain. Neighbouring runs never have equal styles.
    runs: Vec<Run>,
}

impl Text {
    /// An empty text.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether it has no characters.
    pub fn is_empty(&self) -> bool {
        self.char_count() == 0
    }

    /// The length in the unit asked for.
    ///
    /// ```
    /// use pleach::{Chars, Text, Utf8, Utf16};
    ///
    /// let text = Text::from("é😀");
    /// assert_eq!((text.len(), text.len(), text.len()), (Chars(2), Utf16(3), Utf8(6)));
    /// ```
    pub fn len<O: Offset>(&self) -> O {
        O::new(self.offset_of(self.char_count(), O::UNIT))
    }

    /// Appends `text` with `marks`.
    pub fn push(&mut self, text: &str, marks: Marks) {
        self.append(&Self::marked(text, marks));
    }

    /// The text from start to end, cut wherever the marks change.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.runs(0..self.char_count()).flat_map(|(range, style)| {
            let (text, copies) = match (&style.embed, &self.0) {
                (None, Some(parts)) => (parts.characters.slice(range).to_string(), 1),
                _ => (EMBED.to_owned(), range.len()),
            };
            std::iter::repeat_n(Span { text, style }, copies)
        })
    }

    #[doc(hidden)]
    pub fn marked(text: &str, marks: Marks) -> Self {
        Self::styled(text.into(), Style { marks: marks.without_nulls(), embed: None })
    }

    #[doc(hidden)]
    pub fn append(&mut self, other: &Self) {
        // A splice would copy all the runs, which is slow for a text that is built span by span.
        let end = self.char_count();
        let stays_plain = self.is_plain() && other.is_plain();
        let parts = Arc::make_mut(self.0.get_or_insert_default());
        parts.characters.splice(end..end, other.0.as_ref().map(|parts| &parts.characters));
        if stays_plain {
            return;
        }
        if parts.runs.is_empty() && end > 0 {
            parts.runs.push(Run { len: end, style: Style::default() });
        }
        for run in other.copy_runs(0..other.char_count()) {
            match parts.runs.last_mut() {
                Some(last) if last.style == run.style => last.len += run.len,
                _ => parts.runs.push(run),
            }
        }
    }

    /// Whether it has no marks and nothing embedded.
    #[doc(hidden)]
    pub fn is_plain(&self) -> bool {
        self.0.as_ref().is_none_or(|parts| parts.runs.is_empty())
    }

    fn styled(characters: Characters, style: Style) -> Self {
        let is_plain = style == Style::default();
        let runs = if is_plain { Vec::new() } else { vec![Run { len: characters.len(), style }] };
        Self::from_parts(characters, runs)
    }

    fn from_parts(characters: Characters, runs: Vec<Run>) -> Self {
        if characters.len() == 0 {
            return Self(None);
        }
        Self(Some(Arc::new(Parts { characters, runs: normalize(runs) })))
    }

    pub(crate) fn char_count(&self) -> usize {
        self.0.as_ref().map_or(0, |parts| parts.characters.len())
    }

    /// The styles over `range`. Every range in this file counts characters.
    fn runs(&self, range: Range<usize>) -> impl Iterator<Item = (Range<usize>, Style)> {
        let runs = self.0.as_ref().map_or(&[][..], |parts| &parts.runs);
        let plain = if runs.is_empty() && !range.is_empty() {
            Some((range.clone(), Style::default()))
        } else {
            None
        };
        let mut end = 0;
        plain.into_iter().chain(runs.iter().filter_map(move |run| {
            let start = end;
            end += run.len;
            let overlap = start.max(range.start)..end.min(range.end);
            if overlap.is_empty() { None } else { Some((overlap, run.style.clone())) }
        }))
    }

    fn copy_runs(&self, range: Range<usize>) -> impl Iterator<Item = Run> {
        self.runs(range).map(|(range, style)| Run { len: range.len(), style })
    }

    pub(crate) fn marks_in(
        &self,
        range: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, Marks)> {
        self.runs(range).map(|(range, style)| (range, style.marks))
    }

    pub(crate) fn marks_at(&self, index: usize) -> Marks {
        self.marks_in(index..index + 1).next().map(|(_, marks)| marks).unwrap_or_default()
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        match &self.0 {
            Some(parts) if !range.is_empty() => {
                let runs = if self.is_plain() {
                    Vec::new()
                } else {
                    self.copy_runs(range.clone()).collect()
                };
                Self::from_parts(parts.characters.slice(range), runs)
            }
            _ => Self::new(),
        }
    }

    pub(crate) fn splice(&mut self, range: Range<usize>, inserted: &Self) {
        let mut runs = Vec::new();
        if !self.is_plain() || !inserted.is_plain() {
            runs.extend(self.copy_runs(0..range.start));
            runs.extend(inserted.copy_runs(0..inserted.char_count()));
            runs.extend(self.copy_runs(range.end..self.char_count()));
        }
        let parts = Arc::make_mut(self.0.get_or_insert_default());
        parts.characters.splice(range, inserted.0.as_ref().map(|parts| &parts.characters));
        parts.runs = normalize(runs);
    }

    /// Sets a mark on `range`, or removes it if `value` is null.
    pub(crate) fn set_mark(&mut self, range: Range<usize>, name: &Key, value: &Data) {
        let value = if value.is_null() { None } else { Some(value) };
        self.restyle(range, |style| style.marks.set(name.clone(), value.cloned()));
    }

    fn restyle(&mut self, range: Range<usize>, change: impl Fn(&mut Style)) {
        let mut runs: Vec<_> = self.copy_runs(0..range.start).collect();
        for mut run in self.copy_runs(range.clone()) {
            change(&mut run.style);
            runs.push(run);
        }
        runs.extend(self.copy_runs(range.end..self.char_count()));
        Arc::make_mut(self.0.get_or_insert_default()).runs = normalize(runs);
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        Self::from_parts(text.into(), Vec::new())
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<Text> for String {
    fn from(text: Text) -> Self {
        text.to_string()
    }
}

impl Eq for Text {}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Some(a), Some(b)) => {
                Arc::ptr_eq(a, b) || (a.characters == b.characters && a.runs == b.runs)
            }
            _ => self.is_empty() && other.is_empty(),
        }
    }
}

/// Compares only the characters, and ignores the marks.
impl PartialEq<str> for Text {
    fn eq(&self, other: &str) -> bool {
        self.0.as_ref().map_or(other.is_empty(), |parts| parts.characters == *other)
    }
}

/// Compares only the characters, and ignores the marks.
impl PartialEq<&str> for Text {
    fn eq(&self, other: &&str) -> bool {
        self == *other
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().map_or(Ok(()), |parts| parts.characters.fmt(f))
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_plain() {
            fmt::Debug::fmt(&self.to_string(), f)
        } else {
            f.debug_list().entries(self.spans()).finish()
        }
    }
}
