//! Opening the database in which a server keeps its documents.

use std::path::Path;

use anyhow::Result;
use pleach_server::Storage;

/// The name of the database in a data folder.
pub const SQLITE_FILE: &str = "pleach.db";

pub fn open_folder(folder: &Path) -> Result<Storage> {
    Ok(Storage::open(folder.join(SQLITE_FILE))?)
}

pub fn open_folder_read_only(folder: &Path) -> Result<Storage> {
    Ok(Storage::open_read_only(folder.join(SQLITE_FILE))?)
}

#[cfg(feature = "postgres")]
pub async fn connect(url: &str) -> Result<Storage> {
    Ok(Storage::connect(url).await?)
}

#[cfg(feature = "postgres")]
pub async fn connect_read_only(url: &str) -> Result<Storage> {
    Ok(Storage::connect_read_only(url).await?)
}

#[cfg(not(feature = "postgres"))]
pub use self::connect as connect_read_only;

#[cfg(not(feature = "postgres"))]
pub async fn connect(_: &str) -> Result<Storage> {
    anyhow::bail!("this `pleach` was built without the `postgres` feature")
}
