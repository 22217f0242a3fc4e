//! Making tokens.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use pleach_server::{Grant, Secret};

/// Prints a token for a server that has the same secret.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach token --secret-file secret --doc todos --access write --ttl 3600
  pleach token --secret-file secret --prefix team-7/ --access read --ttl 600")]
pub struct Token {
    /// The file with the server's secret.
    #[arg(long, value_name = "FILE")]
    secret_file: PathBuf,
    /// A document that it is for. It can be repeated.
    #[arg(long, value_name = "NAME", required_unless_present = "prefix")]
    doc: Vec<String>,
    /// It is also for every document whose name starts with this. It can be repeated.
    #[arg(long)]
    prefix: Vec<String>,
    /// What it allows.
    #[arg(long)]
    access: Access,
    /// How long it lasts.
    #[arg(long, value_name = "SECONDS")]
    ttl: u64,
    /// Who it is for, which an embedded server's rules can see.
    #[arg(long, value_name = "NAME")]
    subject: Option<String>,
    /// Only servers with this `--audience` accept it. It can be repeated.
    #[arg(long, value_name = "NAME")]
    audience: Vec<String>,
}

#[derive(Clone, ValueEnum)]
enum Access {
    Read,
    Write,
}

impl Token {
    pub fn run(self) -> Result<()> {
        let grant = Grant::new(match self.access {
            Access::Read => pleach_server::Access::Read,
            Access::Write => pleach_server::Access::Write,
        });
        let grant = self
            .prefix
            .into_iter()
            .fold(self.doc.into_iter().fold(grant, Grant::document), Grant::prefix);
        let grant = self
            .subject
            .into_iter()
            .fold(grant, Grant::subject)
            .expires_in(Duration::from_secs(self.ttl));
        let secret = self.audience.iter().fold(Secret::read(&self.secret_file)?, Secret::audience);
        crate::files::print_line(secret.sign(&grant)?)
    }
}
