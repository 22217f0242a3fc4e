//! Copying every document from one database to another.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;

use crate::database::{self, SQLITE_FILE};
use crate::output::{counted, print_line, progress};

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

/// Whether an argument is a connection string. A folder with such a name can be written as `./host=a`.
fn is_postgres(argument: &str) -> bool {
    const KEYWORDS: [&str; 6] = ["host", "hostaddr", "port", "dbname", "user", "service"];
    if argument.starts_with("postgres://") || argument.starts_with("postgresql://") {
        return true;
    }
    let Some((before_last_equals, _)) = argument.rsplit_once('=') else { return false };
    // A keyword is the last word before an equals sign.
    before_last_equals.split('=').any(|part| {
        part.split_whitespace().next_back().is_some_and(|word| KEYWORDS.contains(&word))
    })
}

impl Copy {
    pub async fn run(self) -> Result<()> {
        let from = if is_postgres(&self.from) {
            database::connect_read_only(&self.from).await?
        } else {
            let folder = Path::new(&self.from);
            ensure!(folder.join(SQLITE_FILE).exists(), "{} has no {SQLITE_FILE}", self.from);
            database::open_folder_read_only(folder)?
        };
        let to = if is_postgres(&self.to) {
            database::connect(&self.to).await?
        } else {
            database::open_folder(Path::new(&self.to))?
        };
        progress("copying");
        let count = from.copy_to(&to).await?;
        print_line(format_args!("copied {}", counted(count, "document")))
    }
}
