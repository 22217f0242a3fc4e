//! The names of the CRDT engines.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result};

/// A kind of document. As text it is `yjs` or `loro`.
///
/// ```
/// assert_eq!("loro".parse::<pleach::Engine>()?, pleach::Engine::Loro);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Engine {
    Loro,
    Yjs,
}

impl Engine {
    /// `"yjs"` or `"loro"`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Loro => "loro",
            Self::Yjs => "yjs",
        }
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = [Self::Yjs, Self::Loro].into_iter().find(|engine| engine.as_str() == name);
        found.ok_or_else(|| {
            Error::new(ErrorKind::NotFound, format!("the engines are yjs and loro, not {name:?}"))
        })
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
