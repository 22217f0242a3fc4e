//! Changes as data, and their RFC 6902 form.

use std::ops::Range;

use serde_json::json;
use smallvec::SmallVec;

use crate::value::data::{Data, Key};
use crate::{Chars, Error, ErrorKind, Json, Path, Result, Snapshot, Text};

/// One change to a tree. The first six kinds are those of RFC 6902.
///
/// ```
/// use pleach::{Patch, Store, json};
///
/// let store = Store::new(vec![1, 2, 3])?;
/// let patches = Patch::from_json_patch(&json!([
///     { "op": "test", "path": "/0", "value": 1 },
///     { "op": "move", "from": "/0", "path": "/-" },
/// ]))?;
/// store.apply_patches(&patches)?;
/// assert_eq!(store.get(), [2, 3, 1]);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Patch {
    /// Inserts into a list, or sets a key or a field.
    Add {
        /// Where the value goes. In a list, the index `-` is the end.
        path: Path,
        /// The value to add.
        value: Snapshot,
    },
    /// Removes an item or an entry. A field becomes `None`, or its default.
    Remove {
        /// What to remove.
        path: Path,
    },
    /// Makes what is there equal to `value`, changing as little as it can.
    Replace {
        /// The place to change.
        path: Path,
        /// The new value.
        value: Snapshot,
    },
    /// Removes a value and adds it elsewhere. Handles follow it.
    Move {
        /// Where the value is.
        from: Path,
        /// Where the value goes, once it has been removed.
        path: Path,
    },
    /// Adds a copy of a value. A value with ids cannot be copied within its store.
    Copy {
        /// Where the value is.
        from: Path,
        /// Where the copy goes.
        path: Path,
    },
    /// Fails unless what is there equals `value`.
    Test {
        /// The place to compare.
        path: Path,
        /// What must be there.
        value: Snapshot,
    },
    /// Changes the characters of a text.
    Splice(Splice),
    /// Changes one mark of a text.
    Mark(MarkChange),
}

impl Patch {
    /// The place that the patch changes.
    pub fn path(&self) -> &Path {
        match self {
            Self::Add { path, .. }
            | Self::Remove { path }
            | Self::Replace { path, .. }
            | Self::Move { path, .. }
            | Self::Copy { path, .. }
            | Self::Test { path, .. } => path,
            Self::Splice(splice) => splice.path(),
            Self::Mark(mark) => mark.path(),
        }
    }

    /// Reads an RFC 6902 document.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidPatch`], with the number of the operation that is malformed.
    pub fn from_json_patch(json: &Json) -> Result<Vec<Self>> {
        let invalid = |cause: String| Error::new(ErrorKind::InvalidPatch, cause);
        let operations = json
            .as_array()
            .ok_or_else(|| invalid("a JSON Patch is an array of operations".into()))?;
        let read = |(index, operation): (usize, &Json)| {
            Self::from_operation(operation).map_err(|error| match error.kind() {
                ErrorKind::TooDeep => error,
                _ => invalid(format!("operation {index}: {error}")),
            })
        };
        operations.iter().enumerate().map(read).collect()
    }

    fn from_operation(operation: &Json) -> Result<Self> {
        let member = |name: &str| {
            operation.get(name).ok_or_else(|| Error::custom(format!("it has no `{name}`")))
        };
        let text = |name: &str| {
            member(name)?
                .as_str()
                .ok_or_else(|| Error::custom(format!("its `{name}` is not a string")))
        };
        let value = || Data::from_json(member("value")?).map(Snapshot::new);
        let path = text("path")?.parse()?;
        Ok(match text("op")? {
            "add" => Self::Add { path, value: value()? },
            "remove" => Self::Remove { path },
            "replace" => Self::Replace { path, value: value()? },
            "move" => Self::Move { from: text("from")?.parse()?, path },
            "copy" => Self::Copy { from: text("from")?.parse()?, path },
            "test" => Self::Test { path, value: value()? },
            other => return Err(Error::custom(format!("{other:?} is not an operation"))),
        })
    }

    /// Writes an RFC 6902 document. JSON has a text only as a string, so a splice becomes a
    /// `replace` with the whole text, and a change of marks is left out.
    pub fn to_json_patch(patches: &[Self]) -> Json {
        patches.iter().filter_map(Self::to_operation).collect()
    }

