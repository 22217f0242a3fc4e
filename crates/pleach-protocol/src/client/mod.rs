//! A client's side of each protocol, as a state machine that does no I/O. Peers use it too.

mod catch_up_parts;
mod loro;
mod yjs;

use bytes::Bytes;

use self::loro::LoroProtocol;
use self::yjs::YjsProtocol;
use crate::EngineKind;
use crate::presence::PresenceEntry;
use crate::wire::Malformed;

/// One side of one connection. The frames that a method returns are for the caller to send.
///
/// A store numbers its updates. Each `latest` is the number of the newest update that the frames
/// cover, and [`Event::Saved`] gives it back once the other side has stored them.
pub trait Protocol: Send {
    /// Opens the exchange by telling the other side our `version`.
    fn handshake(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed>;

    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed>;

    /// Answers [`Event::Version`] with what the other side lacks.
    fn upload(&mut self, missing: Bytes, latest: u64) -> Upload;

    /// Whether the other side has timed out on one large update, so that the upload must be divided.
    /// Otherwise the upload goes whole, because a server's rule must not judge a part of it.
    fn needs_upload_in_parts(&self) -> bool {
        false
    }

    fn send(&mut self, updates: &[Bytes], latest: u64) -> Vec<Bytes>;

    /// The states of the entries are JSON.
    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes>;
}

/// What the other side has said.
#[derive(Debug, PartialEq)]
pub enum Event {
    /// It has this version, and should be sent an [upload](Protocol::upload) of the rest.
    Version(Bytes),
    Update(Bytes),
    /// It has sent everything that the version in our handshake lacked.
    CaughtUp,
    /// The states of the entries are JSON.
    Presence(Vec<PresenceEntry>),
    AskedForPresence,
    /// It has stored everything that was sent, up to the update of this number.
    Saved(u64),
    /// It wants this frame back once all that it sent before is on our disk.
    WantsReceipt(Bytes),
    /// It refuses this client any access to the document.
    Refused(String),
    /// It has refused an update, but may still let this client read.
    UpdateRefused(String),
    /// It cannot go on now, but a new connection may succeed.
    Interrupted(String),
}

/// The result of [`Protocol::upload`].
pub enum Upload {
    Frames(Vec<Bytes>),
    /// The other side lacks nothing, so everything counts as saved.
    AlreadySaved,
}

/// The protocol that servers speak for documents of `engine`. Only Loro's protocol carries the
/// document's name and the token. y-websocket has both in the URL.
pub fn to_server(engine: EngineKind, name: &str, token: Option<String>) -> Box<dyn Protocol> {
    match engine {
        EngineKind::Yjs => Box::new(YjsProtocol::to_server()),
        EngineKind::Loro => Box::new(LoroProtocol::new(name, token)),
    }
}

/// The protocol between two peers, on any engine. Exactly one of the two has `dialled`.
pub fn to_peer(dialled: bool) -> Box<dyn Protocol> {
    Box::new(YjsProtocol::new(dialled))
}
