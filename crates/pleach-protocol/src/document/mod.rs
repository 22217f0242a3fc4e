//! A document of either engine, with no store. It checks and applies updates, and exports them.

mod import;
mod loro;
mod loro_checks;
mod loro_gaps;
mod loro_parts;
mod trial_copy;
mod yjs;

use bytes::Bytes;
use pleach::{Model, Replica, Result, Runtime, Store};

pub use self::import::Rejection;
use self::import::{Imported, Source};
pub use self::loro::LoroDocument;
pub use self::loro_gaps::{Gap, Gaps};
pub use self::trial_copy::TrialCopy;
pub use self::yjs::YjsDocument;
use crate::EngineKind;

pub enum Document {
    Yjs(Box<YjsDocument>),
    Loro(LoroDocument),
}

/// The id under which a document writes, and how many operations with that id it has.
#[derive(Clone, Copy, PartialEq)]
pub struct Author {
    id: u64,
    operations: u64,
}

/// The part of a document that a store is bound to.
#[derive(Debug, Clone, Copy)]
pub enum Scope<'a> {
    /// The root of this name. Binding succeeds even if a peer has written it as another type, so
    /// that one update cannot lock a client out of its own storage.
    Root(&'a str),
    Document,
}

impl Document {
    pub fn new(engine: EngineKind, keeps_history: bool) -> Self {
        match engine {
            EngineKind::Yjs => Self::Yjs(Box::new(YjsDocument::new(keeps_history))),
            EngineKind::Loro => Self::Loro(LoroDocument::new()),
        }
    }

    /// Loads a document from stored updates.
    pub fn load(engine: EngineKind, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        Self::new(engine, keeps_history).with_updates(updates)
    }

    /// Like [`Document::load`], but the document goes on writing as `author` if the updates end at
    /// that author's last operation. Nothing else may write as that author from now on.
    pub fn load_as_author(
        engine: EngineKind,
        keeps_history: bool,
        updates: &[Bytes],
        author: Author,
    ) -> Result<Self> {
        let empty = match engine {
            EngineKind::Yjs => {
                Self::Yjs(Box::new(YjsDocument::written_by(author.id, keeps_history)))
            }
            EngineKind::Loro => Self::Loro(LoroDocument::written_by(author.id)),
        };
        let document = empty.with_updates(updates)?;
        if document.author() == author {
            return Ok(document);
        }
        drop(document);
        Self::load(engine, keeps_history, updates)
    }

    /// Like [`Document::load`], but it accepts all that a client's live document accepts from a
    /// server, because what a client has imported must load again.
    pub fn load_for_client(
        engine: EngineKind,
        keeps_history: bool,
        updates: &[Bytes],
    ) -> Result<Self> {
        let mut document = Self::new(engine, keeps_history);
        match &mut document {
            // A live Yjs document has the same limit on nesting as this one.
            Self::Yjs(_) => {}
            Self::Loro(loro) => loro.allow_any_nesting(),
        }
        document.with_updates(updates)
    }

    /// Copies the document of a client's store.
    pub fn copy_of(engine: EngineKind, replica: &Replica) -> Result<Self> {
        Self::load_for_client(engine, false, &[replica.export()?.into()])
    }

    /// The version of a document that has no updates.
    pub fn empty_version(engine: EngineKind) -> Vec<u8> {
        Self::new(engine, false).version()
    }

    fn with_updates(mut self, updates: &[Bytes]) -> Result<Self> {
        for update in updates {
            self.apply(update)?;
        }
        Ok(self)
    }

    pub fn author(&self) -> Author {
        match self {
            Self::Yjs(yjs) => yjs.author(),
            Self::Loro(loro) => loro.author(),
        }
    }

    pub fn limit_nesting(&mut self, levels: usize) {
        match self {
            Self::Yjs(yjs) => yjs.limit_nesting(levels),
            Self::Loro(loro) => loro.limit_nesting(levels),
        }
    }

