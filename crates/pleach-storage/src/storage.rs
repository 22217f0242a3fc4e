//! A database of documents.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::backend::{Backend, on_backend};
#[cfg(feature = "postgres")]
use crate::postgres::{Access, Postgres, QUERY_TIMEOUT};
use crate::sqlite::Sqlite;
use crate::{DocumentId, Log, Result};
#[cfg(feature = "postgres")]
use crate::{Error, ErrorKind};

/// A database of documents. Clones share it.
#[derive(Clone)]
pub struct Storage(pub(crate) Arc<Backend>);

impl Storage {
    /// Opens a SQLite file, and makes it and its folder if they are not there. It needs no runtime.
    /// A file in an earlier format is migrated, after which earlier versions of Pleach refuse it.
    ///
    /// # Errors
    ///
    /// If the file is damaged, is not Pleach's, or is from a later version. It is left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let sqlite = Sqlite::open(path).map_err(|error| error.about(path.display()))?;
        Ok(Self(Arc::new(Backend::Sqlite(sqlite))))
    }

    /// Opens a SQLite file only to read it, as from a backup. It needs no right to write the file or
    /// its folder, and does not migrate it. Every write fails.
    ///
    /// # Errors
    ///
    /// If the file is missing, is damaged, is not Pleach's, or is from a later version.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let sqlite = Sqlite::open_read_only(path).map_err(|error| error.about(path.display()))?;
        Ok(Self(Arc::new(Backend::Sqlite(sqlite))))
    }

    /// Connects to PostgreSQL, and makes or migrates the tables. It needs a tokio runtime.
    ///
    /// `url` is a connection string as for libpq: `postgres://user:password@host/database`, or
    /// `host=… user=…`. What it leaves out comes from libpq's variables and files. `sslmode` may be
    /// `disable`, `allow`, `prefer` (the default), `require`, `verify-ca` or `verify-full`. The last
    /// two check against the file `sslrootcert`, or else the system's roots.
    ///
    /// A query that has no answer after 30 seconds fails, and is cancelled.
    #[cfg(feature = "postgres")]
    pub async fn connect(url: &str) -> Result<Self> {
        Self::connect_for(url, Access::ReadWrite, QUERY_TIMEOUT).await
    }

    /// Connects to PostgreSQL only to read it, as with a role that may only select. It neither makes
    /// nor migrates tables. Every write fails.
    #[cfg(feature = "postgres")]
    pub async fn connect_read_only(url: &str) -> Result<Self> {
        Self::connect_for(url, Access::ReadOnly, QUERY_TIMEOUT).await
    }

    /// Connects with another query timeout, so that tests can reach it.
    #[cfg(feature = "postgres")]
    #[doc(hidden)]
    pub async fn __connect_with_timeout(url: &str, timeout: std::time::Duration) -> Result<Self> {
        Self::connect_for(url, Access::ReadWrite, timeout).await
    }

    #[cfg(feature = "postgres")]
    async fn connect_for(url: &str, access: Access, timeout: std::time::Duration) -> Result<Self> {
        let postgres = Postgres::connect(url, access, timeout).await;
        let postgres = postgres.map_err(|error| error.about("PostgreSQL"))?;
        Ok(Self(Arc::new(Backend::Postgres(postgres))))
    }

    /// Gives the log of one document, not yet read. Nothing is stored until it is appended to.
    pub fn log(&self, document: &DocumentId) -> Log {
        Log::new(self.0.clone(), document.clone())
    }

    /// Lists up to `limit` documents in order, starting after `after`.
    pub async fn list(&self, after: Option<&DocumentId>, limit: usize) -> Result<Vec<DocumentId>> {
        let engine = after.map_or("", |after| after.engine().as_str());
        let name = after.map_or("", DocumentId::name);
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        on_backend!(self.0, list(engine, name, limit))
    }

    /// Removes a document for good, and says whether there was one.
    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        on_backend!(self.0, delete(document)).map_err(|error| error.about(document))
    }

    /// Fails if the database cannot be reached, or writes are failing.
    pub async fn check(&self) -> Result<()> {
        on_backend!(self.0, check())
    }
}

/// A swarm is a peer's record of the other peers that it shares a document with.
#[doc(hidden)]
impl Storage {
    pub async fn __swarm(&self, document: &DocumentId) -> Result<Option<Vec<u8>>> {
        self.sqlite()?.swarm(document.clone()).await
    }

    pub async fn __set_swarm(&self, document: &DocumentId, bytes: Vec<u8>) -> Result<()> {
        self.sqlite()?.set_swarm(document.clone(), bytes).await
    }

    pub(crate) fn sqlite(&self) -> Result<&Sqlite> {
        match &*self.0 {
            Backend::Sqlite(sqlite) => Ok(sqlite),
            #[cfg(feature = "postgres")]
            Backend::Postgres(_) => Err(Error::new(
                ErrorKind::Invalid,
                "swarms and snapshots are kept in SQLite, not PostgreSQL",
            )),
        }
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").finish_non_exhaustive()
    }
}
