//! Keeping a store's snapshot on disk, for state that needs no CRDT.

mod builder;
mod location;
mod selection;
mod writer;

use std::fmt;
use std::path::PathBuf;

pub use builder::{Merge, PersistedBuilder};
use pleach::{Model, Signal, Store};
use tokio::sync::{mpsc, oneshot, watch};

use self::location::Location;
use self::selection::Selection;
use self::writer::{FlushRequest, Writer};
use crate::{Error, ErrorKind, Result, Storage};

/// Loads a store from a saved snapshot, and saves it as it changes. Clones share it.
///
/// Each write is atomic, and nothing is written until something that is saved has changed. A snapshot
/// that cannot be loaded is reported and never overwritten. The snapshot is JSON, so text is saved
/// without its marks. Dropping the last clone starts a last write, but does not wait for it, so call
/// [`flush`](Self::flush) before the program ends.
///
/// ```
/// use pleach::prelude::*;
/// use pleach_storage::Persisted;
///
/// #[derive(Model, Default)]
/// struct Settings {
///     volume: u8,
///     password: String,
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?; let file = folder.path().join("settings.json");
/// for run in 0..2 {
///     let settings = Store::new(Settings::default())?;
///     let saved = Persisted::in_file(&file).exclude("/password").start(&settings)?;
///     saved.hydrated().await?;
///     assert_eq!(settings.to_json(), json!({ "volume": run * 7, "password": "" }));
///
///     settings.apply(Settings { volume: 7, password: "hush".into() })?;
///     saved.flush().await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Persisted {
    is_hydrated: Signal<bool>,
    error: Signal<Option<Error>>,
    loaded: watch::Receiver<Option<Result<()>>>,
    flushes: mpsc::UnboundedSender<FlushRequest>,
}

fn stopped_error() -> Error {
    Error::new(ErrorKind::Unavailable, "saving has stopped")
}

impl Persisted {
    /// Starts to set up saving in a JSON file. A new file can be read only by its owner.
    pub fn in_file(path: impl Into<PathBuf>) -> PersistedBuilder {
        PersistedBuilder::new(Location::File(path.into()))
    }

    /// Starts to set up saving under `name` in a SQLite storage, beside any documents.
    pub fn in_storage(storage: &Storage, name: impl Into<String>) -> PersistedBuilder {
        PersistedBuilder::new(Location::Row { storage: storage.clone(), name: name.into() })
    }

    fn start<T: Model>(options: PersistedBuilder, selection: Selection, store: &Store<T>) -> Self {
        let (flushes, flush_requests) = mpsc::unbounded_channel();
        let (load_result, loaded) = watch::channel(None);
        let is_hydrated = store.signal(false);
        let error = store.signal(None);
        let writer = Writer {
            options,
            selection,
            store: store.clone(),
            is_hydrated: is_hydrated.clone(),
            error: error.clone(),
        };
        let initial = pleach::untracked(|| store.snapshot());
        tokio::spawn(writer.run(initial, load_result, flush_requests));
        Self { is_hydrated, error, loaded, flushes }
    }

    /// Whether the saved state is in the store, or there was none. The read is tracked.
    pub fn is_hydrated(&self) -> bool {
        self.is_hydrated.get()
    }

    /// The error of the load or of the latest write, if that failed. A failed write is tried again
    /// each second. The read is tracked.
    pub fn error(&self) -> Option<Error> {
        self.error.get()
    }

    /// Waits for the load.
    ///
    /// # Errors
    ///
    /// [`Damaged`](ErrorKind::Damaged) if what is saved is not JSON or does not fit the model, and
    /// [`NewerFormat`](ErrorKind::NewerFormat) if a later version wrote it. The store then keeps its
    /// own state, and nothing is ever written.
    pub async fn hydrated(&self) -> Result<()> {
        let mut loaded = self.loaded.clone();
        let result = loaded.wait_for(Option::is_some).await.map_err(|_| stopped_error())?;
        result.clone().unwrap_or_else(|| Err(stopped_error()))
    }

    /// Writes any changes now, and returns once they are on disk.
    ///
    /// # Errors
    ///
    /// If the write fails, or the load did.
    pub async fn flush(&self) -> Result<()> {
        self.hydrated().await?;
        let (sender, flushed) = oneshot::channel();
        let _ = self.flushes.send(sender);
        flushed.await.unwrap_or_else(|_| Err(stopped_error()))
    }
}

impl fmt::Debug for Persisted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Persisted").finish_non_exhaustive()
    }
}
