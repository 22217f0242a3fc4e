//! Where a snapshot is kept, and the envelope around it.

use std::fmt;
use std::io::ErrorKind::NotFound;
use std::path::PathBuf;

use pleach::{Json, json};

use crate::file::replace_file;
use crate::{Error, ErrorKind, Result, Storage};

const FORMAT: u64 = 1;

#[derive(Clone)]
pub(super) enum Place {
    File(PathBuf),
    Row(Storage, String),
}

async fn off_thread<R: Send + 'static>(
    work: impl FnOnce() -> std::io::Result<R> + Send + 'static,
) -> Result<R> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(std::io::Error::from)??)
}

impl Place {
    /// The app's version and its state, or `None` if nothing has been saved.
    pub async fn load(&self) -> Result<Option<(u32, Json)>> {
        let bytes = match self.clone() {
            Self::File(path) => {
                off_thread(|| {
                    std::fs::read(path).map(Some).or_else(|error| {
                        if error.kind() == NotFound { Ok(None) } else { Err(error) }
                    })
                })
                .await?
            }
            Self::Row(storage, name) => storage.sqlite()?.snapshot(name).await?,
        };
        let Some(bytes) = bytes else { return Ok(None) };
        let mut saved = pleach::__private::parse_json(&bytes)
            .map_err(|error| Error::from_source(ErrorKind::Damaged, error))?;
        let version = saved["version"].as_u64().and_then(|version| u32::try_from(version).ok());
        match (saved["pleach"].as_u64(), version, saved.get_mut("state")) {
            (Some(FORMAT), Some(version), Some(state)) => Ok(Some((version, state.take()))),
            (Some(format @ 2..), ..) => Err(Error::new(
                ErrorKind::NewerFormat,
                format_args!(
                    "it is in format {format}, and this version of Pleach reads format {FORMAT}"
                ),
            )),
            _ => Err(Error::new(ErrorKind::Damaged, "it is not a saved snapshot")),
        }
    }

    pub async fn save(&self, version: u32, state: Json) -> Result<()> {
        let bytes =
            format!("{:#}\n", json!({ "pleach": FORMAT, "version": version, "state": state }))
                .into_bytes();
        // What would not load again must not replace what does.
        pleach::__private::parse_json(&bytes)
            .map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
        match self.clone() {
            Self::File(path) => {
                off_thread(move || {
                    path.parent()
                        .map_or(Ok(()), std::fs::create_dir_all)
                        .and_then(|()| replace_file(&path, &bytes, true))
                })
                .await
            }
            Self::Row(storage, name) => storage.sqlite()?.set_snapshot(name, bytes).await,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Row(_, name) => write!(f, "the snapshot {name:?}"),
        }
    }
}
