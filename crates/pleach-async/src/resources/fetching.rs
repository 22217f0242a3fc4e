//! Asking the source, taking its responses, and letting them go stale. All but the waits happen under
//! the runtime's lock.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use pleach::{Error, ErrorKind, MapKey, Model, Patch, Path, Result, Snapshot};

use super::{Book, Shared, Slot, State, not_found};
use crate::failure::caught;

impl<K> Book<K> {
    fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    fn is_fetching_all(&self) -> bool {
        self.all.as_ref().is_some_and(|all| all.outcome().is_none())
    }
}

impl Slot {
    fn pending(since: u64) -> Self {
        Self { since, state: State::Pending(Vec::new()) }
    }

    fn settle(&mut self, since: u64, outcome: Result<()>) {
        if let State::Pending(waiting) =
            std::mem::replace(self, Self { since, state: State::Settled(outcome.clone()) }).state
        {
            waiting.into_iter().for_each(|sender| drop(sender.send(outcome.clone())));
        }
    }
}

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Shared<K, V> {
    pub(super) fn value(&self, id: &K) -> Option<V> {
        self.values.read(|values| values.get_value(id))
    }

    pub(super) fn all_values(&self) -> Vec<V> {
        self.values.get().into_values().collect()
    }

    /// A patch changes the node in place, so that handles to it last.
    pub(super) fn put(&self, id: &K, value: V) -> Result<()> {
        let value = Snapshot::from_value(&value)?.at("").ok_or_else(not_found)?;
        let path = Path::root().join(pleach::AsKey::<K>::__key(id));
        pleach::__private::apply_patches_repeating_ids(&self.values, &[Patch::Add { path, value }])
    }

    /// Asks for the resource if it has no slot.
    pub(super) fn with_slot<R>(self: &Arc<Self>, id: &K, then: impl FnOnce(&mut Slot) -> R) -> R {
        let mut book = self.book.lock();
        if !book.slots.contains_key(id) {
            self.queue(&mut book, id);
        }
        let since = book.tick();
        then(book.slots.entry(id.clone()).or_insert_with(|| Slot::pending(since)))
    }

    pub(super) fn with_slot_of_all<R>(self: &Arc<Self>, then: impl FnOnce(&mut Slot) -> R) -> R {
        let mut book = self.book.lock();
        let since = book.tick();
        then(book.all.get_or_insert_with(|| {
            self.tokio.spawn(self.clone().fetch_all(since));
            Slot::pending(since)
        }))
    }

    fn queue(self: &Arc<Self>, book: &mut Book<K>, id: &K) {
        book.queued.insert(id.clone());
        self.send_soon(book);
    }

    fn send_soon(self: &Arc<Self>, book: &mut Book<K>) {
        if !book.queued.is_empty() && !std::mem::replace(&mut book.is_sending, true) {
            self.after(self.options.window, Self::send);
        }
    }

    fn after(self: &Arc<Self>, wait: Duration, then: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let weak = Arc::downgrade(self);
        self.tokio.spawn(async move {
            tokio::time::sleep(wait).await;
            weak.upgrade()
                .into_iter()
                .next()
                .map(|shared| shared.options.runtime.batch(|| then(&shared)))
        });
    }

    fn send(self: &Arc<Self>) {
        let mut book = self.book.lock();
        book.is_sending = false;
        if book.is_fetching_all() {
            return;
        }
        if self.options.one.is_none() && self.options.many.is_none() {
            drop(book);
            self.invalidate_list();
            return self.with_slot_of_all(|_| {});
        }
        let ids = Vec::from_iter(std::mem::take(&mut book.queued));
        let asked = book.tick();
        let largest = if self.options.many.is_some() { self.options.largest_batch } else { 1 };
        for batch in ids.chunks(largest) {
            self.tokio.spawn(self.clone().fetch(batch.to_vec(), asked));
        }
    }

    async fn fetch(self: Arc<Self>, ids: Vec<K>, asked: u64) {
        let response = caught(async {
            match (&self.options.one, &self.options.many, &ids[..]) {
                (Some(one), _, [id]) => {
                    Ok(Vec::from_iter(one(id.clone()).await?.map(|value| (id.clone(), value))))
                }
                (_, Some(many), _) => many(ids.clone()).await,
                _ => Ok(Vec::new()),
            }
        });
        let mut found = response.await.map(BTreeMap::from_iter);
        self.options.runtime.batch(|| {
            let is_current = |id: &K| {
                self.book
                    .lock()
                    .slots
                    .get(id)
                    .is_some_and(|slot| slot.since < asked && slot.outcome().is_none())
            };
            let take = |id: K| {
                let outcome = match found.as_mut().map(|found| found.remove(&id)) {
                    Ok(Some(value)) => self.put(&id, value),
                    Ok(None) => self.values.edit(|values| values.remove(&id)).and(Err(not_found())),
                    Err(error) => Err(error.clone()),
                };
                if found.is_ok() {
                    self.overtake(&id);
                }
                (id, outcome)
            };
            self.settle(ids.into_iter().filter(is_current).map(take).collect());
        });
    }

    async fn fetch_all(self: Arc<Self>, asked: u64) {
        let no_way = || Error::new(ErrorKind::Misuse, "the resource store has no `fetch_all`");
        let response =
            caught(async { self.options.all.as_ref().ok_or_else(no_way)?(()).await }).await;
        self.options.runtime.batch(|| {
            let mut book = self.book.lock();
            if book.all.as_ref().is_none_or(|all| all.since != asked) {
                return;
            }
            let overtaken = std::mem::take(&mut book.overtaken);
            let outdated = std::mem::take(&mut book.outdated);
            let has_no_other_way = self.options.one.is_none() && self.options.many.is_none();
            let waiting: Vec<_> =
                book.queued.difference(&overtaken).filter(|_| has_no_other_way).cloned().collect();
            drop(book);

            let taken = response.map(|found| self.take_all(found, &overtaken));
            let outcome = taken.as_ref().map(drop).map_err(Clone::clone);
            let mut settled = taken.unwrap_or_default();
            for id in waiting {
                settled.entry(id).or_insert_with(|| outcome.clone().and(Err(not_found())));
            }
            self.settle(settled.into_iter().filter(|(id, _)| !outdated.contains(id)).collect());

            let mut book = self.book.lock();
            let since = book.tick();
            if let Some(life) = self.life_of(&outcome) {
                self.after(life, move |shared| {
                    if shared.book.lock().all.as_ref().is_some_and(|all| all.since == since) {
                        shared.invalidate_list();
                    }
                });
            }
            book.all.iter_mut().for_each(|all| all.settle(since, outcome.clone()));
            self.send_soon(&mut book);
            drop(book);
            self.all_revision.set(since);
        });
    }

    fn take_all(&self, found: Vec<(K, V)>, overtaken: &BTreeSet<K>) -> BTreeMap<K, Result<()>> {
        let mut gone: BTreeSet<_> =
            self.values.read(|values| values.keys().filter(|id| !overtaken.contains(id)).collect());
        found.iter().for_each(|(id, _)| _ = gone.remove(id));
        let removed = gone.into_iter().map(|id| {
            (id.clone(), self.values.edit(|values| values.remove(id)).and(Err(not_found())))
        });
        let taken = found
            .into_iter()
            .filter(|(id, _)| !overtaken.contains(id))
            .map(|(id, value)| (id.clone(), self.put(&id, value)));
        removed.chain(taken).collect()
    }

    /// Keeps the response for all, which may be older, from touching this one.
    pub(super) fn overtake(&self, id: &K) {
        let mut book = self.book.lock();
        if book.is_fetching_all() {
            book.overtaken.insert(id.clone());
        }
    }

    fn life_of(&self, outcome: &Result<()>) -> Option<Duration> {
        if outcome.is_ok() { self.options.value_ttl } else { Some(self.options.failure_ttl) }
    }

    pub(super) fn settle(self: &Arc<Self>, outcomes: Vec<(K, Result<()>)>) {
        let since = self.book.lock().tick();
        let mut lives = BTreeMap::<_, Vec<K>>::new();
        for (id, outcome) in outcomes {
            lives.entry(self.life_of(&outcome)).or_default().push(id.clone());
            let mut book = self.book.lock();
            book.queued.remove(&id);
            book.slots
                .entry(id.clone())
                .or_insert_with(|| Slot::pending(since))
                .settle(since, outcome);
            drop(book);
            self.options
                .runtime
                .run_reporting(|| self.revisions.edit(|revisions| revisions.insert(id, since)));
        }
        for (life, ids) in lives.into_iter().filter_map(|(life, ids)| Some((life?, ids))) {
            self.after(life, move |shared| {
                let is_unchanged = |id: &&K| {
                    shared.book.lock().slots.get(id).is_some_and(|slot| slot.since == since)
                };
                ids.iter().filter(is_unchanged).for_each(|id| shared.expire(id));
            });
        }
    }

    fn expire(&self, id: &K) {
        self.book.lock().slots.remove(id);
        self.options
            .runtime
            .run_reporting(|| self.revisions.edit(|revisions| revisions.remove(id)));
    }

    pub(super) fn invalidate(self: &Arc<Self>, id: &K) {
        let mut book = self.book.lock();
        if book.is_fetching_all() {
            book.outdated.insert(id.clone());
        }
        let since = book.tick();
        match book.slots.get_mut(id).filter(|slot| slot.outcome().is_none()) {
            Some(pending) => {
                pending.since = since;
                self.queue(&mut book, id);
            }
            None => {
                drop(book);
                self.expire(id);
            }
        }
    }

    pub(super) fn invalidate_list(self: &Arc<Self>) {
        let mut book = self.book.lock();
        let since = book.tick();
        book.all.take_if(|all| all.outcome().is_some());
        book.overtaken.clear();
        book.outdated.clear();
        if let Some(pending) = &mut book.all {
            pending.since = since;
            self.tokio.spawn(self.clone().fetch_all(since));
        }
        drop(book);
        self.all_revision.set(since);
    }
}
