//! Opening an iroh endpoint that goes no further than it is told.

use std::net::{Ipv4Addr, SocketAddr};

use iroh::dns::DnsResolver;
use iroh::endpoint::{PortmapperConfig, presets};
use iroh::{Endpoint, RelayMode, SecretKey};
use pleach_sync::{Error, ErrorKind, Result};

/// The digit is the protocol's version.
pub(crate) const ALPN: &[u8] = b"pleach/1";

/// How far a swarm reaches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// Loopback alone. Nothing leaves the machine, whatever a ticket says.
    #[default]
    ThisMachine,
    /// Any peer with an IPv4 address that can be reached directly, as on one network. Only the
    /// addresses in tickets and from peers are contacted.
    Direct,
    /// Anywhere, through NATs. It uses the public relays and the discovery service of n0, who make
    /// iroh. They learn who talks to whom, but cannot read what is said.
    Internet,
}

/// If `port` is taken and not `required`, it takes any other.
pub(crate) async fn open(
    reach: Reach,
    key: &[u8; 32],
    port: u16,
    required: bool,
) -> Result<Endpoint> {
    match bind(reach, key, port).await {
        Err(_) if port != 0 && !required => bind(reach, key, 0).await,
        bound => bound,
    }
}

async fn bind(reach: Reach, key: &[u8; 32], port: u16) -> Result<Endpoint> {
    let builder = match reach {
        Reach::Internet => Endpoint::builder(presets::N0),
        // With no name server and no fallback, nothing can be looked up.
        _ => (Endpoint::builder(presets::Minimal)
            .relay_mode(RelayMode::Disabled)
            .clear_ip_transports())
        .dns_resolver(DnsResolver::builder().disable_fallback().build()),
    };
    let address = SocketAddr::from((
        if reach == Reach::ThisMachine { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED },
        port,
    ));
    let failed = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Connection, format!("cannot listen on {address}: {cause:#}"))
    };
    let builder = builder
        .portmapper_config(PortmapperConfig::Disabled)
        .secret_key(SecretKey::from_bytes(key))
        .alpns(vec![ALPN.into()]);
    builder
        .bind_addr(address)
        .map_err(|error| failed(&error))?
        .bind()
        .await
        .map_err(|error| failed(&error))
}
