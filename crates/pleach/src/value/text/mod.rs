//! Text with marks, as a plain value.

mod characters;
mod delta;
mod marks;
mod offset;
mod track;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use characters::Characters;
pub use delta::{Delta, DeltaOp};
pub(crate) use marks::mark_value;
pub use marks::{Expand, MarkRules, Marks};
pub use offset::{Chars, Offset, Unit, Utf8, Utf16};
pub(crate) use track::{CharIds, Track};

use crate::Json;
use crate::value::data::{Data, Key};

/// Stands in the characters for something that a Yjs peer embedded, such as an image.
const EMBED: &str = "\u{FFFC}";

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
pub struct Text(Option<Arc<Content>>);

#[derive(Clone, Default)]
struct Content {
    characters: Characters,
    /// Empty while the whole text is plain. Neighbours never have equal styles.
    runs: Vec<Run>,
}

#[derive(Clone, PartialEq)]
struct Run {
    len: usize,
    style: Style,
}

#[derive(Debug, Clone, Default, PartialEq)]
struct Style {
    marks: Marks,
    /// Null stands for an embedded shared type, which has no value that we could copy.
    embed: Option<Data>,
}

/// A stretch of a [`Text`] with the same marks throughout, or one embedded value.
#[derive(Debug, Clone, PartialEq)]
pub struct Span {
    text: String,
    style: Style,
}

impl Span {
    /// The characters. An embedded value is the one character U+FFFC.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The marks on them.
    pub fn marks(&self) -> &Marks {
        &self.style.marks
    }

    /// What a Yjs peer embedded here. It is null if that is a shared type.
    pub fn embed(&self) -> Option<Json> {
        self.embedded().map(Data::to_json)
    }

    #[doc(hidden)]
    pub fn embedded(&self) -> Option<&Data> {
        self.style.embed.as_ref()
    }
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
                (None, Some(content)) => (content.characters.slice(range).to_string(), 1),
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
    pub fn embedding(value: Data, marks: Marks) -> Self {
        Self::styled(EMBED.into(), Style { marks: marks.without_nulls(), embed: Some(value) })
    }

    #[doc(hidden)]
    pub fn append(&mut self, other: &Self) {
        // Not a splice, which would copy all the runs for each span of a long text.
        let end = self.char_count();
        let stays_plain = self.is_plain() && other.is_plain();
        let content = Arc::make_mut(self.0.get_or_insert_default());
        content.characters.splice(end..end, other.0.as_ref().map(|content| &content.characters));
        if stays_plain {
            return;
        }
        if content.runs.is_empty() && end > 0 {
            content.runs.push(Run { len: end, style: Style::default() });
        }
        for run in other.copy_runs(0..other.char_count()) {
            match content.runs.last_mut() {
                Some(last) if last.style == run.style => last.len += run.len,
                _ => content.runs.push(run),
            }
        }
    }

    /// Whether it has no marks and nothing embedded.
    #[doc(hidden)]
    pub fn is_plain(&self) -> bool {
        self.0.as_ref().is_none_or(|content| content.runs.is_empty())
    }

    fn styled(characters: Characters, style: Style) -> Self {
        let is_plain = style == Style::default();
        let runs = if is_plain { Vec::new() } else { vec![Run { len: characters.len(), style }] };
        Self::from_parts(characters, runs)
    }

    fn from_parts(characters: Characters, runs: Vec<Run>) -> Self {
        Self((characters.len() > 0).then(|| Arc::new(Content { characters, runs: tidy(runs) })))
    }

    pub(crate) fn char_count(&self) -> usize {
        self.0.as_ref().map_or(0, |content| content.characters.len())
    }

