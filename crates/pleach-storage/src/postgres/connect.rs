//! Making one connection, by trying servers and kinds of encryption in libpq's order.

use std::error::Error as _;
use std::io;
use std::net::IpAddr;

use tokio_postgres::config::SslMode;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::settings::{Server, Settings};
use crate::error::join_messages;
use crate::{Error, ErrorKind, Result};

type Stream = <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream;

pub(super) struct Connected {
    pub client: Client,
    /// The client works only while the connection is polled.
    pub connection: tokio_postgres::Connection<Socket, Stream>,
    /// A request to cancel a query must connect in the same way.
    pub tls: MakeRustlsConnect,
}

/// Connects to the first server that accepts. If none does, the error's message has the cause of
/// each failure, and its kind and source are those of the last.
pub(super) async fn connect(settings: &Settings) -> Result<Connected> {
    let mut failures = Vec::new();
    for server in in_order(settings, settings.servers.iter().collect()) {
        let subject = format!("{} port {}", server.host, server.port);
        let configs = match configs_for(settings, server).await {
            Ok(configs) => configs,
            Err(error) => {
                failures.push(error.about(&subject));
                continue;
            }
        };
        for config in configs {
            let mut causes = Vec::new();
            let attempts = try_each_mode(settings, server, config, &mut causes);
            match tokio::time::timeout(settings.login_timeout, attempts).await {
                Ok(Some(connected)) => return Ok(connected),
                Ok(None) => {}
                Err(_) => {
                    causes.push(Error::new(ErrorKind::Unavailable, "it did not answer in time"))
                }
            }
            failures.extend(causes.into_iter().map(|cause| cause.about(&subject)));
        }
    }
    failures.dedup();
    let message = join_messages(&failures);
    match failures.pop() {
        Some(last) => Err(last.with_message(message)),
        None => Err(Error::new(ErrorKind::Unavailable, message)),
    }
}

fn in_order<T>(settings: &Settings, mut items: Vec<T>) -> Vec<T> {
    if settings.shuffles_servers {
        fastrand::shuffle(&mut items);
    }
    items
}

/// Makes a configuration for each of the server's addresses, so that each address has its own
/// attempts and its own timeout.
async fn configs_for(settings: &Settings, server: &Server) -> Result<Vec<Config>> {
    let config = settings.config_for(server);
    if server.is_unix_socket() {
        return Ok(vec![config]);
    }
    let addresses: Vec<IpAddr> = match server.address {
        Some(address) => vec![address],
        None => {
            let found = tokio::net::lookup_host((server.host.as_str(), server.port)).await?;
            found.map(|address| address.ip()).collect()
        }
    };
    let mut configs = Vec::new();
    for address in in_order(settings, addresses) {
        let mut config = config.clone();
        config.hostaddr(address);
        configs.push(config);
    }
    Ok(configs)
}

async fn try_each_mode(
    settings: &Settings,
    server: &Server,
    mut config: Config,
    failures: &mut Vec<Error>,
) -> Option<Connected> {
    let modes = if server.is_unix_socket() { &[SslMode::Disable] } else { settings.tls.attempts() };
    for &mode in modes {
        config.ssl_mode(mode).ssl_negotiation(settings.tls.negotiation);
        let tls = match settings.tls.connector(mode) {
            Ok(tls) => tls,
            Err(error) => {
                failures.push(error);
                continue;
            }
        };
        match config.connect(tls.clone()).await {
            Ok((client, connection)) => {
                if mode == SslMode::Disable
                    && let Some(error) = failures.last()
                {
                    tracing::warn!(%error, "connected to PostgreSQL without TLS, as sslmode allows");
                }
                return Some(Connected { client, connection, tls });
            }
            Err(error) => {
                let another_mode_may_work = may_depend_on_encryption(&error);
                failures.push(error.into());
                if !another_mode_may_work {
                    break;
                }
            }
        }
    }
    None
}

fn may_depend_on_encryption(error: &tokio_postgres::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable, TimedOut};
    /// The class of SQLSTATE for a login that is refused.
    const INVALID_AUTHORIZATION: &str = "28";

    if let Some(state) = error.code() {
        return state.code().starts_with(INVALID_AUTHORIZATION);
    }
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    !matches!(
        cause.map(io::Error::kind),
        Some(ConnectionRefused | HostUnreachable | NetworkUnreachable | TimedOut)
    )
}
