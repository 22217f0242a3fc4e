//! Making tokens.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use pleach_server::{Grant, Secret};

use crate::output::print_line;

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
        let access = match self.access {
            Access::Read => pleach_server::Access::Read,
            Access::Write => pleach_server::Access::Write,
        };
        let mut grant = Grant::new(access).expires_in(Duration::from_secs(self.ttl));
        for name in self.doc {
            grant = grant.document(name);
        }
        for prefix in self.prefix {
            grant = grant.prefix(prefix);
        }
        if let Some(subject) = self.subject {
            grant = grant.subject(subject);
        }
        let secret = read_secret(&self.secret_file, &self.audience)?;
        print_line(secret.sign(&grant)?)
    }
}

pub fn read_secret(file: &Path, audiences: &[String]) -> Result<Secret> {
    let mut secret = Secret::read(file)?;
    for audience in audiences {
        secret = secret.audience(audience);
    }
    Ok(secret)
}
