//! Which part of a document a store shows.

use pleach_protocol::document::Scope;

/// The part of a document that a store shows. A `&str` converts to [`Part::Root`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// The root of this name. The default is the one called `root`.
    Root(String),
    /// All of it. Each field of the model is the root of that name, or with [`pleach::Json`] as the
    /// model, every root that has content is a member.
    Document,
}

impl Default for Part {
    fn default() -> Self {
        "root".into()
    }
}

impl From<&str> for Part {
    fn from(name: &str) -> Self {
        Self::Root(name.into())
    }
}

impl From<String> for Part {
    fn from(name: String) -> Self {
        Self::Root(name)
    }
}

#[doc(hidden)]
impl<'a> From<&'a Part> for Scope<'a> {
    fn from(part: &'a Part) -> Self {
        match part {
            Part::Root(name) => Self::Root(name),
            Part::Document => Self::Document,
        }
    }
}
