//! A typed store that opens from disk, works with no network, and syncs when it can.
//!
//! It speaks y-websocket for Yjs and the Loro protocol for Loro, to Pleach's server or to those
//! protocols' own. It needs a tokio runtime.
//!
//! ```
//! use pleach::prelude::*;
//! use pleach_sync::{Client, Storage};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?; let file = folder.path().join("app.db");
//! let client: Client<Vec<String>> = Client::builder(Engine::Yjs, "shopping")
//!     .storage(Storage::open(file)?)
//!     .server("ws://127.0.0.1:1234/yjs")
//! #   .start_offline()
//!     .open()
//!     .await?;
//!
//! client.store().edit(|list| list.push("milk"))?;
//! client.stored().await?; // It is on this disk. `saved` waits for the server's.
//! assert!(!client.status().is_saved());
//! # Ok(()) }
//! ```

mod builder;
mod client;
mod connector;
mod document;
mod error;
mod first_contact;
mod hub;
mod keeper;
mod link;
mod outbox;
mod own_changes;
mod part;
mod presence;
mod protocol;
mod receipts;
mod room;
mod roster;
mod server_copy;
mod socket;
mod status;
mod taster;
mod traffic;
mod websocket;
mod wire;

pub use builder::ClientBuilder;
pub use client::Client;
pub use error::{Error, ErrorKind, Result};
pub use part::Part;
pub use pleach_storage::Storage;
pub use presence::Presence;
pub use status::{Connection, Status};

/// What the server, the peer-to-peer crate and the command share with the client. Not covered by
/// semver.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod __shared {
    pub use pleach_storage::__sharing::PresenceEntry;

    pub use crate::connector::Dial;
    pub use crate::document::{Author, Document, Gap, Gaps, Rejection};
    pub use crate::hub::Hub;
    pub use crate::link::{Ended, link_to_peer};
    pub use crate::outbox::Outbox;
    pub use crate::protocol::MAX_MESSAGE_BYTES;
    pub use crate::roster::{PRESENCE_LIFETIME, Roster};
    pub use crate::socket::{Fault, Frame, Socket, close};
    pub use crate::traffic::Traffic;
    pub use crate::wire::{MAX_PRESENCE_MESSAGE_BYTES, Malformed, loro, presence_parts, yjs};

    pub mod websocket {
        pub use crate::websocket::{to_frame, to_message};
    }
}
