//! Opens an iroh endpoint that reaches no further than it is told to.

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

/// The UDP port to listen on. Zero stands for any.
pub(crate) enum Port {
    Required(u16),
    /// Any other port is used if this one is taken.
    Preferred(u16),
}

pub(crate) async fn open(reach: Reach, key: &[u8; 32], port: Port) -> Result<Endpoint> {
    match port {
        Port::Required(port) | Port::Preferred(port @ 0) => bind(reach, key, port).await,
        Port::Preferred(port) => match bind(reach, key, port).await {
            Ok(endpoint) => Ok(endpoint),
            Err(_) => bind(reach, key, 0).await,
        },
    }
}

async fn bind(reach: Reach, key: &[u8; 32], port: u16) -> Result<Endpoint> {
    let builder = match reach {
        Reach::Internet => Endpoint::builder(presets::N0),
        Reach::ThisMachine | Reach::Direct => Endpoint::builder(presets::Minimal)
            .relay_mode(RelayMode::Disabled)
            .clear_ip_transports()
            // With no name server and no fallback, nothing can be looked up.
            .dns_resolver(DnsResolver::builder().disable_fallback().build()),
    };
    let ip = match reach {
        Reach::ThisMachine => Ipv4Addr::LOCALHOST,
        Reach::Direct | Reach::Internet => Ipv4Addr::UNSPECIFIED,
    };
    let address = SocketAddr::from((ip, port));
    let failed = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Connection, format!("cannot listen on {address}: {cause:#}"))
    };
    let builder = builder
        .portmapper_config(PortmapperConfig::Disabled)
        .secret_key(SecretKey::from_bytes(key))
        .alpns(vec![ALPN.into()])
        .bind_addr(address)
        .map_err(|error| failed(&error))?;
    builder.bind().await.map_err(|error| failed(&error))
}
