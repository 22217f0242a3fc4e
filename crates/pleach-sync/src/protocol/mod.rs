//! A client's side of each protocol, as a state machine that does no I/O.

mod catch_up_parts;
mod loro;
mod yjs;

use bytes::Bytes;
use pleach_storage::__sharing::PresenceEntry;

pub(crate) use self::loro::LoroProtocol;
pub(crate) use self::yjs::YjsProtocol;
use crate::wire::Malformed;

/// The largest message that a client takes.
pub const MAX_MESSAGE_BYTES: usize = 512 << 20;

/// What the other side has said.
#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    /// How much it has. It should be offered the rest.
    Version(Bytes),
    Update(Bytes),
    /// It has sent all that the greeting lacked.
    CaughtUp,
    /// States are JSON.
    Presence(Vec<PresenceEntry>),
    AskedForPresence,
    /// It has stored all that was sent up to this mark.
    Saved(u64),
    /// This frame is to be sent once all that came before it is on disk.
    WantsReceipt(Bytes),
    /// It will have no more to do with this client and this document.
    Refused(String),
    /// It has not taken what it was sent, but may still let this client read.
    UpdateRefused(String),
    /// It cannot go on now, but a new connection may do.
    Interrupted(String),
}

/// Methods that return frames are what to send. A mark is the number of the store's latest update.
pub(crate) trait Protocol: Send {
    fn greet(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed>;
    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed>;
    /// Answers [`Event::Version`].
    fn offer(&mut self, missing: Bytes, mark: u64) -> (Vec<Bytes>, Option<Event>);
    /// Whether the other side has given up on one large update, so that the offer has to be divided.
    /// Otherwise it is whole, since a server's rule must not judge a part of it.
    fn needs_offer_in_parts(&self) -> bool {
        false
    }
    fn send(&mut self, updates: &[Bytes], mark: u64) -> Vec<Bytes>;
    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes>;
}
