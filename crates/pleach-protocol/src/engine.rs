//! The engines that can be synced, and how they differ.

use pleach::{Engine, Error, ErrorKind};

/// An engine that can be synced.
///
/// [`Engine`] is non-exhaustive, so a match on it needs an arm that would silently cover a new
/// engine. This enum is exhaustive, so the compiler lists each place that a new engine affects.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EngineKind {
    Yjs,
    Loro,
}

/// The facts about an engine that the client, the server and the peers act on.
#[derive(Debug, Clone, Copy)]
pub struct Capabilities {
    /// A bad update is refused before it can break the document. Without this, an untrusted update
    /// must first be tried on a [`TrialCopy`](crate::document::TrialCopy).
    pub refuses_bad_updates_safely: bool,
    /// A long history loads about as quickly as a snapshot of it does.
    pub loads_history_quickly: bool,
    /// In the engine's protocol, a presence entry is removed when the connection that sent it closes.
    /// Without this, the entry stays until it expires.
    pub presence_ends_with_connection: bool,
}

impl EngineKind {
    pub fn capabilities(self) -> Capabilities {
        match self {
            Self::Yjs => Capabilities {
                refuses_bad_updates_safely: true,
                loads_history_quickly: true,
                presence_ends_with_connection: true,
            },
            // These are true of Loro 1.17 and version 1 of its protocol.
            Self::Loro => Capabilities {
                refuses_bad_updates_safely: false,
                loads_history_quickly: false,
                presence_ends_with_connection: false,
            },
        }
    }

    /// Whether `update` adds nothing, and can make the compacted document smaller.
    pub fn only_frees_space(self, update: &[u8]) -> bool {
        match self {
            // A Yjs update starts with the number of authors whose insertions it has.
            Self::Yjs => update.first() == Some(&0),
            // Loro keeps deleted content in its history.
            Self::Loro => false,
        }
    }
}

impl TryFrom<Engine> for EngineKind {
    type Error = Error;

    fn try_from(engine: Engine) -> Result<Self, Error> {
        match engine {
            Engine::Yjs => Ok(Self::Yjs),
            Engine::Loro => Ok(Self::Loro),
            unknown => Err(Error::new(
                ErrorKind::Unsupported,
                format!("documents of the engine {unknown} cannot be synced"),
            )),
        }
    }
}
