//! The seam between a store and a CRDT engine.
//!
//! A binding turns its engine's events into [`Diff`]s, and carries out the calls of a [`Writer`].
//! Everything else lives in this crate, once.

mod inbox;
mod raw;
mod target;
mod update;

use std::any::Any;
use std::ops::Range;

pub use inbox::Inbox;
pub(crate) use inbox::{Event, Listener};
pub use raw::{Container, ContainerId, Content, Diff, Kind, ListOp, Raw};
pub use target::{Scope, Target};
pub use update::Update;

use crate::value::data::{Data, Key};
use crate::value::text::{MarkRules, Unit};
use crate::{Origin, Result, Text};

/// The root map that holds the names of versions.
pub const VERSIONS_ROOT: &str = "$versions";

/// What an engine can do, which decides how values are laid out in its documents.
#[derive(Debug, Clone, Copy)]
pub struct Profile {
    /// Lists can move their items. Otherwise a `MovableList` is built from a map.
    pub has_movable_lists: bool,
    /// There are counters. Otherwise a `Counter` is built from a map.
    pub has_counters: bool,
    /// A text can embed values.
    pub has_embeds: bool,
    /// How the document counts text.
    pub unit: Unit,
    /// The key under which this peer counts, in a counter that is a map.
    pub author: u64,
}

impl Profile {
    pub(crate) const UNBOUND: Self = Self {
        has_movable_lists: true,
        has_counters: true,
        has_embeds: true,
        unit: Unit::Chars,
        author: 0,
    };
}

/// What a store asks of the document that it is being bound to.
pub struct Setup<C> {
    /// Where to send changes.
    pub inbox: Inbox,
    /// The containers to read and to observe.
    pub scope: Scope<C>,
    /// The kind of container that the model wants, or `None` if it takes whatever is there.
    pub kind: Option<Kind>,
    /// Which marks expand.
    pub marks: &'static MarkRules,
}

/// One document, as one store uses it. Calls come one at a time, with the store's lock held.
pub trait Engine: Any + Send + Sync {
    /// Which engine it is.
    fn kind(&self) -> crate::Engine;

    /// All that is bound. Changes that it includes are taken out of the inbox.
    fn read(&self) -> Result<Container>;

    /// Runs `write` in one transaction. Every earlier change is in the inbox by then.
    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()>;

    /// Applies an update. Its changes come through the inbox.
    fn import(&self, update: &[u8], origin: Origin) -> Result<()>;

    /// Whether some imported change is waiting for one that has not arrived.
    fn is_missing_updates(&self) -> Result<bool>;

    /// The update that a peer at `since` lacks, or everything.
    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>>;

    /// Whether `child` is the container that every peer's first write to `key` makes.
    fn is_mergeable(&self, parent: &ContainerId, key: &str, child: &ContainerId) -> bool;
    /// What `export` on another peer takes.
    fn version(&self) -> Result<Vec<u8>>;

    /// The id under which this document makes its changes.
    fn author(&self) -> Result<u64>;

    /// The clock of the first change by `author` that the document lacks.
    fn next_clock(&self, author: u64) -> Result<u32>;

    /// The changes by `author` with these clocks, in order, as far as the document remembers them.
    fn changes_by(&self, author: u64, clocks: Range<u32>) -> Result<Vec<AuthoredChange>>;

    /// Does what the engine's callbacks could not, after a change that did not come from the store.
    /// When it returns, the inbox has had every update so far.
    fn run_deferred_work(&self) -> Result<()>;

