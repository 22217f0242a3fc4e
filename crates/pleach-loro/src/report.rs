//! Reporting the bytes of each change. Loro 1.17.1 has no callback for imported ones, so what is
//! new since the last report is exported.

use std::sync::Arc;

use loro::{ExportMode, Frontiers, LoroDoc, Subscription, VersionVector};
use parking_lot::Mutex;
use pleach::__binding::Inbox;
use pleach::{Origin, Result};

use crate::error::refused;

pub(crate) struct Reporter {
    inbox: Inbox,
    reported: Mutex<Reported>,
    /// The updates that Loro has encoded for local commits. It is `Some` only during a commit of
    /// ours.
    local_updates: Arc<Mutex<Option<Vec<Vec<u8>>>>>,
    /// This fills `local_updates`. It is made on first need, since Loro encodes every commit from
    /// then on.
    local_update_subscription: Mutex<Option<Subscription>>,
}

struct Reported {
    version: VersionVector,
    heads: Frontiers,
}

impl Reporter {
    pub fn new(doc: &LoroDoc, inbox: Inbox) -> Self {
        let reported = Reported { heads: doc.oplog_frontiers(), version: doc.oplog_vv() };
        Self {
            inbox,
            reported: Mutex::new(reported),
            local_updates: Arc::default(),
            local_update_subscription: Mutex::default(),
        }
    }

    /// Reports all that is new as one update, if anyone listens.
    pub fn report(&self, doc: &LoroDoc, origin: Origin) -> Result<()> {
        // The heads are read before the version, so that a change between the two is looked for
        // next time.
        let heads = doc.oplog_frontiers();
        let mut reported = self.reported.lock();
        if reported.heads == heads {
            return Ok(());
        }
        let now = doc.oplog_vv();
        let before = std::mem::replace(&mut reported.version, now.clone());
        reported.heads = heads;
        drop(reported);
        if before != now && self.inbox.wants_updates() {
            let update = doc.export(ExportMode::updates(&before)).map_err(refused)?;
            self.inbox.push_update(update, origin);
        }
        Ok(())
    }

    /// Runs `commit`. If that is all that is new, it is reported with Loro's own encoding of it,
    /// which costs less than an export.
    pub fn commit_and_report(&self, doc: &LoroDoc, commit: impl FnOnce()) {
        if !self.inbox.wants_updates() {
            commit();
            return;
        }
        let Some(update) = self.capture_update(doc, commit) else { return };
        let heads = doc.oplog_frontiers();
        let Some(last) = heads.as_single() else { return };
        let mut reported = self.reported.lock();
        let before = reported.version.insert(last.peer, last.counter + 1).unwrap_or(0);
        if last.peer == doc.peer_id() && doc.oplog_vv() == reported.version {
            reported.heads = heads;
            self.inbox.push_update(update, Origin::Local);
        } else {
            reported.version.insert(last.peer, before);
        }
    }

    /// Runs `commit`, and returns the update that Loro encoded for it if there was exactly one.
    fn capture_update(&self, doc: &LoroDoc, commit: impl FnOnce()) -> Option<Vec<u8>> {
        self.local_update_subscription.lock().get_or_insert_with(|| {
            let local_updates = self.local_updates.clone();
            doc.subscribe_local_update(Box::new(move |update| {
                if let Some(updates) = &mut *local_updates.lock() {
                    updates.push(update.clone());
                }
                // Returning true keeps the subscription.
                true
            }))
        });
        *self.local_updates.lock() = Some(Vec::new());
        commit();
        let mut updates = self.local_updates.lock().take()?;
        if updates.len() == 1 { updates.pop() } else { None }
    }
}
