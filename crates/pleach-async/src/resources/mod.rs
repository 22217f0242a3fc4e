//! Models by id, fetched when they are asked for.

mod builder;
mod fetching;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

pub use builder::ResourcesBuilder;
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use pleach::{AsKey, Error, ErrorKind, MapKey, Model, Result, Runtime, Signal, Store};
use tokio::sync::oneshot;

use crate::failure::cancelled;

/// A cache of models by id. Requests that are made together are batched, and one that is in flight
/// is shared. Clones share it.
///
/// ```
/// use pleach_async::{Entry, Resources};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let names = Resources::builder(&pleach::Runtime::new())
///     .fetch_many(async |ids: Vec<u32>| {
///         Ok::<_, std::io::Error>(ids.iter().map(|&id| (id, format!("{id} of {}", ids.len()))).collect())
///     })
///     .build()?;
///
/// assert!(matches!(names.entry(7), Entry::Pending(None)));
/// assert_eq!(names.get(8).await?, "8 of 2");
/// assert_eq!(names.entry(7).value().unwrap(), "7 of 2");
/// # Ok(()) }
/// ```
pub struct Resources<K, V>(Arc<Shared<K, V>>);

/// How one resource stands. No other state will be added.
#[derive(Debug, Clone)]
pub enum Entry<V> {
    /// It is being fetched. This has the value that has gone stale, if there is one.
    Pending(Option<V>),
    /// It is fresh.
    Ready(V),
    /// The fetch failed. The source's own error is the `cause`.
    Failed(Error),
}

struct Shared<K, V> {
    options: ResourcesBuilder<K, V>,
    tokio: tokio::runtime::Handle,
    values: Store<BTreeMap<K, V>>,
    /// What readers of each entry track, since a request may come from where nothing can be written.
    revisions: Store<BTreeMap<K, u64>>,
    all_revision: Signal<u64>,
    /// Used only under the runtime's lock.
    book: Mutex<Book<K>>,
}

struct Book<K> {
    clock: u64,
    /// An id with no slot has never been asked for, or has gone stale.
    slots: BTreeMap<K, Slot>,
    all: Option<Slot>,
    queued: BTreeSet<K>,
    is_sending: bool,
    /// What has been changed here while all were being fetched.
    overtaken: BTreeSet<K>,
    /// What has been invalidated meanwhile. The response is taken for it, but is not fresh.
    outdated: BTreeSet<K>,
}

struct Slot {
    /// When it came to be as it is. A response is taken only by the slot that asked for it.
    since: u64,
    state: State,
}

enum State {
    Pending(Vec<oneshot::Sender<Result<()>>>),
    Settled(Result<()>),
}

impl<V> Entry<V> {
    /// The value, fresh or stale.
    pub fn value(self) -> Option<V> {
        match self {
            Self::Pending(stale) => stale,
            Self::Ready(value) => Some(value),
            Self::Failed(_) => None,
        }
    }
}

impl Slot {
    fn outcome(&self) -> Option<Result<()>> {
        match &self.state {
            State::Pending(_) => None,
            State::Settled(outcome) => Some(outcome.clone()),
        }
    }

    fn wait(&mut self) -> impl Future<Output = Result<()>> + use<> {
        let (sender, outcome) = oneshot::channel();
        match &mut self.state {
            State::Pending(waiting) => waiting.push(sender),
            State::Settled(outcome) => drop(sender.send(outcome.clone())),
        }
        async { outcome.await.unwrap_or_else(|_| Err(cancelled())) }
    }
}

