//! Who else has the document open, and what they say of themselves.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use bytes::Bytes;
use pleach_protocol::presence::{MAX_PRESENCE_BYTES, PresenceEntry, replace_lone_surrogates};
use pleach_protocol::wire::loro::presence_from_json;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::state::ClientState;
use crate::{Error, ErrorKind, Result};

/// This is well within what a server relays, because Loro's encoding can be longer than JSON.
const MAX_OWN_JSON_BYTES: usize = 32 * 1024;

/// What each participant says of itself, as a `P`: a name, say, or a cursor. From
/// [`Client::presence`](crate::Client::presence).
///
/// It is never stored. An entry goes when its client does, or after 30 seconds of silence, and
/// ours is renewed for as long as the client is open. JavaScript peers see it as Yjs awareness, or in
/// Loro's `EphemeralStore` under [`id`](Self::id).
pub struct Presence<P> {
    client: Arc<ClientState>,
    state: PhantomData<fn(P) -> P>,
}

impl<P: Serialize + DeserializeOwned> Presence<P> {
    pub(crate) fn new(client: Arc<ClientState>) -> Self {
        Self { client, state: PhantomData }
    }

    /// What others know this client by, until it is closed.
    pub fn id(&self) -> String {
        self.client.presence.own_key()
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
        let json = Bytes::from(serde_json::to_vec(state).map_err(|error| invalid(&error))?);
        if !fits_both_protocols(&json) {
            return Err(invalid(&"it is too large or too deep"));
        }
        // Both protocols take `null` to mean that the participant has left.
        let state = if json == "null" { None } else { Some(json) };
        self.client.presence.set_own(state);
        Ok(())
    }

    /// Takes back what was said.
    pub fn clear(&self) {
        self.client.presence.set_own(None);
    }

    /// The others by id, leaving out any whose state is not a `P`. The read is tracked.
    ///
    /// Half an emoji, which a JavaScript string can hold, reads as U+FFFD.
    pub fn others(&self) -> BTreeMap<String, P> {
        let others = self.client.presence.tracked_others();
        let parse = |state: &[u8]| serde_json::from_slice(&replace_lone_surrogates(state)).ok();
        others.iter().filter_map(|(id, state)| Some((id.clone(), parse(state)?))).collect()
    }
}

fn fits_both_protocols(json: &Bytes) -> bool {
    let entry = PresenceEntry { key: String::new(), clock: 0, state: Some(json.clone()) };
    let for_loro = presence_from_json(&entry).state;
    json.len() <= MAX_OWN_JSON_BYTES
        && for_loro.is_some_and(|state| state.len() <= MAX_PRESENCE_BYTES)
}

impl<P> Clone for Presence<P> {
    fn clone(&self) -> Self {
        Self { client: self.client.clone(), state: PhantomData }
    }
}

impl<P> fmt::Debug for Presence<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Presence").finish_non_exhaustive()
    }
}
