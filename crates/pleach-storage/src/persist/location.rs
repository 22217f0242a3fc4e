//! Where a snapshot is kept, and the JSON object that wraps it there.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use pleach::__private::parse_json;
use pleach::{Json, json};

use crate::replace_file::replace_file;
use crate::{Error, ErrorKind, Result, Storage};

/// The version of the wrapping object. The app has its own version for the state inside.
const FORMAT: u64 = 1;

#[derive(Clone)]
pub(super) enum Location {
    File(PathBuf),
    Row { storage: Storage, name: String },
}

/// A state as it is saved, with the app's version of it.
pub(super) struct Saved {
    pub version: u32,
    pub state: Json,
}

impl Location {
    /// Returns `None` if nothing has been saved.
    pub async fn load(&self) -> Result<Option<Saved>> {
        let bytes = match self.clone() {
            Self::File(path) => run_blocking(move || read_file(&path)).await?,
            Self::Row { storage, name } => storage.sqlite()?.snapshot(name).await?,
        };
        match bytes {
            Some(bytes) => Ok(Some(Saved::decode(&bytes)?)),
            None => Ok(None),
        }
    }

    pub async fn save(&self, saved: Saved) -> Result<()> {
        let bytes = saved.encode()?;
        match self.clone() {
            Self::File(path) => run_blocking(move || write_file(&path, &bytes)).await,
            Self::Row { storage, name } => storage.sqlite()?.set_snapshot(name, bytes).await,
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Row { name, .. } => write!(f, "the snapshot {name:?}"),
        }
    }
}

impl Saved {
    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut json =
            parse_json(bytes).map_err(|error| Error::from_source(ErrorKind::Damaged, error))?;
        let format = json["pleach"].as_u64();
        if let Some(format) = format
            && format > FORMAT
        {
            let message = format!(
                "it is in format {format}, and this version of Pleach reads format {FORMAT}"
            );
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        let version = json["version"].as_u64().and_then(|version| u32::try_from(version).ok());
        if format == Some(FORMAT)
            && let Some(version) = version
            && let Some(state) = json.get_mut("state")
        {
            return Ok(Self { version, state: state.take() });
        }
        Err(Error::new(ErrorKind::Damaged, "it is not a saved snapshot"))
    }

    fn encode(self) -> Result<Vec<u8>> {
        let json = json!({ "pleach": FORMAT, "version": self.version, "state": self.state });
        let bytes = format!("{json:#}\n").into_bytes();
        // A snapshot that would not load again must not replace one that does.
        parse_json(&bytes).map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
        Ok(bytes)
    }
}

async fn run_blocking<R: Send + 'static>(
    work: impl FnOnce() -> io::Result<R> + Send + 'static,
) -> Result<R> {
    let result = tokio::task::spawn_blocking(work).await.map_err(io::Error::from)?;
    Ok(result?)
}

fn read_file(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let is_private = true;
    replace_file(path, bytes, is_private)
}