    pub fn bind<'a, T: Model + Default>(
        &self,
        runtime: &Runtime,
        scope: impl Into<Scope<'a>>,
    ) -> Result<Store<T>> {
        match self {
            Self::Yjs(yjs) => yjs.bind(runtime, scope.into()),
            Self::Loro(loro) => loro.bind(runtime, scope.into()),
        }
    }

    pub fn attach<T: Model + Default>(&self, store: &Store<T>, root: &str) -> Result<()> {
        match self {
            Self::Yjs(yjs) => pleach_yjs::attach(store, &yjs.doc, root),
            Self::Loro(loro) => pleach_loro::attach(store, &loro.doc, root),
        }
    }

    /// Checks and applies an update from the network. Returns the bytes to store and relay, or `None`
    /// if the update had nothing new.
    pub fn admit(&mut self, update: Bytes) -> Result<Option<Bytes>, Rejection> {
        let imported = self.import(&update, Source::Network)?;
        if !imported.may_be_new {
            return Ok(None);
        }
        Ok(Some(imported.rewritten.map_or(update, Bytes::from)))
    }

    /// Applies an update that has been admitted before. Returns whether it may have had anything new.
    pub fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        Ok(self.import(update, Source::Log)?.may_be_new)
    }

    /// Applies a user's file. Of a Loro snapshot only the history is used, unless it is shallow.
    pub fn apply_file(&mut self, file: &[u8]) -> Result<bool, Rejection> {
        Ok(self.import(file, Source::File)?.may_be_new)
    }

    /// Every update enters a document through here.
    fn import(&mut self, update: &[u8], source: Source) -> Result<Imported, Rejection> {
        match self {
            // Yjs updates get the same checks whatever their source is.
            Self::Yjs(yjs) => yjs.import(update),
            Self::Loro(loro) => loro.import(update, source),
        }
    }

    /// Whether applying the update would change nothing.
    pub fn contains(&self, update: &[u8]) -> Result<bool> {
        match self {
            Self::Yjs(yjs) => yjs.contains(update),
            Self::Loro(loro) => loro.contains(update),
        }
    }

    pub fn version(&self) -> Vec<u8> {
        match self {
            Self::Yjs(yjs) => yjs.version(),
            Self::Loro(loro) => loro.version(),
        }
    }

    /// The version to tell a client that joins.
    pub fn version_for_join(&self) -> Vec<u8> {
        match self {
            Self::Yjs(yjs) => yjs.version(),
            Self::Loro(loro) => loro.version_for_join(),
        }
    }

    /// What a peer at `since` lacks, or everything. The first update has all that can be applied.
    /// Any further update has the operations that are waiting for others to arrive.
    pub fn export(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        match self {
            Self::Yjs(yjs) => Ok(vec![yjs.export(since)?]),
            Self::Loro(loro) => loro.export(since),
        }
    }

    /// What a peer at `since` lacks, as updates to send in order. Each is small enough for a slow
    /// connection, and applies without those after it.
    pub fn catch_up(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        match self {
            Self::Yjs(yjs) => yjs.catch_up(since),
            Self::Loro(loro) => loro.catch_up(since),
        }
    }

    /// Like [`Document::catch_up`], but always in parts. That method exports some Loro documents
    /// whole, and this one is for a connection that has proved too slow for that.
    pub fn catch_up_in_parts(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        match self {
            Self::Yjs(yjs) => yjs.catch_up(since),
            Self::Loro(loro) => loro.catch_up_in_parts(since),
        }
    }

    /// The work that importing updates has taken since the last call, beyond what their size would
    /// suggest. Loading them from a log takes it again, and loading a snapshot does not.
    pub fn take_replay_steps(&mut self) -> u64 {
        match self {
            Self::Yjs(_) => 0,
            Self::Loro(loro) => loro.take_replay_steps(),
        }
    }

    /// The whole document, as updates that can replace its log.
    pub fn compacted(&self) -> Result<Vec<Bytes>> {
        match self {
            Self::Yjs(_) => self.export(None),
            Self::Loro(loro) => loro.compacted(),
        }
    }

    /// Whether a panic inside the engine has made the document unusable.
    pub fn is_poisoned(&self) -> bool {
        match self {
            Self::Yjs(_) => false,
            Self::Loro(loro) => loro.doc.is_poisoned(),
        }
    }

    /// Whether some update is still waiting for an earlier one.
    pub fn is_missing_updates(&self) -> bool {
        match self {
            Self::Yjs(yjs) => yjs.is_missing_updates(),
            Self::Loro(loro) => loro.is_missing_updates(),
        }
    }
}
