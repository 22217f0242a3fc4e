//! Running the server.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use pleach_server::{Limits, Server};
use tokio::net::TcpListener;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::database;
use crate::output::print_line;
use crate::token::read_secret;

/// Runs a sync server: y-websocket at /yjs/NAME, the Loro protocol at /loro, and JSON at /docs.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach serve
  pleach serve --allow-origin http://localhost:5173
  pleach serve --listen 0.0.0.0:1234 --data /var/lib/pleach --secret-file /etc/pleach/secret
  pleach serve --database postgres://pleach@db.example.com/pleach?sslmode=verify-full

It logs to stderr. RUST_LOG=debug says more.")]
pub struct Serve {
    /// Where to listen. Port 0 picks a free one. Beyond loopback it needs a secret.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:1234")]
    listen: String,
    /// The folder for its SQLite database [default: pleach-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A PostgreSQL database in place of the folder, as a URL or keyword=value pairs. Any number of servers can share one.
    #[arg(
        long,
        value_name = "URL",
        env = "PLEACH_DATABASE",
        hide_env_values = true,
        conflicts_with = "data"
    )]
    database: Option<String>,
    /// Asks every client for a token signed with the contents of this file.
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Accepts tokens whose `aud` claim has this name, besides those with none. It can be repeated.
    #[arg(long, value_name = "NAME", requires = "secret_file")]
    audience: Vec<String>,
    /// With no secret, lets in pages from this origin. It can be repeated.
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<String>,
    /// Keeps deleted content in Yjs documents, which named versions need. Each document that is
    /// loaded remembers it.
    #[arg(long)]
    keep_history: bool,
    #[command(flatten, next_help_heading = "Limits")]
    limits: LimitOptions,
}

#[derive(Args)]
struct LimitOptions {
    /// The largest update or request body.
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().message_bytes)]
    max_message: usize,
    /// The largest document, as stored.
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().document_bytes)]
    max_document: u64,
    /// How deep a document may nest.
    #[arg(long, value_name = "LEVELS", default_value_t = Limits::default().nesting as u16, value_parser = clap::value_parser!(u16).range(1..=512))]
    max_nesting: u16,
    /// How many sockets may be open.
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().connections)]
    max_connections: usize,
    /// How many messages one socket may send each second before it is slowed.
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().messages_per_second, value_parser = clap::value_parser!(u32).range(1..))]
    max_rate: u32,
    /// How far a client may fall behind before it is disconnected.
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().backlog_bytes)]
    max_backlog: usize,
    /// How long a document that nobody has open stays in memory.
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().idle.as_secs())]
    idle: u64,
    /// The least time between two commits of one document.
    #[arg(long, value_name = "MILLISECONDS", default_value_t = Limits::default().commit_interval.as_millis() as u64)]
    commit_interval: u64,
}

impl LimitOptions {
    fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.message_bytes = self.max_message;
        limits.document_bytes = self.max_document;
        limits.nesting = self.max_nesting.into();
        limits.connections = self.max_connections;
        limits.messages_per_second = self.max_rate;
        limits.backlog_bytes = self.max_backlog;
        limits.idle = Duration::from_secs(self.idle);
        limits.commit_interval = Duration::from_millis(self.commit_interval);
        limits
    }
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        start_logging();
        let secret = match &self.secret_file {
            Some(file) => Some(read_secret(file, &self.audience)?),
            None => None,
        };
        let addresses: Vec<_> = tokio::net::lookup_host(&self.listen)
            .await
            .with_context(|| format!("--listen {}", self.listen))?
            .collect();
        let is_loopback = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        ensure!(
            secret.is_some() || is_loopback,
            "with no secret, anyone who can reach {} could read and change every document; add --secret-file, or listen on loopback",
            self.listen
        );
        let listener = TcpListener::bind(&addresses[..])
            .await
            .with_context(|| format!("cannot listen on {}", self.listen))?;
        // Each socket is a file, and the usual limit is 1,024.
        let _ = rlimit::increase_nofile_limit(u64::MAX);
        // The lock is held for as long as the server runs.
        let _folder_lock;
        let storage = match &self.database {
            Some(url) => database::connect(url).await?,
            None => {
                let folder = self.data.unwrap_or_else(|| "pleach-data".into());
                _folder_lock =
                    lock_folder(&folder).with_context(|| folder.display().to_string())?;
                database::open_folder(&folder)?
            }
        };
        let mut builder = Server::builder(storage).limits(self.limits.limits());
        for origin in self.allow_origin {
            builder = builder.allow_origin(origin);
        }
        if let Some(secret) = secret {
            builder = builder.secret(secret);
        }
        if self.keep_history {
            builder = builder.keep_history();
        }
        let server = builder.build();
        let stop = stop_signal()?;
        print_line(format_args!("listening on {}", listener.local_addr()?))?;
        server.serve(listener, stop).await?;
        tracing::info!("stopped");
        Ok(())
    }
}

fn start_logging() {
    let filter = filter_from_environment().unwrap_or_else(|| {
        Targets::new().with_default(LevelFilter::ERROR).with_target("pleach", LevelFilter::INFO)
    });
    tracing_subscriber::registry()
        .with(tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false))
        .with(filter)
        .init();
}

fn filter_from_environment() -> Option<Targets> {
    let text = std::env::var("RUST_LOG").ok()?;
    if text.is_empty() {
        return None;
    }
    text.parse().ok()
}

/// Keeps other servers out of a data folder, since two would not learn of each other's updates.
fn lock_folder(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder)?;
    // Windows locks a file only if it is open to read or write, and not if it is open to append.
    let file =
        File::options().create(true).write(true).truncate(false).open(folder.join("serve.lock"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            bail!("another server is using this folder; for several, use --database")
        }
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// Gives a future that ends on SIGTERM or SIGINT. The handlers are in place when this returns.
#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async {
        let _ = tokio::signal::ctrl_c().await;
    })
}
