//! An append-only log of updates for each document, on SQLite or, with the `postgres` feature, on
//! PostgreSQL. The client and the server both keep their documents here. For a store that needs
//! no CRDT, there is [`Persisted`].
//!
//! ```
//! use pleach::Engine;
//! use pleach_storage::{DocumentId, Storage};
//!
//! # #[tokio::main] async fn main() -> pleach_storage::Result<()> {
//! # let folder = tempfile::tempdir().unwrap();
//! let storage = Storage::open(folder.path().join("app.db"))?;
//! let notes = DocumentId::new(Engine::Yjs, "notes")?;
//!
//! storage.log(&notes).append(vec![vec![0, 0].into()]).await?; // It is on disk now.
//! assert_eq!(storage.log(&notes).read().await?, [&[0, 0][..]]);
//! # Ok(()) }
//! ```

mod backend;
mod copy;
mod document_id;
mod error;
mod history;
mod log;
mod persist;
#[cfg(feature = "postgres")]
mod postgres;
mod replace_file;
mod sharing;
mod sqlite;
mod storage;
mod tables;

pub use bytes::Bytes;
pub use document_id::DocumentId;
pub use error::{Error, ErrorKind, Result};
pub use log::Log;
pub use persist::{Merge, Persisted, PersistedBuilder};
#[doc(hidden)]
pub use replace_file::replace_file as __replace_file;
pub use storage::Storage;

/// What servers that share a database use to follow each other. Not covered by semver.
#[doc(hidden)]
pub mod __sharing {
    pub use crate::sharing::{ChangeWatch, PresenceEntry, RemoteChanges};
}
