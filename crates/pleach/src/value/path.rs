//! Where something is in a tree.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;
use smol_str::{SmolStr, ToSmolStr};

use crate::{Error, ErrorKind, Result};

/// A place in a tree, written as a JSON Pointer (RFC 6901).
///
/// ```
/// use pleach::Path;
///
/// let path = Path::root().join("labels").join("a/b");
/// assert_eq!(path, "/labels/a~1b");
/// assert_eq!(path.segments().collect::<Vec<_>>(), ["labels", "a/b"]);
/// assert_eq!("/labels/a~1b".parse::<Path>()?, path);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Path(SmolStr);

impl Path {
    /// The empty path.
    pub fn root() -> Self {
        Self::default()
    }

    /// Whether this is the empty path.
    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// This path with one more key or index.
    #[must_use]
    pub fn join(&self, segment: impl fmt::Display) -> Self {
        let mut builder = PathBuilder::default();
        builder.0.extend_from_slice(self.0.as_bytes());
        builder.push_key(&segment.to_smolstr());
        builder.finish()
    }

    /// The path without its last segment, or `None` for the root.
    pub fn parent(&self) -> Option<Self> {
        self.0.rfind('/').map(|end| Self(self.0[..end].into()))
    }

    /// The keys and indexes from the root down, unescaped.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = Cow<'_, str>> {
        self.0.strip_prefix('/').into_iter().flat_map(|rest| rest.split('/')).map(|segment| {
            if segment.contains('~') {
                Cow::Owned(segment.replace("~1", "/").replace("~0", "~"))
            } else {
                Cow::Borrowed(segment)
            }
        })
    }

    /// Whether this is `base`, or lies below it.
    pub fn starts_with(&self, base: &Self) -> bool {
        self.0
            .strip_prefix(base.as_str())
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The JSON Pointer.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn concat(&self, rest: &Self) -> Self {
        Self([self.as_str(), rest.as_str()].into_iter().collect())
    }
}

/// An array index as RFC 6901 spells it: digits, with no leading zero.
pub(crate) fn parse_index(segment: &str) -> Option<usize> {
    let canonical = segment == "0" || segment.starts_with(|c: char| matches!(c, '1'..='9'));
    if canonical { segment.parse().ok() } else { None }
}

#[derive(Default)]
pub(crate) struct PathBuilder(SmallVec<[u8; 64]>);

impl PathBuilder {
    #[inline]
    pub fn push_key(&mut self, key: &str) {
        self.0.push(b'/');
        for byte in key.bytes() {
            match byte {
                b'~' => self.0.extend_from_slice(b"~0"),
                b'/' => self.0.extend_from_slice(b"~1"),
                _ => self.0.push(byte),
            }
        }
    }

    #[inline]
    pub fn push_index(&mut self, index: usize) {
        self.push_key(itoa::Buffer::new().format(index));
    }

    #[inline]
    pub fn finish(&self) -> Path {
        Path(str::from_utf8(&self.0).expect("it is made of whole strings").into())
    }
}

impl FromStr for Path {
    type Err = Error;

    fn from_str(pointer: &str) -> Result<Self> {
        let fault = if !pointer.is_empty() && !pointer.starts_with('/') {
            "must be empty or start with `/`"
        } else if pointer.split('~').skip(1).any(|rest| !rest.starts_with(['0', '1'])) {
            "has a `~` that is not followed by 0 or 1"
        } else {
            return Ok(Self(pointer.into()));
        };
        Err(Error::new(ErrorKind::InvalidPatch, format!("the path {pointer:?} {fault}")))
    }
}

impl AsRef<str> for Path {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl PartialEq<str> for Path {
    fn eq(&self, other: &str) -> bool {
        self.0 == other
    }
}

impl PartialEq<&str> for Path {
    fn eq(&self, other: &&str) -> bool {
        self.0 == *other
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

impl Serialize for Path {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Path {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
