//! Reporting the bytes of each change. Loro has no callback for imported ones, so what is new since
//! the last report is exported.

use std::sync::Arc;

use loro::{ExportMode, Frontiers, LoroDoc, Subscription, VersionVector};
use parking_lot::Mutex;
use pleach::__binding::Inbox;
use pleach::{Origin, Result};

use crate::values::refused;

pub(crate) struct Reporter {
    inbox: Inbox,
    reported: Mutex<Reported>,
    /// What Loro has encoded for local commits, while one of ours is being made.
    caught: Arc<Mutex<Option<Vec<Vec<u8>>>>>,
    /// Made on first need, since Loro encodes every commit from then on.
    catcher: Mutex<Option<Subscription>>,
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
            caught: Arc::default(),
            catcher: Mutex::default(),
        }
    }

    /// Reports all that is new as one update, if anyone listens.
    pub fn report(&self, doc: &LoroDoc, origin: Origin) -> Result<()> {
        // Read before the version, so that a change between the two is looked for next time.
        let heads = doc.oplog_frontiers();
        let mut reported = self.reported.lock();
        if reported.heads == heads {
            return Ok(());
        }
        let now = doc.oplog_vv();
        let before =
            std::mem::replace(&mut *reported, Reported { version: now.clone(), heads }).version;
        drop(reported);
        if before != now && self.inbox.wants_updates() {
            self.inbox
                .push_update(doc.export(ExportMode::updates(&before)).map_err(refused)?, origin);
        }
        Ok(())
    }

    /// Runs `commit`. If that is all that is new, it is reported with Loro's own encoding of it,
    /// which costs less than an export.
    pub fn committing(&self, doc: &LoroDoc, commit: impl FnOnce()) {
        if !self.inbox.wants_updates() {
            return commit();
        }
        self.catcher.lock().get_or_insert_with(|| {
            let caught = self.caught.clone();
            doc.subscribe_local_update(Box::new(move |update| {
                caught.lock().iter_mut().for_each(|caught| caught.push(update.clone()));
                true
            }))
        });
        *self.caught.lock() = Some(Vec::new());
        commit();
        let caught = self.caught.lock().take();
        let heads = doc.oplog_frontiers();
        let (Some(Ok([update])), Some(last)) = (caught.map(<[_; 1]>::try_from), heads.as_single())
        else {
            return;
        };
        let mut reported = self.reported.lock();
        let before = reported.version.insert(last.peer, last.counter + 1).unwrap_or(0);
        if last.peer == doc.peer_id() && doc.oplog_vv() == reported.version {
            reported.heads = heads;
            self.inbox.push_update(update, Origin::Local);
        } else {
            reported.version.insert(last.peer, before);
        }
    }
}