fn not_found() -> Error {
    Error::new(ErrorKind::NotFound, "there is no such resource")
}

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Resources<K, V> {
    /// Starts to set one up. Its state is on `runtime`, which should be that of the store whose effects
    /// read it.
    pub fn builder(runtime: &Runtime) -> ResourcesBuilder<K, V> {
        ResourcesBuilder::new(runtime)
    }

    fn new(options: ResourcesBuilder<K, V>) -> Result<Self> {
        let book = Book {
            clock: 0,
            slots: BTreeMap::new(),
            all: None,
            queued: BTreeSet::new(),
            is_sending: false,
            overtaken: BTreeSet::new(),
            outdated: BTreeSet::new(),
        };
        Ok(Self(Arc::new(Shared {
            tokio: tokio::runtime::Handle::current(),
            values: Store::new_in(&options.runtime, BTreeMap::new())?,
            revisions: Store::new_in(&options.runtime, BTreeMap::new())?,
            all_revision: options.runtime.signal(0),
            book: Mutex::new(book),
            options,
        })))
    }

    /// How the resource stands, after asking for it if it is not fresh. The read is tracked, so an
    /// effect that calls this keeps the resource fresh.
    pub fn entry(&self, id: impl AsKey<K>) -> Entry<V> {
        let id = id.__to_key();
        self.0.revisions.read(|revisions| {
            revisions.get(&id);
            let outcome = self.0.with_slot(&id, |slot| slot.outcome());
            entry_of(outcome, self.0.value(&id))
        })
    }

    /// The same for all of them, by id.
    pub fn all(&self) -> Entry<Vec<V>> {
        self.0.values.read(|_| {
            self.0.all_revision.get();
            let outcome = self.0.with_slot_of_all(|slot| slot.outcome());
            let values = self.0.all_values();
            let has_values = outcome.is_some() || !values.is_empty();
            entry_of(outcome, has_values.then_some(values))
        })
    }

    /// The resource, once it is fresh.
    pub async fn get(&self, id: impl AsKey<K>) -> Result<V> {
        let id = id.__to_key();
        self.0.values.try_read(|_| self.0.with_slot(&id, Slot::wait))?.await?;
        self.0.value(&id).ok_or_else(not_found)
    }

    /// Several, in the order asked for. It fails if any does.
    pub async fn get_many(&self, ids: impl IntoIterator<Item: AsKey<K>>) -> Result<Vec<V>> {
        try_join_all(ids.into_iter().map(|id| self.get(id.__to_key()))).await
    }

    /// All of them, by id. What the source no longer has is dropped.
    pub async fn get_all(&self) -> Result<Vec<V>> {
        self.0.values.try_read(|_| self.0.with_slot_of_all(Slot::wait))?.await?;
        Ok(self.0.all_values())
    }

    /// Puts in a fresh value. A response that is on its way does not replace it.
    ///
    /// # Errors
    ///
    /// If it fails a check.
    pub fn insert(&self, id: impl AsKey<K>, value: V) -> Result<()> {
        let id = id.__to_key();
        self.0.options.runtime.batch(|| {
            self.0.put(&id, value)?;
            self.0.overtake(&id);
            self.0.settle(vec![(id, Ok(()))]);
            Ok(())
        })
    }

    /// Makes it stale. It is fetched again when it is next asked for, and at once if it is being
    /// waited for.
    pub fn invalidate(&self, id: impl AsKey<K>) {
        self.0.options.runtime.batch(|| self.0.invalidate(&id.__to_key()));
    }

    /// Makes them all stale.
    pub fn invalidate_all(&self) {
        self.0.options.runtime.batch(|| {
            let ids: Vec<_> = self.0.book.lock().slots.keys().cloned().collect();
            ids.iter().for_each(|id| self.0.invalidate(id));
            self.0.invalidate_list();
        });
    }

    /// Drops it. Nothing else does, so a store with no end of ids needs this.
    pub fn remove(&self, id: impl AsKey<K>) -> Result<()> {
        let id = id.__to_key();
        self.0.options.runtime.batch(|| {
            self.0.values.edit(|values| values.remove(&id))?;
            self.0.overtake(&id);
            self.0.invalidate(&id);
            Ok(())
        })
    }

    /// The values, fresh or stale, as live nodes to read, watch and take handles to. A new value
    /// changes its node in place. Two values may hold models with one id.
    pub fn store(&self) -> &Store<BTreeMap<K, V>> {
        &self.0.values
    }
}

fn entry_of<V>(outcome: Option<Result<()>>, value: Option<V>) -> Entry<V> {
    match outcome {
        None => Entry::Pending(value),
        Some(outcome) => outcome
            .and_then(|()| value.ok_or_else(not_found))
            .map_or_else(Entry::Failed, Entry::Ready),
    }
}

impl<K, V> Clone for Resources<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> fmt::Debug for Resources<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resources").finish_non_exhaustive()
    }
}