    fn to_operation(&self) -> Option<Json> {
        Some(match self {
            Self::Add { path, value } => json!({ "op": "add", "path": path, "value": value }),
            Self::Remove { path } => json!({ "op": "remove", "path": path }),
            Self::Replace { path, value } => {
                json!({ "op": "replace", "path": path, "value": value })
            }
            Self::Move { from, path } => json!({ "op": "move", "from": from, "path": path }),
            Self::Copy { from, path } => json!({ "op": "copy", "from": from, "path": path }),
            Self::Test { path, value } => json!({ "op": "test", "path": path, "value": value }),
            Self::Splice(splice) => {
                let text = splice.result().to_string();
                json!({ "op": "replace", "path": splice.path(), "value": text })
            }
            Self::Mark(_) => return None,
        })
    }
}

/// Characters taken out of a text, and others put in their place.
#[derive(Debug, Clone, PartialEq)]
pub struct Splice {
    path: Path,
    at: usize,
    removed: Text,
    inserted: Text,
    /// The whole text after the splice. An inverse keeps the same text, which for it is the text
    /// before, so that the two share one rope.
    whole: Text,
    inverted: bool,
}

impl Splice {
    pub(crate) fn new(path: Path, at: usize, removed: Text, inserted: Text, after: Text) -> Self {
        Self { path, at, removed, inserted, whole: after, inverted: false }
    }

    pub(crate) fn inverse(self) -> Self {
        Self { removed: self.inserted, inserted: self.removed, inverted: !self.inverted, ..self }
    }

    /// The path of the text.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the removed characters were.
    pub fn range(&self) -> Range<Chars> {
        Chars(self.at)..Chars(self.at + self.removed.char_count())
    }

    /// What was taken out.
    pub fn removed(&self) -> &Text {
        &self.removed
    }

    /// What was put in.
    pub fn inserted(&self) -> &Text {
        &self.inserted
    }

    /// The whole text afterwards.
    pub fn result(&self) -> Text {
        let mut text = self.whole.clone();
        if self.inverted {
            text.splice(self.at..self.range().end.0, &self.inserted);
        }
        text
    }
}

/// One mark set on, or removed from, a range of a text.
#[derive(Debug, Clone, PartialEq)]
pub struct MarkChange {
    path: Path,
    range: Range<usize>,
    name: Key,
    value: Data,
}

impl MarkChange {
    pub(crate) fn new(path: Path, range: Range<usize>, name: Key, value: Data) -> Self {
        Self { path, range, name, value }
    }

    /// The path of the text.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The characters whose mark changed.
    pub fn range(&self) -> Range<Chars> {
        Chars(self.range.start)..Chars(self.range.end)
    }

    /// The name of the mark.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The mark's new value, or `None` if it was removed.
    pub fn value(&self) -> Option<Json> {
        if self.value.is_null() { None } else { Some(self.value.to_json()) }
    }

    pub(crate) fn data(&self) -> &Data {
        &self.value
    }
}

/// Who made a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// This store.
    Local,
    /// Anything else that changed the document: a peer, or code that used the document directly.
    /// A hook is also given this for a node that is not new: one from a snapshot, `apply`, a patch
    /// or a move.
    Remote,
}

/// What one edit, or one transaction of the document, did to a subtree. Paths start at that
/// subtree.
#[derive(Debug, Clone, PartialEq)]
pub struct PatchSet(Box<Patches>);

#[derive(Debug, Clone, PartialEq)]
struct Patches {
    patches: SmallVec<[Patch; 1]>,
    inverse: SmallVec<[Patch; 1]>,
    origin: Origin,
}

impl PatchSet {
    pub(crate) fn new() -> Self {
        Self(Box::new(Patches {
            patches: SmallVec::new(),
            inverse: SmallVec::new(),
            origin: Origin::Local,
        }))
    }

    #[inline]
    pub(crate) fn push(&mut self, forward: Patch, inverse: Patch) {
        self.0.patches.push(forward);
        self.0.inverse.push(inverse);
    }

    /// Removes the last patch and its inverse, and says whether any patches are left.
    pub(crate) fn pop(&mut self) -> bool {
        self.0.inverse.pop();
        self.0.patches.pop();
        !self.0.patches.is_empty()
    }

    pub(crate) fn finish(&mut self, origin: Origin) {
        self.0.origin = origin;
        self.0.inverse.reverse();
    }

    /// The changes, in order.
    pub fn patches(&self) -> &[Patch] {
        &self.0.patches
    }

    /// The patches that undo the changes, in the order in which to apply them.
    pub fn inverse(&self) -> &[Patch] {
        &self.0.inverse
    }

    /// Who made the changes.
    pub fn origin(&self) -> Origin {
        self.0.origin
    }
}
