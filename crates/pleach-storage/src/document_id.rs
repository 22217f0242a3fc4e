//! The id that a document is stored under.

use std::fmt;
use std::sync::Arc;

use pleach::Engine;

use crate::{Error, ErrorKind, Result};

/// An engine and a name. The name is only ever data: it is never a path or a part of a query.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocumentId {
    engine: Engine,
    name: Arc<str>,
}

impl DocumentId {
    /// The longest name, in bytes. Loro's protocol allows only 128.
    pub const MAX_NAME_LEN: usize = 1024;

    /// Makes the id of the document `name` on `engine`.
    ///
    /// # Errors
    ///
    /// If the name is empty, too long, or has a NUL character, which PostgreSQL cannot store.
    pub fn new(engine: Engine, name: &str) -> Result<Self> {
        if name.is_empty() || name.len() > Self::MAX_NAME_LEN || name.contains('\0') {
            let rule =
                format_args!("a document's name is 1 to {} bytes, with no NUL", Self::MAX_NAME_LEN);
            return Err(Error::new(ErrorKind::Invalid, rule));
        }
        Ok(Self { engine, name: name.into() })
    }

    /// The engine that the document belongs to.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The name, as it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn from_stored(engine: &str, name: &str) -> Result<Self> {
        let engine =
            engine.parse().map_err(|error| Error::from_source(ErrorKind::Damaged, error))?;
        Ok(Self { engine, name: name.into() })
    }
}

/// The name is quoted and escaped, so it is safe in a log.
impl fmt::Display for DocumentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} document {:?}", self.engine, self.name)
    }
}
