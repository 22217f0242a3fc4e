//! Making resources fresh, and stale again by a timer or on request.
//!
//! Everything here but the waits happens under the runtime's lock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use pleach::{MapKey, Model, Result};

use super::Shared;
use super::slots::Slot;

impl<K: MapKey + Clone + Send + Sync, V: Model + Send> Shared<K, V> {
    /// Records the outcomes, wakes those who wait for them, and starts their expiry timers.
    pub(super) fn settle(self: &Arc<Self>, outcomes: impl IntoIterator<Item = (K, Result<()>)>) {
        let now = self.slots.lock().tick();
        let mut ids_by_ttl = BTreeMap::<Duration, Vec<K>>::new();
        for (id, outcome) in outcomes {
            if let Some(ttl) = self.ttl_of(&outcome) {
                ids_by_ttl.entry(ttl).or_default().push(id.clone());
            }
            let mut slots = self.slots.lock();
            slots.queued.remove(&id);
            let slot = slots.by_id.entry(id.clone()).or_insert_with(|| Slot::pending(now));
            slot.settle(now, outcome);
            drop(slots);
            let bump_revision = || self.revisions.edit(|revisions| revisions.insert(id, now));
            self.options.runtime.run_reporting(bump_revision);
        }
        for (ttl, ids) in ids_by_ttl {
            self.run_after(ttl, move |shared| shared.expire_if_unchanged(&ids, now));
        }
    }

    pub(super) fn expire_list_later(self: &Arc<Self>, outcome: &Result<()>, settled_at: u64) {
        let Some(ttl) = self.ttl_of(outcome) else { return };
        self.run_after(ttl, move |shared| {
            let is_unchanged = shared.slots.lock().all_is_unchanged_since(settled_at);
            if is_unchanged {
                shared.invalidate_list();
            }
        });
    }

    fn ttl_of(&self, outcome: &Result<()>) -> Option<Duration> {
        match outcome {
            Ok(()) => self.options.value_ttl,
            Err(_) => Some(self.options.failure_ttl),
        }
    }

    fn expire_if_unchanged(&self, ids: &[K], settled_at: u64) {
        for id in ids {
            let since = self.slots.lock().by_id.get(id).map(|slot| slot.since);
            if since == Some(settled_at) {
                self.expire(id);
            }
        }
    }

    fn expire(&self, id: &K) {
        self.slots.lock().by_id.remove(id);
        let remove_revision = || self.revisions.edit(|revisions| revisions.remove(id));
        self.options.runtime.run_reporting(remove_revision);
    }

    pub(super) fn invalidate(self: &Arc<Self>, id: &K) {
        let mut slots = self.slots.lock();
        if slots.is_fetching_all() {
            slots.invalidated_during_fetch_all.insert(id.clone());
        }
        let now = slots.tick();
        // A pending slot has waiters, so it stays and the request is made again.
        if let Some(slot) = slots.by_id.get_mut(id)
            && slot.is_pending()
        {
            slot.since = now;
            self.queue(&mut slots, id);
            return;
        }
        drop(slots);
        self.expire(id);
    }

    pub(super) fn invalidate_list(self: &Arc<Self>) {
        let mut slots = self.slots.lock();
        let now = slots.tick();
        slots.changed_during_fetch_all.clear();
        slots.invalidated_during_fetch_all.clear();
        match &mut slots.all {
            Some(all) if all.is_pending() => {
                all.since = now;
                self.start_fetch_all(now);
            }
            _ => slots.all = None,
        }
        drop(slots);
        self.all_revision.set(now);
    }
}
