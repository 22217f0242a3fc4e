//! Moves frames over a connection with tokio, for the client, the server and peers. It knows nothing
//! of documents, or of what a frame means.

#![allow(missing_docs, reason = "these are public only for Pleach's other crates")]

mod backoff;
mod heartbeat;
mod outbox;
mod socket;
mod traffic;
pub mod websocket;

pub use self::backoff::Backoff;
pub use self::heartbeat::{Heartbeat, Input};
pub use self::outbox::Outbox;
pub use self::socket::{Dial, Incoming, Outgoing, Socket, SocketError};
pub use self::traffic::Traffic;
