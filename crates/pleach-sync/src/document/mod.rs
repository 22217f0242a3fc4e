//! A document of either engine, with no store.

mod loro;
mod loro_checks;
mod loro_gaps;
mod loro_parts;
mod yjs;

use bytes::Bytes;
use pleach::{Engine, Error, Model, Result, Runtime, Store};

use self::loro::LoroDocument;
pub use self::loro_gaps::{Gap, Gaps};
use self::yjs::YjsDocument;
use crate::part::Part;

#[allow(missing_docs)]
pub enum Document {
    Yjs(Box<YjsDocument>),
    Loro(LoroDocument),
}

/// As whom a document writes, and how many operations of theirs it has.
#[derive(Clone, Copy, PartialEq)]
pub struct Author {
    id: u64,
    operations: u64,
}

/// Why an update was not taken.
#[allow(missing_docs)]
pub struct Rejection {
    pub error: Error,
    /// The document may have some of it, and must be thrown away.
    pub tainted: bool,
}

impl Rejection {
    fn clean(error: Error) -> Self {
        Self { error, tainted: false }
    }

    fn tainted(error: Error) -> Self {
        Self { error, tainted: true }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        rejection.error
    }
}

#[allow(missing_docs)]
impl Document {
    pub fn new(engine: Engine, keeps_history: bool) -> Self {
        if engine == Engine::Loro {
            return Self::Loro(LoroDocument::new());
        }
        Self::Yjs(Box::new(YjsDocument::new(keeps_history)))
    }

    pub fn load(engine: Engine, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        Self::new(engine, keeps_history).with_updates(updates)
    }

    /// Like [`Document::load`], to go on writing as `author` if the updates end at their last
    /// operation. Nothing else may write as them from now on.
    pub fn resume(
        engine: Engine,
        keeps_history: bool,
        updates: &[Bytes],
        author: Author,
    ) -> Result<Self> {
        let empty = if engine == Engine::Loro {
            Self::Loro(LoroDocument::written_by(author.id))
        } else {
            Self::Yjs(Box::new(YjsDocument::written_by(author.id, keeps_history)))
        };
        let document = empty.with_updates(updates)?;
        if document.author() == author {
            return Ok(document);
        }
        drop(document);
        Self::load(engine, keeps_history, updates)
    }

    pub fn author(&self) -> Author {
        match self {
            Self::Yjs(yjs) => yjs.author(),
            Self::Loro(loro) => loro.author(),
        }
    }

    /// For a client's own log. A live Loro document takes any nesting from its server, and what it
    /// has taken must load again.
    pub(crate) fn reload(engine: Engine, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        let mut document = Self::new(engine, keeps_history);
        if let Self::Loro(loro) = &mut document {
            loro.allow_any_nesting();
        }
        document.with_updates(updates)
    }

    fn with_updates(mut self, updates: &[Bytes]) -> Result<Self> {
        updates.iter().try_for_each(|update| self.apply(update).map(drop))?;
        Ok(self)
    }

    pub fn limit_nesting(&mut self, levels: usize) {
        match self {
            Self::Yjs(yjs) => yjs.limit_nesting(levels),
            Self::Loro(loro) => loro.limit_nesting(levels),
        }
    }

    pub fn bind<T: Model + Default>(&self, runtime: &Runtime, part: &Part) -> Result<Store<T>> {
        match self {
            Self::Yjs(yjs) => yjs.bind(runtime, part),
            Self::Loro(loro) => loro.bind(runtime, part),
        }
    }

    pub fn attach<T: Model + Default>(&self, store: &Store<T>, root: &str) -> Result<()> {
        match self {
            Self::Yjs(yjs) => pleach_yjs::attach(store, &yjs.doc, root),
            Self::Loro(loro) => pleach_loro::attach(store, &loro.doc, root),
        }
    }

    /// For an update from outside. Gives what to store and pass on, if it may have had anything new.
    pub fn admit(&mut self, update: Bytes) -> Result<Option<Bytes>, Rejection> {
        match self {
            Self::Yjs(yjs) => Ok(yjs.apply(&update)?.then_some(update)),
            Self::Loro(loro) => loro.admit(update),
        }
    }

    /// For an update that has been admitted before. Says whether it may have had anything new.
    pub fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        match self {
            Self::Yjs(yjs) => yjs.apply(update),
            Self::Loro(loro) => loro.apply(update),
        }
    }

    /// For a user's file. Of a Loro snapshot it takes the history alone, unless it is shallow.
    pub fn apply_file(&mut self, file: &[u8]) -> Result<bool, Rejection> {
        match self {
            Self::Yjs(yjs) => yjs.apply(file),
            Self::Loro(loro) => loro.apply_file(file),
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

    /// What a peer at `since` lacks, or everything. The first update has all that can be applied,
    /// and any other what is waiting for updates that have not arrived.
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

    /// Like [`Document::catch_up`], which on Loro sends some documents whole, for a link that has
    /// proved too slow for that.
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

    /// All of it, to take the place of a log.
    pub fn compacted(&self) -> Result<Vec<Bytes>> {
        match self {
            Self::Yjs(_) => self.export(None),
            Self::Loro(loro) => loro.compacted(),
        }
    }

    /// Whether a panic inside the engine has left it of no use.
    pub fn is_poisoned(&self) -> bool {
        matches!(self, Self::Loro(loro) if loro.doc.is_poisoned())
    }

    pub fn is_missing_updates(&self) -> bool {
        match self {
            Self::Yjs(yjs) => yjs.is_missing_updates(),
            Self::Loro(loro) => loro.is_missing_updates(),
        }
    }
}
