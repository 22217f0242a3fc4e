//! Telling other servers that a document has changed, and learning of their changes.
//!
//! NOTIFY takes a global lock at commit, has a small payload and is not replayed. So it is only a
//! wake-up, sent for many documents at once after their writes. A timer also wakes every watch, in
//! case a notification was lost.
//!
//! A payload is the sender's id, followed by one space-separated entry for each change. An entry is
//! a letter for what changed, and the document's hash in hexadecimal.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::AsyncMessage;
use xxhash_rust::xxh3::xxh3_64;

use super::connect::{Connected, connect};
use super::{ConnectionPool, Settings, presence};
use crate::sharing::{ChangeWatch, PresenceEntry, RemoteChanges};
use crate::{DocumentId, Result};

const POLL_INTERVAL: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(500);
/// An entry takes 18 bytes, of the 8,000 that a payload may have.
const ENTRIES_PER_PAYLOAD: usize = 400;
const UPDATES_LETTER: &str = "u";
const PRESENCE_LETTER: &str = "p";

pub(crate) struct Notifier {
    /// This starts each of this server's payloads, so that it can ignore them.
    sender_id: String,
    /// The key is a document's hash.
    watches: Mutex<HashMap<u64, Vec<Weak<ChangeWatch>>>>,
    outgoing: Mutex<Outgoing>,
    has_outgoing: Notify,
}

/// What is waiting to be sent.
#[derive(Default)]
struct Outgoing {
    /// Each change is a letter and a document's hash.
    changes: BTreeSet<(&'static str, u64)>,
    presence: presence::Entries,
}

fn hash(document: &DocumentId) -> u64 {
    xxh3_64(format!("{}/{}", document.engine(), document.name()).as_bytes())
}

impl Notifier {
    pub(super) fn new() -> Self {
        Self {
            sender_id: format!("{:016x}", fastrand::u64(..)),
            watches: Mutex::default(),
            outgoing: Mutex::default(),
            has_outgoing: Notify::new(),
        }
    }

    pub fn watch(&self, document: &DocumentId) -> Arc<ChangeWatch> {
        let watch = Arc::default();
        self.watches.lock().entry(hash(document)).or_default().push(Arc::downgrade(&watch));
        watch
    }

    pub(super) fn announce_updates(&self, document: &DocumentId) {
        self.outgoing.lock().changes.insert((UPDATES_LETTER, hash(document)));
        self.has_outgoing.notify_one();
    }

    pub fn share_presence(&self, document: &DocumentId, entries: &[PresenceEntry]) {
        let mut outgoing = self.outgoing.lock();
        outgoing.changes.insert((PRESENCE_LETTER, hash(document)));
        for entry in entries {
            outgoing.presence.insert((document.clone(), entry.key.clone()), entry.clone());
        }
        self.has_outgoing.notify_one();
    }

    pub(super) async fn keep_sending(self: Arc<Self>, pool: ConnectionPool) {
        loop {
            self.has_outgoing.notified().await;
            let outgoing = std::mem::take(&mut *self.outgoing.lock());
            // A failed send is not repeated. Other servers poll, and participants renew their presence.
            if let Err(error) = self.send(&pool, outgoing).await {
                tracing::debug!(%error, "other servers could not be notified");
                tokio::time::sleep(RETRY_DELAY).await;
            }
        }
    }

    async fn send(&self, pool: &ConnectionPool, outgoing: Outgoing) -> Result<()> {
        presence::write(pool, &outgoing.presence).await?;
        let changes = outgoing.changes.into_iter();
        let entries: Vec<_> =
            changes.map(|(letter, hash)| format!(" {letter}{hash:016x}")).collect();
        for entries in entries.chunks(ENTRIES_PER_PAYLOAD) {
            // A notification stores nothing, so its commit need not wait for the disk.
            let notify =
                "SELECT set_config('synchronous_commit', 'off', true), pg_notify('pleach', $1)";
            let payload = format!("{}{}", self.sender_id, entries.concat());
            pool.query(notify, &[&payload]).await?;
        }
        Ok(())
    }

    pub(super) async fn keep_listening(self: Arc<Self>, settings: Arc<Settings>) {
        loop {
            if let Err(error) = self.listen(&settings).await {
                tracing::debug!(%error, "not listening for other servers");
            }
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }

    /// Listens on a connection of its own, until that ends.
    async fn listen(&self, settings: &Settings) -> Result<()> {
        let Connected { client, mut connection, .. } = connect(settings).await?;
        let mut messages =
            futures_util::stream::poll_fn(|context| connection.poll_message(context));
        let receive = async {
            while let Some(message) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message? {
                    self.receive(notification.payload());
                }
            }
            Ok(())
        };
        let start = async {
            client.batch_execute("LISTEN pleach").await?;
            // Changes may have been missed until now. Any that follow the watchers' reads will be
            // notified, since the listening has begun.
            self.wake_all();
            std::future::pending().await
        };
        tokio::select! {
            ended = receive => ended,
            failed = start => failed,
        }
    }

    fn receive(&self, payload: &str) {
        if payload.starts_with(&self.sender_id) {
            return;
        }
        let watches = self.watches.lock();
        for entry in payload.split(' ').skip(1) {
            let Some((letter, hash)) = entry.split_at_checked(1) else { continue };
            let Ok(hash) = u64::from_str_radix(hash, 16) else { continue };
            let Some(watches) = watches.get(&hash) else { continue };
            let changes = RemoteChanges {
                updates: letter == UPDATES_LETTER,
                presence: letter == PRESENCE_LETTER,
            };
            for watch in watches.iter().filter_map(Weak::upgrade) {
                watch.wake(changes);
            }
        }
    }

    pub(super) async fn keep_polling(self: Arc<Self>, pool: ConnectionPool) {
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            self.wake_all();
            // Reads skip expired entries, so a failure here does no harm.
            let _ = presence::delete_expired(&pool).await;
        }
    }

    /// Wakes every watch, and forgets those that have been dropped.
    fn wake_all(&self) {
        self.watches.lock().retain(|_, watches| {
            watches.retain(|watch| watch.strong_count() > 0);
            for watch in watches.iter().filter_map(Weak::upgrade) {
                watch.wake(RemoteChanges { updates: true, presence: true });
            }
            !watches.is_empty()
        });
    }
}
