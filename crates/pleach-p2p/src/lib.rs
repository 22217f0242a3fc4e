//! Syncs a [`Client`] directly with its peers, over [iroh](https://iroh.computer),
//! on either engine. Its storage, status and presence work as they do with a server.
//!
//! ```
//! use pleach::prelude::*;
//! use pleach_p2p::{Client, Swarm};
//!
//! # #[tokio::main] async fn main() -> pleach_p2p::Result<()> {
//! let first: Client<Vec<String>> = Client::builder(Engine::Loro, "shopping").open().await?;
//! let swarm = Swarm::builder(&first).start().await?;
//! let ticket = swarm.ticket().to_string();
//! first.store().edit(|list| list.push("milk"))?;
//!
//! // Elsewhere:
//! let second: Client<Vec<String>> = Client::builder(Engine::Loro, "shopping").open().await?;
//! let _swarm = Swarm::builder(&second).join(ticket.parse()?).start().await?;
//! second.synced().await?;
//! assert_eq!(second.store().get(), ["milk"]);
//! # Ok(()) }
//! ```

mod address_book;
mod dial_schedule;
mod endpoint;
mod framing;
mod handshake;
mod membership;
mod mesh;
mod peer;
mod swarm;
#[cfg(test)]
mod tests;
mod ticket;

pub use address_book::PeerId;
pub use endpoint::Reach;
pub use pleach_sync::{Client, Error, ErrorKind, Result, Storage};
pub use swarm::{Swarm, SwarmBuilder};
pub use ticket::Ticket;
