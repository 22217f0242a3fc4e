//! A sync server for Yjs and Loro documents that acknowledges and relays an update only once it is on
//! disk. It speaks y-websocket and the Loro protocol, and embeds as an [`axum`] router.
//!
//! ```
//! use pleach::prelude::*;
//! use pleach_server::{Server, Storage};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?; let file = folder.path().join("pleach.db");
//! let server = Server::builder(Storage::open(file)?).build();
//!
//! // The backend is a peer like any other.
//! let shopping = server.open::<Vec<String>>(Engine::Yjs, "shopping", "root").await?;
//! shopping.store().edit(|list| list.push("milk"))?;
//! shopping.saved().await?;
//!
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
//! # let stop = async {};
//! server.serve(listener, stop).await?;
//! # Ok(()) }
//! ```

mod auth;
mod authors;
mod backend;
mod builder;
mod connection;
mod documents;
mod limits;
mod metrics;
mod origin;
mod passive_store;
mod refusal;
mod room;
mod routes;
mod rule;
mod server;
mod state;
mod token;

pub use auth::{Access, Credentials, Denied, Grant};
pub use axum;
pub use builder::ServerBuilder;
pub use limits::Limits;
pub use pleach_storage::{DocumentId, Storage};
pub use pleach_sync::{Client, Error, ErrorKind, Part, Result};
pub use rule::Proposal;
pub use server::Server;
pub use token::Secret;
