//! Stretches of a text that have one style throughout.

use super::Marks;
use crate::Json;
use crate::value::data::Data;

#[derive(Clone, PartialEq)]
pub(super) struct Run {
    pub len: usize,
    pub style: Style,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Style {
    pub marks: Marks,
    /// Null stands for an embedded shared type, which has no value that we could copy.
    pub embed: Option<Data>,
}

/// A stretch of a [`Text`](crate::Text) with the same marks throughout, or one embedded value.
#[derive(Debug, Clone, PartialEq)]
pub struct Span {
    pub(super) text: String,
    pub(super) style: Style,
}

impl Span {
    /// The characters. An embedded value is the one character U+FFFC.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The marks on the characters.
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

/// Joins neighbours that have equal styles. It gives no runs at all for a plain text.
pub(super) fn normalize(mut runs: Vec<Run>) -> Vec<Run> {
    runs.dedup_by(|next, run| {
        let same = next.style == run.style;
        if same {
            run.len += next.len;
        }
        same
    });
    if runs.iter().all(|run| run.style == Style::default()) { Vec::new() } else { runs }
}
