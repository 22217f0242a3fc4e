//! Telling other servers that a document has changed, and hearing it from them.
//!
//! NOTIFY takes a global lock at commit, is small and is not replayed. So it is only a wake-up, sent
//! for many documents at once after their writes, and everything is also looked at on a timer.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::AsyncMessage;
use xxhash_rust::xxh3::xxh3_64;

use super::connect::{Connected, connect};
use super::{Database, Settings};
use crate::sharing::{News, PresenceEntry, Watch};
use crate::{DocumentId, Result};

const POLL_EVERY: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// 18 bytes each, of the 8,000 that a payload may have.
const WORDS_PER_PAYLOAD: usize = 400;
const EVERYTHING: News = News { updates: true, presence: true };

pub(crate) struct Board {
    /// Starts our own payloads, which we need not act on.
    signature: String,
    watches: Mutex<HashMap<u64, Vec<Weak<Watch>>>>,
    outgoing: Mutex<Outgoing>,
    posted: Notify,
}

#[derive(Default)]
struct Outgoing {
    /// `u` for updates or `p` for presence, and a document's hash.
    words: BTreeSet<(char, u64)>,
    presence: HashMap<(DocumentId, String), PresenceEntry>,
}

fn hash(document: &DocumentId) -> u64 {
    xxh3_64(format!("{}/{}", document.engine(), document.name()).as_bytes())
}

impl Board {
    pub(super) fn new() -> Self {
        let signature = format!("{:016x}", fastrand::u64(..));
        Self {
            signature,
            watches: Mutex::default(),
            outgoing: Mutex::default(),
            posted: Notify::new(),
        }
    }

    pub fn watch(&self, document: &DocumentId) -> Arc<Watch> {
        let watch = Arc::default();
        self.watches.lock().entry(hash(document)).or_default().push(Arc::downgrade(&watch));
        watch
    }

    pub(super) fn post_updates(&self, document: &DocumentId) {
        self.outgoing.lock().words.insert(('u', hash(document)));
        self.posted.notify_one();
    }

    pub fn post_presence(&self, document: &DocumentId, entries: &[PresenceEntry]) {
        let mut outgoing = self.outgoing.lock();
        outgoing.words.insert(('p', hash(document)));
        outgoing.presence.extend(
            entries.iter().map(|entry| ((document.clone(), entry.key.clone()), entry.clone())),
        );
        self.posted.notify_one();
    }

    pub(super) async fn announce(self: Arc<Self>, database: Database) {
        loop {
            self.posted.notified().await;
            let outgoing = std::mem::take(&mut *self.outgoing.lock());
            // What is lost here is made up for by the others' timers, and by renewals of presence.
            if let Err(error) = self.send(&database, outgoing).await {
                tracing::debug!(%error, "other servers could not be notified");
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    async fn send(
        &self,
        database: &Database,
        Outgoing { words, presence }: Outgoing,
    ) -> Result<()> {
        if !presence.is_empty() {
            let share = "INSERT INTO pleach_presence AS old
                SELECT *, now() + interval '30 seconds' FROM unnest($1::text[], $2::text[], $3::bytea[], $4::bigint[], $5::bytea[])
                ORDER BY 1, 2, 3
                ON CONFLICT (engine, name, participant) DO UPDATE SET clock = excluded.clock, state = excluded.state, expires = excluded.expires
                WHERE old.expires <= now() OR old.clock < excluded.clock OR (old.clock = excluded.clock AND excluded.state IS NULL)";
            let (engines, names, participants, clocks, states): (
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
            ) = (presence.iter())
                .map(|((document, key), entry)| {
                    (
                        document.engine().as_str(),
                        document.name(),
                        key.as_bytes(),
                        entry.clock.cast_signed(),
                        entry.state.as_deref(),
                    )
                })
                .collect();
            database.query(share, &[&engines, &names, &participants, &clocks, &states]).await?;
        }
        let words: Vec<_> =
            words.into_iter().map(|(what, hash)| format!(" {what}{hash:016x}")).collect();
        for words in words.chunks(WORDS_PER_PAYLOAD) {
            // Nothing is lost with it, so it need not wait for the disk.
            let notify =
                "SELECT set_config('synchronous_commit', 'off', true), pg_notify('pleach', $1)";
            database.query(notify, &[&format!("{}{}", self.signature, words.concat())]).await?;
        }
        Ok(())
    }

    pub(super) async fn listen(self: Arc<Self>, settings: Arc<Settings>) {
        loop {
            if let Err(error) = self.listen_once(&settings).await {
                tracing::debug!(%error, "not listening for other servers");
            }
            tokio::time::sleep(RETRY_AFTER).await;
        }
    }

    async fn listen_once(&self, settings: &Settings) -> Result<()> {
        let Connected { client, mut connection, .. } = connect(settings).await?;
        let mut messages =
            futures_util::stream::poll_fn(|context| connection.poll_message(context));
        let hear = async {
            while let Some(message) = messages.next().await.transpose()? {
                if let AsyncMessage::Notification(notification) = message {
                    self.hear(notification.payload());
                }
            }
            Ok(())
        };
        let start = async {
            client.batch_execute("LISTEN pleach").await?;
            // Only now, so that nothing falls between the read and the first notification.
            self.wake_all();
            std::future::pending().await
        };
        tokio::select! {
            ended = hear => ended,
            failed = start => failed,
        }
    }

    fn hear(&self, payload: &str) {
        let watches = self.watches.lock();
        for word in payload.split(' ').skip(1).filter(|_| !payload.starts_with(&self.signature)) {
            let Some((what, Ok(hash))) =
                word.split_at_checked(1).map(|(what, hash)| (what, u64::from_str_radix(hash, 16)))
            else {
                continue;
            };
            let news = News { updates: what == "u", presence: what == "p" };
            watches
                .get(&hash)
                .into_iter()
                .flatten()
                .filter_map(Weak::upgrade)
                .for_each(|watch| watch.wake(news));
        }
    }

    pub(super) async fn poll(self: Arc<Self>, database: Database) {
        loop {
            tokio::time::sleep(POLL_EVERY).await;
            self.wake_all();
            let expire = "DELETE FROM pleach_presence WHERE ctid IN (SELECT ctid FROM pleach_presence WHERE expires <= now() FOR UPDATE SKIP LOCKED)";
            let _ = database.query(expire, &[]).await;
        }
    }

    fn wake_all(&self) {
        self.watches.lock().retain(|_, watches| {
            watches.retain(|watch| watch.upgrade().map(|watch| watch.wake(EVERYTHING)).is_some());
            !watches.is_empty()
        });
    }
}
