//! Models by id, fetched when they are asked for.

mod builder;
mod fetching;
mod freshness;
mod slots;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use builder::ResourcesBuilder;
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use pleach::{
    AsKey, Error, ErrorKind, MapKey, Model, Patch, Path, Result, Runtime, Signal, Snapshot, Store,
};

use self::slots::{Slot, Slots};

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

/// The state of one resource. No other state will be added.
#[derive(Debug, Clone)]
pub enum Entry<V> {
    /// The resource is being fetched. This has the value that has gone stale, if there is one.
    Pending(Option<V>),
    /// The resource is fresh.
    Ready(V),
    /// The fetch failed. The source's own error is the `cause`.
    Failed(Error),
}

struct Shared<K, V> {
    options: ResourcesBuilder<K, V>,
    tokio: tokio::runtime::Handle,
    values: Store<BTreeMap<K, V>>,
    /// Readers of an entry track its revision, which changes when it settles or goes stale. The slots
    /// cannot be tracked themselves, since a read changes them where no signal may be written.
    revisions: Store<BTreeMap<K, u64>>,
    /// The revision of the list of all resources.
    all_revision: Signal<u64>,
    /// This is locked only under the runtime's lock.
    slots: Mutex<Slots<K>>,
}

impl<V> Entry<V> {
    /// `outcome` is `None` while the fetch is pending.
    fn new(outcome: Option<Result<()>>, value: Option<V>) -> Self {
        match (outcome, value) {
            (None, stale) => Self::Pending(stale),
            (Some(Ok(())), Some(value)) => Self::Ready(value),
            (Some(Ok(())), None) => Self::Failed(not_found()),
            (Some(Err(error)), _) => Self::Failed(error),
        }
    }

    /// The value, fresh or stale.
    pub fn value(self) -> Option<V> {
        match self {
            Self::Pending(stale) => stale,
            Self::Ready(value) => Some(value),
            Self::Failed(_) => None,
        }
    }
}

fn not_found() -> Error {
    Error::new(ErrorKind::NotFound, "there is no such resource")
}

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Resources<K, V> {
    /// Starts to set up a resource store. Its state is on `runtime`, which should be that of the store
    /// whose effects read it.
    pub fn builder(runtime: &Runtime) -> ResourcesBuilder<K, V> {
        ResourcesBuilder::new(runtime)
    }

    fn new(options: ResourcesBuilder<K, V>) -> Result<Self> {
        Ok(Self(Arc::new(Shared {
            tokio: tokio::runtime::Handle::current(),
            values: Store::new_in(&options.runtime, BTreeMap::new())?,
            revisions: Store::new_in(&options.runtime, BTreeMap::new())?,
            all_revision: options.runtime.signal(0),
            slots: Mutex::new(Slots::new()),
            options,
        })))
    }

    /// Gives the resource's state, and requests it if it is not fresh. The read is tracked, so an
    /// effect that calls this keeps the resource fresh.
    pub fn entry(&self, id: impl AsKey<K>) -> Entry<V> {
        let id = id.__to_key();
        self.0.revisions.read(|revisions| {
            revisions.get(&id);
            let outcome = self.0.with_slot(&id, |slot| slot.outcome());
            Entry::new(outcome, self.0.value(&id))
        })
    }

    /// Does what [`entry`](Self::entry) does, for the list of all resources in the order of their ids.
    pub fn all(&self) -> Entry<Vec<V>> {
        self.0.values.read(|_| {
            self.0.all_revision.get();
            let outcome = self.0.with_slot_of_all(|slot| slot.outcome());
            let values = self.0.all_values();
            let has_values = outcome.is_some() || !values.is_empty();
            Entry::new(outcome, has_values.then_some(values))
        })
    }

    /// Gives the resource, once it is fresh.
    pub async fn get(&self, id: impl AsKey<K>) -> Result<V> {
        let id = id.__to_key();
        let settled = self.0.values.try_read(|_| self.0.with_slot(&id, Slot::wait))?;
        settled.await?;
        self.0.value(&id).ok_or_else(not_found)
    }

    /// Gives several resources, in the order of `ids`. It fails if any of them fails.
    pub async fn get_many(&self, ids: impl IntoIterator<Item: AsKey<K>>) -> Result<Vec<V>> {
        try_join_all(ids.into_iter().map(|id| self.get(id.__to_key()))).await
    }

    /// Gives all the resources, in the order of their ids. Those that the source no longer has are
    /// removed.
    pub async fn get_all(&self) -> Result<Vec<V>> {
        let settled = self.0.values.try_read(|_| self.0.with_slot_of_all(Slot::wait))?;
        settled.await?;
        Ok(self.0.all_values())
    }

    /// Stores a fresh value. A response that is on its way does not replace it.
    ///
    /// # Errors
    ///
    /// If the value fails a check.
    pub fn insert(&self, id: impl AsKey<K>, value: V) -> Result<()> {
        let id = id.__to_key();
        self.0.options.runtime.batch(|| {
            self.0.put(&id, value)?;
            self.0.protect_from_fetch_all(&id);
            self.0.settle([(id, Ok(()))]);
            Ok(())
        })
    }

    /// Makes a resource stale. It is fetched again when it is next asked for, or at once if it is
    /// being waited for.
    pub fn invalidate(&self, id: impl AsKey<K>) {
        self.0.options.runtime.batch(|| self.0.invalidate(&id.__to_key()));
    }

    /// Makes every resource stale.
    pub fn invalidate_all(&self) {
        self.0.options.runtime.batch(|| {
            let ids: Vec<_> = self.0.slots.lock().by_id.keys().cloned().collect();
            for id in &ids {
                self.0.invalidate(id);
            }
            self.0.invalidate_list();
        });
    }

    /// Removes a resource. Stale values are never evicted, so a store that keeps meeting new ids
    /// needs this to bound its memory.
    pub fn remove(&self, id: impl AsKey<K>) -> Result<()> {
        let id = id.__to_key();
        self.0.options.runtime.batch(|| {
            self.0.values.edit(|values| values.remove(&id))?;
            self.0.protect_from_fetch_all(&id);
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

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Shared<K, V> {
    fn value(&self, id: &K) -> Option<V> {
        self.values.read(|values| values.get_value(id))
    }

    fn all_values(&self) -> Vec<V> {
        self.values.get().into_values().collect()
    }

    /// Stores a value with a patch, which changes the node in place, so that handles to it last.
    fn put(&self, id: &K, value: V) -> Result<()> {
        let value = Snapshot::from_value(&value)?.at("").ok_or_else(not_found)?;
        let path = Path::root().join(pleach::AsKey::<K>::__key(id));
        pleach::__private::apply_patches_repeating_ids(&self.values, &[Patch::Add { path, value }])
    }

    /// Calls `then` under the runtime's lock after `delay`, unless the store has been dropped.
    fn run_after(
        self: &Arc<Self>,
        delay: Duration,
        then: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        let weak = Arc::downgrade(self);
        self.tokio.spawn(async move {
            tokio::time::sleep(delay).await;
            if let Some(shared) = weak.upgrade() {
                shared.options.runtime.batch(|| then(&shared));
            }
        });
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
