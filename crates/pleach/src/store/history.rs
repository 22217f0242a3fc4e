//! The tree as it was.

use std::fmt;

use crate::document::Raw;
use crate::session::Session;
use crate::tree::{FeedKind, NodeTree, Receiver, gone};
use crate::{Error, ErrorKind, Model, Patch, Result, Snapshot, Store};

/// Past versions of a bound store. From [`Store::history`].
///
/// A Yjs document must keep what was deleted from it: create it with `skip_gc: true` (`gc: false`
/// in JavaScript), on every peer and server that passes it on. Otherwise these methods fail with
/// [`ErrorKind::Unsupported`]. Loro keeps its history unless it was loaded from a shallow snapshot.
///
/// Reading a version rebuilds the document as it was, so it costs as much as opening it.
pub struct History<T> {
    pub(super) store: Store<T>,
}

/// One version of a document. Any peer that has all the changes up to it can read it.
#[derive(Debug, Clone)]
pub struct Checkpoint(Vec<u8>);

impl<T: Model> History<T> {
    fn session(&self) -> Result<Session<'_>> {
        Session::open(&self.store.shared)
    }

    /// The present version. This writes nothing.
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        self.session()?.ask_engine(|engine| engine.checkpoint()).map(Checkpoint)
    }

    /// Gives the present version a name. Names are kept in the document, so all peers share them,
    /// and a name used again moves.
    pub fn save(&self, name: &str) -> Result<Checkpoint> {
        Session::run(&self.store.shared, |session| {
            session.change_document("naming a version", |engine| {
                let checkpoint = engine.checkpoint()?;
                engine.name_checkpoint(name, Some(&checkpoint))?;
                Ok(Checkpoint(checkpoint))
            })
        })
    }

    /// Removes a name, if it is there.
    pub fn forget(&self, name: &str) -> Result<()> {
        Session::run(&self.store.shared, |session| {
            session.change_document("forgetting a version", |engine| {
                engine.name_checkpoint(name, None)
            })
        })
    }

    /// The names of versions, in ascending order.
    pub fn names(&self) -> Result<Vec<String>> {
        let named = self.session()?.ask_engine(|engine| engine.named_checkpoints())?;
        let mut names: Vec<_> = named.into_iter().map(|(name, _)| name).collect();
        names.sort_unstable();
        Ok(names)
    }

    /// The version with this name.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is none.
    pub fn named(&self, name: &str) -> Result<Checkpoint> {
        let named = self.session()?.ask_engine(|engine| engine.named_checkpoints())?;
        match named.into_iter().find(|(other, _)| other == name) {
            Some((_, bytes)) => Ok(Checkpoint(bytes)),
            None => Err(Error::new(ErrorKind::NotFound, format!("no version is named {name:?}"))),
        }
    }

    /// The tree as it was, read through today's model.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if this peer lacks some of the changes up to that version.
    pub fn read(&self, version: &Checkpoint) -> Result<Snapshot<T>> {
        let mut tree = self.tree_at(version)?;
        let root = tree.entry(&tree.root()).shown().cloned().ok_or_else(gone)?;
        Ok(Snapshot::new(tree.snapshot(&root)))
    }

    /// Patches that turn the tree at `from` into the tree at `to`. Either may be the earlier.
    pub fn patches(&self, from: &Checkpoint, to: &Checkpoint) -> Result<Vec<Patch>> {
        let mut tree = self.tree_at(from)?;
        let feed = tree.open_feed(tree.top(), FeedKind::Patches);
        Receiver::new(&mut tree).load_and_publish(&self.content_at(to)?);
        Ok(tree.next_patches(feed).map_or_else(Vec::new, |set| set.patches().to_vec()))
    }

    /// Makes the tree as it was, by a new edit. It syncs and can be undone like any other, and later
    /// versions stay readable.
    pub fn restore(&self, version: &Checkpoint) -> Result<()> {
        self.store.apply(&self.read(version)?)
    }

    fn content_at(&self, version: &Checkpoint) -> Result<Raw> {
        self.session()?.ask_engine(|engine| engine.read_at(&version.0)).map(Raw::from)
    }

    fn tree_at(&self, version: &Checkpoint) -> Result<NodeTree> {
        let content = self.content_at(version)?;
        let mut tree = self.session()?.tree().empty_copy();
        Receiver::new(&mut tree).load(&content);
        Ok(tree)
    }
}

impl Checkpoint {
    /// A checkpoint that came over the network or from disk. It is checked when it is used.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// The engine's encoding: a Yjs snapshot, or Loro's frontiers.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl<T> fmt::Debug for History<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("History").finish_non_exhaustive()
    }
}

impl<T> Clone for History<T> {
    fn clone(&self) -> Self {
        Self { store: self.store.clone() }
    }
}
