//! Who else has the document open, and what they say of themselves.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use pleach_storage::__sharing::PresenceEntry;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use crate::hub::{Hub, LinkId, Relay};
use crate::roster::PRESENCE_LIFETIME;
use crate::wire::{MAX_PRESENCE_BYTES, replace_lone_surrogates};
use crate::{Error, ErrorKind, Result};

/// Well within what a server passes on, since Loro's encoding can be longer than JSON.
const MAX_OWN_JSON_BYTES: usize = 32 * 1024;

/// What each participant says of itself, as a `P`: a name, say, or a cursor. From
/// [`Client::presence`](crate::Client::presence).
///
/// It is never stored. An entry goes when its client does, or after 30 seconds of silence, and
/// ours is renewed for as long as the client is open. JavaScript peers see it as Yjs awareness, or in
/// Loro's `EphemeralStore` under [`id`](Self::id).
pub struct Presence<P> {
    hub: Arc<Hub>,
    state: PhantomData<fn(P) -> P>,
}

impl<P: Serialize + DeserializeOwned> Presence<P> {
    pub(crate) fn new(hub: Arc<Hub>) -> Self {
        Self { hub, state: PhantomData }
    }

    /// What others know this client by, until it is closed.
    pub fn id(&self) -> String {
        self.hub.room.state.lock().own.key.clone()
    }

    /// Says `state` to the others.
    ///
    /// # Errors
    ///
    /// If it has no JSON form, or that is over 32 KiB or nested deeper than 128 levels.
    pub fn set(&self, state: &P) -> Result<()> {
        let invalid = |cause: &dyn fmt::Display| {
            Error::new(ErrorKind::Invalid, format!("this presence cannot be sent: {cause}"))
        };
        let json = serde_json::to_vec(state).map_err(|error| invalid(&error))?;
        let loro = crate::wire::loro::presence_from_json(&PresenceEntry {
            key: String::new(),
            clock: 0,
            state: Some(json.clone().into()),
        });
        if json.len() > MAX_OWN_JSON_BYTES
            || loro.state.is_none_or(|state| state.len() > MAX_PRESENCE_BYTES)
        {
            return Err(invalid(&"it is too large or too deep"));
        }
        self.hub.say(|_| (json != b"null").then(|| json.into()));
        Ok(())
    }

    /// Takes back what was said.
    pub fn clear(&self) {
        self.hub.say(|_| None);
    }

    /// The others by id, leaving out any whose state is not a `P`. The read is tracked.
    ///
    /// Half an emoji, which a JavaScript string can hold, reads as U+FFFD.
    pub fn others(&self) -> BTreeMap<String, P> {
        let others = self.hub.room.others.get();
        let parse = |state: &[u8]| serde_json::from_slice(&replace_lone_surrogates(state)).ok();
        others.iter().filter_map(|(id, state)| Some((id.clone(), parse(state)?))).collect()
    }
}

impl<P> Clone for Presence<P> {
    fn clone(&self) -> Self {
        Self { hub: self.hub.clone(), state: PhantomData }
    }
}

impl<P> fmt::Debug for Presence<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Presence").finish_non_exhaustive()
    }
}

impl Hub {
    /// Gives our entry a new clock, and the state that `next` makes of the old one.
    pub(crate) fn say(&self, next: impl FnOnce(Option<Bytes>) -> Option<Bytes>) {
        let mut state = self.room.state.lock();
        let new = next(state.own.state.clone());
        if new.is_none() && state.own.state.is_none() {
            return;
        }
        // Loro's clocks are milliseconds, and Yjs takes any that rise.
        let now = SystemTime::now()
            .duration_since(SystemTime::UNIX_EPOCH)
            .map_or(0, |since| since.as_millis() as u64);
        (state.own.clock, state.own.state, state.said) =
            (now.max(state.own.clock + 1), new, Instant::now());
        self.relay(0, Relay::Presence([state.own.clone()].into(), true));
    }

    /// An entry that says that we have left, if we have said anything. Our state stays for next time.
    pub(crate) fn farewell(&self) -> Option<PresenceEntry> {
        let own = &mut self.room.state.lock().own;
        own.clock += 1;
        own.state.is_some().then(|| PresenceEntry { state: None, ..own.clone() })
    }

    pub(crate) fn others_present(&self) -> Vec<PresenceEntry> {
        self.room.state.lock().roster.present().cloned().collect()
    }

    pub(crate) fn hear_presence(&self, mut entries: Vec<PresenceEntry>, via: LinkId) {
        let mut state = self.room.state.lock();
        let own = state.own.clone();
        let is_thought_gone = entries.iter().any(|entry| {
            entry.key == own.key && entry.supersedes(&own) && entry.clock == own.clock
        });
        entries.retain(|entry| entry.key != own.key);
        let news = state.roster.merge(entries, via);
        drop(state);
        if is_thought_gone {
            self.say(|state| state);
        }
        if !news.is_empty() {
            self.relay(via, Relay::Presence(news.into(), false));
            self.show_presence();
        }
    }

    /// Peers that can still reach them by another way hear of this, and they then speak up.
    pub(crate) fn lose_presence_via(&self, via: LinkId) {
        let mut state = self.room.state.lock();
        let gone = state.roster.dismiss(via);
        state.roster.forget(via);
        drop(state);
        if !gone.is_empty() {
            self.relay(via, Relay::Presence(gone.into(), false));
            self.show_presence();
        }
    }

    fn show_presence(&self) {
        let entry = |entry: PresenceEntry| Some((entry.key, entry.state?));
        let show = |others: &mut _| {
            *others = Arc::new(self.others_present().into_iter().filter_map(entry).collect())
        };
        self.runtime.run_reporting(|| self.room.others.update(show));
    }

    pub(crate) async fn tend_presence(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let is_due = {
                let mut state = self.room.state.lock();
                state.roster.expire();
                state.said.elapsed() >= PRESENCE_LIFETIME / 2
            };
            if is_due {
                self.say(|state| state);
            }
            self.show_presence();
        }
    }
}