    /// The styles over `range`, in characters like every range in this file.
    fn runs(&self, range: Range<usize>) -> impl Iterator<Item = (Range<usize>, Style)> {
        let runs = self.0.as_ref().map_or(&[][..], |content| &content.runs);
        let plain =
            (runs.is_empty() && !range.is_empty()).then(|| (range.clone(), Style::default()));
        let mut end = 0;
        plain.into_iter().chain(runs.iter().filter_map(move |run| {
            end += run.len;
            let overlap = (end - run.len).max(range.start)..end.min(range.end);
            (!overlap.is_empty()).then(|| (overlap, run.style.clone()))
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

    fn embeds(&self) -> impl Iterator<Item = (Range<usize>, Data)> {
        self.runs(0..self.char_count()).filter_map(|(range, style)| Some((range, style.embed?)))
    }

    pub(crate) fn embeds_shared_type(&self) -> bool {
        self.embeds().any(|(_, value)| value.is_null())
    }

    /// Turns what the document cannot be given into the bare placeholder character.
    pub(crate) fn without_unwritable_embeds(&self, document_embeds: bool) -> Self {
        let mut text = self.clone();
        if !self.is_plain() {
            text.restyle(0..self.char_count(), |style| {
                style.embed.take_if(|value| !document_embeds || value.is_null());
            });
        }
        text
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        match &self.0 {
            Some(content) if !range.is_empty() => {
                let runs = if self.is_plain() {
                    Vec::new()
                } else {
                    self.copy_runs(range.clone()).collect()
                };
                Self::from_parts(content.characters.slice(range), runs)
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
        let content = Arc::make_mut(self.0.get_or_insert_default());
        content.characters.splice(range, inserted.0.as_ref().map(|content| &content.characters));
        content.runs = tidy(runs);
    }

    /// Null removes the mark.
    pub(crate) fn set_mark(&mut self, range: Range<usize>, name: &Key, value: &Data) {
        self.restyle(range, |style| {
            style.marks.set(name.clone(), Some(value.clone()).filter(|v| !v.is_null()))
        });
    }

    fn restyle(&mut self, range: Range<usize>, change: impl Fn(&mut Style)) {
        let mut runs: Vec<_> = self.copy_runs(0..range.start).collect();
        for mut run in self.copy_runs(range.clone()) {
            change(&mut run.style);
            runs.push(run);
        }
        runs.extend(self.copy_runs(range.end..self.char_count()));
        Arc::make_mut(self.0.get_or_insert_default()).runs = tidy(runs);
    }

    /// Each character with what it embeds, for a diff that must not mistake one embed for another.
    pub(crate) fn comparable(&self) -> Vec<u32> {
        let mut units: Vec<_> = self.to_string().chars().map(u32::from).collect();
        for (range, value) in self.embeds() {
            let hash = value.content_hash() as u32;
            units[range].fill(hash | 1 << 31);
        }
        units
    }

    pub(crate) fn offset_of(&self, index: usize, unit: Unit) -> usize {
        let offset = self.0.as_ref().map_or(0, |content| content.characters.offset_of(index, unit));
        if unit != Unit::Utf8WithEmbeds || self.is_plain() {
            return offset;
        }
        let embeds: usize =
            self.embeds().map(|(range, _)| range.end.min(index).saturating_sub(range.start)).sum();
        offset - embeds * (EMBED.len() - 1)
    }

    /// The character at `offset`, or `None` if that is past the end or inside a character.
    pub(crate) fn index_of(&self, mut offset: usize, unit: Unit) -> Option<usize> {
        let Some(content) = &self.0 else { return (offset == 0).then_some(0) };
        if unit == Unit::Utf8WithEmbeds && !self.is_plain() {
            for index in self.embeds().flat_map(|(range, _)| range) {
                if content.characters.offset_of(index, unit) < offset {
                    offset = offset.saturating_add(EMBED.len() - 1);
                }
            }
        }
        content.characters.index_of(offset, unit)
    }
}

fn tidy(mut runs: Vec<Run>) -> Vec<Run> {
    runs.dedup_by(|next, run| {
        let same = next.style == run.style;
        if same {
            run.len += next.len;
        }
        same
    });
    if runs.iter().all(|run| run.style == Style::default()) { Vec::new() } else { runs }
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

/// Compares the characters alone.
impl PartialEq<str> for Text {
    fn eq(&self, other: &str) -> bool {
        self.0.as_ref().map_or(other.is_empty(), |content| content.characters == *other)
    }
}

/// Compares the characters alone.
impl PartialEq<&str> for Text {
    fn eq(&self, other: &&str) -> bool {
        self == *other
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().map_or(Ok(()), |content| content.characters.fmt(f))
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
