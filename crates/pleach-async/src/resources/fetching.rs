//! Sending requests to the source in batches, and storing its responses.
//!
//! Everything here but the waits happens under the runtime's lock.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach::{Error, ErrorKind, MapKey, Model, Result};

use super::slots::{Slot, Slots};
use super::{Shared, not_found};
use crate::error::catch_failure;

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Shared<K, V> {
    /// Calls `then` with the slot of `id`. If there is none, the resource is requested first.
    pub(super) fn with_slot<R>(self: &Arc<Self>, id: &K, then: impl FnOnce(&mut Slot) -> R) -> R {
        let mut slots = self.slots.lock();
        if !slots.by_id.contains_key(id) {
            self.queue(&mut slots, id);
        }
        let now = slots.tick();
        then(slots.by_id.entry(id.clone()).or_insert_with(|| Slot::pending(now)))
    }

    /// Calls `then` with the slot of the list. If there is none, the list is requested first.
    pub(super) fn with_slot_of_all<R>(self: &Arc<Self>, then: impl FnOnce(&mut Slot) -> R) -> R {
        let mut slots = self.slots.lock();
        let now = slots.tick();
        let slot = slots.all.get_or_insert_with(|| {
            self.start_fetch_all(now);
            Slot::pending(now)
        });
        then(slot)
    }

    pub(super) fn queue(self: &Arc<Self>, slots: &mut Slots<K>, id: &K) {
        slots.queued.insert(id.clone());
        self.schedule_batch(slots);
    }

    fn schedule_batch(self: &Arc<Self>, slots: &mut Slots<K>) {
        if slots.queued.is_empty() || slots.is_batch_scheduled {
            return;
        }
        slots.is_batch_scheduled = true;
        self.run_after(self.options.batch_window, Self::send_batch);
    }

    fn send_batch(self: &Arc<Self>) {
        let mut slots = self.slots.lock();
        slots.is_batch_scheduled = false;
        // The list may have the queued resources. Its response schedules a batch for the rest.
        if slots.is_fetching_all() {
            return;
        }
        if !self.options.can_fetch_by_id() {
            drop(slots);
            self.invalidate_list();
            self.with_slot_of_all(|_| {});
            return;
        }
        let ids = Vec::from_iter(std::mem::take(&mut slots.queued));
        let now = slots.tick();
        let batch_size = if self.options.many.is_some() { self.options.max_batch_size } else { 1 };
        for batch in ids.chunks(batch_size) {
            self.tokio.spawn(self.clone().fetch(batch.to_vec(), now));
        }
    }

    async fn fetch(self: Arc<Self>, ids: Vec<K>, requested_at: u64) {
        let mut response = catch_failure(self.request(&ids)).await;
        self.options.runtime.batch(|| {
            let mut outcomes = Vec::new();
            for id in ids {
                if !self.is_waiting_for(&id, requested_at) {
                    continue;
                }
                let outcome = match &mut response {
                    Ok(found) => {
                        let stored = self.store_response(&id, found.remove(&id));
                        self.protect_from_fetch_all(&id);
                        stored
                    }
                    Err(error) => Err(error.clone()),
                };
                outcomes.push((id, outcome));
            }
            self.settle(outcomes);
        });
    }

    async fn request(&self, ids: &[K]) -> Result<BTreeMap<K, V>> {
        let mut found = BTreeMap::new();
        if let Some(fetch_one) = &self.options.one
            && let [id] = ids
        {
            if let Some(value) = fetch_one(id.clone()).await? {
                found.insert(id.clone(), value);
            }
        } else if let Some(fetch_many) = &self.options.many {
            found.extend(fetch_many(ids.to_vec()).await?);
        }
        Ok(found)
    }

    /// Whether `id` is pending, and has not been invalidated since the request was sent.
    fn is_waiting_for(&self, id: &K, requested_at: u64) -> bool {
        let slots = self.slots.lock();
        slots.by_id.get(id).is_some_and(|slot| slot.is_pending() && slot.since < requested_at)
    }

    /// Stores the value that the source has for `id`, or removes the old one if it has none.
    fn store_response(&self, id: &K, value: Option<V>) -> Result<()> {
        let Some(value) = value else {
            self.values.edit(|values| values.remove(id))?;
            return Err(not_found());
        };
        self.put(id, value)
    }

    pub(super) fn start_fetch_all(self: &Arc<Self>, now: u64) {
        let shared = self.clone();
        self.tokio.spawn(async move {
            let response = catch_failure(shared.request_all()).await;
            shared.options.runtime.batch(|| shared.receive_all(response, now));
        });
    }

    async fn request_all(&self) -> Result<Vec<(K, V)>> {
        let Some(fetch_all) = &self.options.all else {
            return Err(Error::new(ErrorKind::Misuse, "the resource store has no `fetch_all`"));
        };
        fetch_all(()).await
    }

    fn receive_all(self: &Arc<Self>, response: Result<Vec<(K, V)>>, requested_at: u64) {
        let mut slots = self.slots.lock();
        if !slots.all_is_unchanged_since(requested_at) {
            return;
        }
        let changed = std::mem::take(&mut slots.changed_during_fetch_all);
        let invalidated = std::mem::take(&mut slots.invalidated_during_fetch_all);
        // With no other way to fetch, this response is also the answer for the queued ids.
        let mut queued = Vec::new();
        if !self.options.can_fetch_by_id() {
            queued.extend(slots.queued.difference(&changed).cloned());
        }
        drop(slots);

        let mut outcomes = BTreeMap::new();
        let list_outcome = match response {
            Ok(found) => {
                outcomes = self.store_all(found, &changed);
                Ok(())
            }
            Err(error) => Err(error),
        };
        for id in queued {
            outcomes.entry(id).or_insert_with(|| match &list_outcome {
                Ok(()) => Err(not_found()),
                Err(error) => Err(error.clone()),
            });
        }
        outcomes.retain(|id, _| !invalidated.contains(id));
        self.settle(outcomes);

        let mut slots = self.slots.lock();
        let now = slots.tick();
        self.expire_list_later(&list_outcome, now);
        if let Some(all) = &mut slots.all {
            all.settle(now, list_outcome);
        }
        self.schedule_batch(&mut slots);
        drop(slots);
        self.all_revision.set(now);
    }

    /// Makes the values equal to those `found`, but for the `changed` ids.
    fn store_all(&self, found: Vec<(K, V)>, changed: &BTreeSet<K>) -> BTreeMap<K, Result<()>> {
        let mut gone: BTreeSet<_> =
            self.values.read(|values| values.keys().filter(|id| !changed.contains(id)).collect());
        for (id, _) in &found {
            gone.remove(id);
        }
        let mut outcomes = BTreeMap::new();
        for id in gone {
            let outcome = self.store_response(&id, None);
            outcomes.insert(id, outcome);
        }
        for (id, value) in found {
            if !changed.contains(&id) {
                let outcome = self.put(&id, value);
                outcomes.insert(id, outcome);
            }
        }
        outcomes
    }

    /// Keeps a list that is being fetched, and may be older, from replacing the value of `id`.
    pub(super) fn protect_from_fetch_all(&self, id: &K) {
        let mut slots = self.slots.lock();
        if slots.is_fetching_all() {
            slots.changed_during_fetch_all.insert(id.clone());
        }
    }
}
