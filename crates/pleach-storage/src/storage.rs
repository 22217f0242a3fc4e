//! A database of documents.

use std::collections::HashSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::backend::{Backend, on_backend};
use crate::sqlite::Sqlite;
use crate::{DocumentId, Error, ErrorKind, Log, Result};

/// A database of documents. Clones share it.
#[derive(Clone)]
pub struct Storage(pub(crate) Arc<Backend>);

impl Storage {
    /// Opens a SQLite file, and makes it and its folder if they are not there. It needs no runtime.
    ///
    /// # Errors
    ///
    /// If the file is damaged, is not Pleach's, or is from a later version. It is left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let sqlite = Sqlite::open(path).map_err(|error| error.about(path.display()))?;
        Ok(Self(Arc::new(Backend::Sqlite(sqlite))))
    }

    /// Connects to PostgreSQL, and makes the tables if they are not there. It needs a tokio runtime.
    ///
    /// `url` is as for libpq: `postgres://user:password@host/database`. `sslmode` may be `disable`,
    /// `prefer` (the default), `require`, `verify-ca` or `verify-full`. The last two check against
    /// the file `sslrootcert`, or else the system's roots.
    #[cfg(feature = "postgres")]
    pub async fn connect(url: &str) -> Result<Self> {
        let postgres = crate::postgres::Postgres::connect(url)
            .await
            .map_err(|error| error.about("PostgreSQL"))?;
        Ok(Self(Arc::new(Backend::Postgres(postgres))))
    }

    /// The log of one document, not yet read. Nothing is stored until it is appended to.
    pub fn log(&self, document: &DocumentId) -> Log {
        Log::new(self.0.clone(), document.clone())
    }

    /// Up to `limit` documents in order, starting after `after`.
    pub async fn list(&self, after: Option<&DocumentId>, limit: usize) -> Result<Vec<DocumentId>> {
        let (engine, name) =
            after.map_or(("", ""), |after| (after.engine().as_str(), after.name()));
        on_backend!(self.0, list(engine, name, i64::try_from(limit).unwrap_or(i64::MAX)))
    }

    /// Removes a document for good, and says whether there was one.
    pub async fn delete(&self, document: &DocumentId) -> Result<bool> {
        on_backend!(self.0, delete(document)).map_err(|error| error.about(document))
    }

    /// Fails if the database cannot be reached, or writes are failing.
    pub async fn check(&self) -> Result<()> {
        on_backend!(self.0, check())
    }

    /// Adds every document to `other`, and returns how many there were. One that is there already is
    /// merged with it, so a copy that was cut short can be run again. Both may be in use meanwhile.
    ///
    /// # Errors
    ///
    /// If either storage fails. A damaged document is reported only once all the others are copied.
    pub async fn copy_to(&self, other: &Self) -> Result<u64> {
        let (mut after, mut copied, mut damage) = (None, 0, Vec::new());
        loop {
            let page = self.list(after.as_ref(), 100).await?;
            for document in &page {
                match self.copy_document(document, other).await {
                    Err(error) if error.kind() == ErrorKind::Damaged => {
                        damage.push(error.to_string())
                    }
                    other => copied += other.map(|()| 1)?,
                }
            }
            after = page.into_iter().next_back();
            if after.is_none() {
                break;
            }
        }
        if damage.is_empty() {
            return Ok(copied);
        }
        let cause = format_args!("copied {copied}, but not these: {}", damage.join("; "));
        Err(Error::new(ErrorKind::Damaged, cause))
    }

    async fn copy_document(&self, document: &DocumentId, other: &Self) -> Result<()> {
        let (mut updates, mut target) = (self.log(document).read().await?, other.log(document));
        let present: HashSet<_> = target.read().await?.into_iter().collect();
        updates.retain(|update| !present.contains(update));
        target.append(updates).await
    }
}

/// What a peer remembers of those that it shares a document with.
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
