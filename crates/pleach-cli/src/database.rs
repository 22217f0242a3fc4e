//! Where a server keeps its documents, and copying them elsewhere.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;
use pleach_server::Storage;

use crate::files::{print_line, progress};

/// The file in a data folder.
const DATABASE: &str = "pleach.db";

pub fn open_folder(folder: &Path) -> Result<Storage> {
    Ok(Storage::open(folder.join(DATABASE))?)
}

#[cfg(feature = "postgres")]
pub async fn connect(url: &str) -> Result<Storage> {
    Ok(Storage::connect(url).await?)
}

#[cfg(feature = "postgres")]
async fn connect_read_only(url: &str) -> Result<Storage> {
    Ok(Storage::connect_read_only(url).await?)
}

#[cfg(not(feature = "postgres"))]
use self::connect as connect_read_only;

#[cfg(not(feature = "postgres"))]
pub async fn connect(_: &str) -> Result<Storage> {
    anyhow::bail!("this `pleach` was built without the `postgres` feature")
}

/// Copies every document between data folders and PostgreSQL databases, while servers use them.
///
/// A document that is at both ends is merged, so the copy can be run again.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach copy pleach-data postgres://pleach@db.example.com/pleach
  pleach copy pleach-data backups/monday")]
pub struct Copy {
    /// A data folder, a `postgres://` URL, or libpq's keyword=value pairs. It is only read.
    from: String,
    /// The same. It is made if it is not there.
    to: String,
}

/// Whether it is a connection string. A folder with such a name can be written as `./host=a`.
fn is_postgres(place: &str) -> bool {
    const KEYWORDS: [&str; 6] = ["host", "hostaddr", "port", "dbname", "user", "service"];
    let has_keyword = place.split('=').rev().skip(1).any(|before| {
        before.split_whitespace().next_back().is_some_and(|word| KEYWORDS.contains(&word))
    });
    has_keyword || place.starts_with("postgres://") || place.starts_with("postgresql://")
}

impl Copy {
    pub async fn run(self) -> Result<()> {
        ensure!(
            is_postgres(&self.from) || Path::new(&self.from).join(DATABASE).exists(),
            "{} has no {DATABASE}",
            self.from
        );
        let from = if is_postgres(&self.from) {
            connect_read_only(&self.from).await?
        } else {
            Storage::open_read_only(Path::new(&self.from).join(DATABASE))?
        };
        let to = if is_postgres(&self.to) {
            connect(&self.to).await?
        } else {
            open_folder(self.to.as_ref())?
        };
        progress("copying");
        let count = from.copy_to(&to).await?;
        print_line(format_args!("copied {count} document{}", if count == 1 { "" } else { "s" }))
    }
}
