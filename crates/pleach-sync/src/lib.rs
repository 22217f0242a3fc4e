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
mod error;
mod first_contact;
mod import;
mod link;
mod loader;
mod log_writer;
mod own_changes;
mod part;
mod presence;
mod server_copy;
mod state;
mod status;
mod transport;

pub use builder::ClientBuilder;
pub use client::Client;
pub use error::{Error, ErrorKind, Result};
pub use part::Part;
pub use pleach_storage::Storage;
pub use presence::Presence;
pub use status::{Connection, Status};

/// What the server and the peer-to-peer crate share with the client, and that needs tokio. The rest is
/// in `pleach-protocol`. It is not covered by semver.
#[doc(hidden)]
pub mod __shared {
    pub use crate::link::{LinkEnd, link_to_peer};
    pub use crate::state::ClientState;
    pub use crate::transport::websocket::{to_frame, to_message};
    pub use crate::transport::{
        Backoff, Dial, Heartbeat, Incoming, Input, Outbox, Outgoing, Socket, SocketError, Traffic,
    };
}
