//! Text changes in the format that Quill, Yjs and Loro share.

use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Marks, Offset, Text, Utf16, mark_value};
use crate::Json;

/// A walk over a text that keeps, deletes, marks and inserts, counted in the unit `O`.
///
/// With serde it is Quill's JSON. An insertion has exactly the marks that it states.
///
/// ```
/// use pleach::{Chars, Delta, Marks, Store, Text, json};
///
/// let store = Store::new(Text::from("Hello world"))?;
/// let bold = Marks::new().with("bold", true);
/// let delta = Delta::new().format(Chars(5), bold).delete(Chars(6)).insert("!", Marks::new());
/// store.edit(|text| text.apply_delta(&delta))?;
/// assert_eq!(
///     json!(store.get().to_delta()),
///     json!([{ "insert": "Hello", "attributes": { "bold": true } }, { "insert": "!" }]),
/// );
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Delta<O = Utf16> {
    pub(crate) ops: Vec<DeltaOp>,
    unit: PhantomData<O>,
}

/// One step of a delta.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub enum DeltaOp {
    Retain(usize, Marks),
    Insert(Text),
    Delete(usize),
}

impl<O: Offset> Delta<O> {
    /// A delta that changes nothing.
    pub fn new() -> Self {
        Self { ops: Vec::new(), unit: PhantomData }
    }

    /// Steps over `len` of the text.
    #[must_use]
    pub fn retain(self, len: O) -> Self {
        self.format(len, Marks::new())
    }

    /// Steps over `len` of the text and sets `marks` on it. A null value removes that mark.
    #[must_use]
    pub fn format(mut self, len: O, marks: Marks) -> Self {
        self.ops.push(DeltaOp::Retain(len.count(), marks));
        self
    }

    /// Inserts `text` with exactly `marks`.
    #[must_use]
    pub fn insert(mut self, text: &str, marks: Marks) -> Self {
        self.ops.push(DeltaOp::Insert(Text::marked(text, marks)));
        self
    }

    /// Deletes the next `len` of the text.
    #[must_use]
    pub fn delete(mut self, len: O) -> Self {
        self.ops.push(DeltaOp::Delete(len.count()));
        self
    }
}

impl<O: Offset> Default for Delta<O> {
    fn default() -> Self {
        Self::new()
    }
}

impl Text {
    /// The insertions that make this text from an empty one.
    pub fn to_delta(&self) -> Delta {
        Delta { ops: vec![DeltaOp::Insert(self.clone())], unit: PhantomData }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct QuillOp {
    #[serde(skip_serializing_if = "Option::is_none")]
    insert: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    retain: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delete: Option<usize>,
    #[serde(skip_serializing_if = "Marks::is_empty")]
    attributes: Marks,
}

impl<O> Serialize for Delta<O> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut ops = Vec::new();
        for op in &self.ops {
            match op {
                DeltaOp::Retain(len, marks) => {
                    ops.push(QuillOp {
                        retain: Some(*len),
                        attributes: marks.clone(),
                        ..QuillOp::default()
                    });
                }
                DeltaOp::Delete(len) => {
                    ops.push(QuillOp { delete: Some(*len), ..QuillOp::default() })
                }
                DeltaOp::Insert(text) => ops.extend(text.spans().map(|span| QuillOp {
                    insert: Some(span.embed().unwrap_or_else(|| span.text().into())),
                    attributes: span.marks().clone(),
                    ..QuillOp::default()
                })),
            }
        }
        ops.serialize(serializer)
    }
}

impl<'de, O> Deserialize<'de> for Delta<O> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let quill_ops = Vec::<QuillOp>::deserialize(deserializer)?;
        let ops = quill_ops.into_iter().map(QuillOp::into_op).collect::<Result<_, D::Error>>()?;
        Ok(Self { ops, unit: PhantomData })
    }
}

impl QuillOp {
    fn into_op<E: serde::de::Error>(self) -> Result<DeltaOp, E> {
        match (self.insert, self.retain, self.delete) {
            (Some(Json::String(text)), None, None) => {
                Ok(DeltaOp::Insert(Text::marked(&text, self.attributes)))
            }
            (Some(embed), None, None) => {
                let embed = mark_value(&embed).map_err(E::custom)?;
                Ok(DeltaOp::Insert(Text::embedding(embed, self.attributes)))
            }
            (None, Some(len), None) => Ok(DeltaOp::Retain(len, self.attributes)),
            (None, None, Some(len)) => Ok(DeltaOp::Delete(len)),
            _ => Err(E::custom("a delta's step needs exactly one of insert, retain and delete")),
        }
    }
}