    /// The update that `seed` stands for.
    fn seed_update(&self, seed: &mut Seed<'_>) -> Result<Vec<u8>>;

    /// The engine's own encoding of a text position, or `None` if the inbox is not empty, since the
    /// offset may then be out of date.
    fn encode_cursor(&self, text: &ContainerId, offset: usize) -> Result<Option<Vec<u8>>>;

    /// Where an encoded position is now.
    fn decode_cursor(&self, cursor: &[u8]) -> Result<CursorLookup>;

    /// Bytes that name the document as it is now.
    fn checkpoint(&self) -> Result<Vec<u8>>;

    /// All that is bound, as it was at a checkpoint.
    fn read_at(&self, checkpoint: &[u8]) -> Result<Container>;

    /// Stores a checkpoint in [`VERSIONS_ROOT`], or removes it.
    fn name_checkpoint(&self, name: &str, checkpoint: Option<&[u8]>) -> Result<()>;

    /// The contents of [`VERSIONS_ROOT`].
    fn named_checkpoints(&self) -> Result<Vec<(String, Vec<u8>)>>;
}

/// What an author did at one clock, in a form that is equal in every document that has it.
pub struct AuthoredChange {
    /// Counts the author's changes from zero.
    pub clock: u32,
    /// Says where the change was made.
    pub target: String,
    /// What it put there. `None` if that is nothing, or is no longer known.
    pub content: Option<Data>,
}

/// The answer of [`Engine::decode_cursor`].
#[allow(missing_docs)]
pub enum CursorLookup {
    At(ContainerId, usize),
    /// Its text is gone, or has not arrived.
    Nowhere,
    /// The inbox is not empty, so the store must catch up and ask again.
    Behind,
}

/// Content that every peer writes as the same update.
pub struct Seed<'a> {
    /// The container to fill.
    pub container: &'a ContainerId,
    /// A hash of the container and the whole content, in 53 bits.
    pub author: u64,
    /// The keys that it sets, if the container is a map.
    pub keys: Vec<Key>,
    /// Writes the content.
    pub fill: &'a mut Fill<'a>,
}

/// Writes a seed's content, by appending only, into the container that it is given. That is
/// [`Seed::container`], or a temporary one that the engine uses in its place.
pub type Fill<'a> = dyn FnMut(&mut dyn Sink, &ContainerId) -> Result<()> + 'a;

/// The calls that add content.
#[allow(missing_docs)]
pub trait Sink {
    fn set_value(&mut self, map: &ContainerId, key: &str, value: &Data) -> Result<()>;
    fn set_container(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId>;
    fn insert_values(&mut self, list: &ContainerId, index: usize, values: &[&Data]) -> Result<()>;
    fn insert_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId>;
    /// The text gets exactly its own marks.
    fn insert_text(&mut self, text: &ContainerId, at: usize, inserted: &Text) -> Result<()>;
    fn add(&mut self, counter: &ContainerId, amount: f64) -> Result<()>;

    /// Whether a new list is cheaper to fill from its end.
    fn fills_backwards(&self) -> bool {
        false
    }
}

/// An open transaction. Text offsets count in the profile's unit.
#[allow(missing_docs)]
pub trait Writer: Sink {
    /// Like [`Engine::read`].
    fn read(&mut self) -> Result<Container>;

    /// Called once before the first change, with the roots that will be written. It is the last
    /// chance to refuse.
    fn begin(&mut self, new_roots: &[&str]) -> Result<()>;

    fn delete(&mut self, map: &ContainerId, key: &str) -> Result<()>;
    fn remove(&mut self, list: &ContainerId, index: usize, len: usize) -> Result<()>;
    /// Only called on a [`Kind::MovableList`].
    fn move_item(&mut self, list: &ContainerId, from: usize, to: usize) -> Result<()>;
    fn replace_value(&mut self, list: &ContainerId, index: usize, value: &Data) -> Result<()>;
    fn replace_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId>;
    fn delete_text(&mut self, text: &ContainerId, at: usize, len: usize) -> Result<()>;
    /// Null removes the mark.
    fn mark(
        &mut self,
        text: &ContainerId,
        at: usize,
        len: usize,
        name: &str,
        value: &Data,
    ) -> Result<()>;

    /// Puts an empty container under `key` that is the same one on every peer that does so.
    fn ensure(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId>;

    /// Replaces the plain item at `index` with an empty container that is the same one on every peer
    /// that does so. Returns `None`, with nothing changed, if the engine has no such container.
    fn ensure_item(
        &mut self,
        _list: &ContainerId,
        _index: usize,
        _kind: Kind,
    ) -> Result<Option<ContainerId>> {
        Ok(None)
    }

    /// Fills the container that `ensure` or `ensure_item` just gave. Returns false, without calling
    /// `fill`, if it cannot take a seed.
    fn write_seed(&mut self, seed: &mut Seed<'_>) -> Result<bool>;
}
