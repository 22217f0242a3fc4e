//! TLS as libpq's options ask for it.

mod chain;
mod host_name;
mod verifier;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres_rustls::MakeRustlsConnect;

use self::verifier::Verifier;
use super::connection_string::invalid;
use super::options::Options;
use super::user_files::{AllowedReaders, default_tls_file, is_private};
use crate::error::BoxError;
use crate::{Error, ErrorKind, Result};

/// The values of `sslmode`, from the weakest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

/// What `sslrootcert` says.
#[derive(PartialEq)]
enum Roots {
    Default,
    System,
    File(PathBuf),
}

pub(super) struct TlsSettings {
    pub negotiation: SslNegotiation,
    mode: Mode,
    roots: Roots,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    sends_server_name: bool,
    versions: Vec<&'static SupportedProtocolVersion>,
}

impl TlsSettings {
    pub fn new(options: &Options) -> Result<Self> {
        let roots = match options.get("sslrootcert") {
            None => Roots::Default,
            Some("system") => Roots::System,
            Some(file) => Roots::File(file.into()),
        };
        let default_mode = if roots == Roots::System { Mode::VerifyFull } else { Mode::Prefer };
        let mode = options.choice("sslmode", &MODES)?.unwrap_or(default_mode);
        // Anyone can get a certificate from a public authority, so only its name proves anything.
        if roots == Roots::System && mode != Mode::VerifyFull {
            return Err(invalid("sslrootcert=system needs sslmode=verify-full"));
        }
        let negotiations =
            [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
        let negotiation =
            options.choice("sslnegotiation", &negotiations)?.unwrap_or(SslNegotiation::Postgres);
        if negotiation == SslNegotiation::Direct && mode < Mode::Require {
            return Err(invalid("sslnegotiation=direct needs sslmode=require, or a stronger one"));
        }
        let certificate_modes = [("disable", false), ("allow", true)];
        let offers_certificate = options.choice("sslcertmode", &certificate_modes)?.unwrap_or(true);
        let certificate = if offers_certificate {
            options.path("sslcert").or_else(|| default_tls_file("postgresql.crt"))
        } else {
            None
        };
        Ok(Self {
            negotiation,
            mode,
            roots,
            certificate,
            key: options.path("sslkey").or_else(|| default_tls_file("postgresql.key")),
            sends_server_name: options.get("sslsni").is_none_or(|value| value.starts_with('1')),
            versions: versions(options)?,
        })
    }

    pub fn checks_name(&self) -> bool {
        self.mode == Mode::VerifyFull
    }

    /// The ways to connect, in the order to try them. tokio-postgres's `Prefer` goes without TLS
    /// only if the server has none. libpq's also does so if TLS fails or the login is refused, which
    /// takes a second attempt here.
    pub fn attempts(&self) -> &'static [SslMode] {
        match self.mode {
            Mode::Disable => &[SslMode::Disable],
            Mode::Allow => &[SslMode::Disable, SslMode::Require],
            Mode::Prefer => &[SslMode::Prefer, SslMode::Disable],
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => &[SslMode::Require],
        }
    }

    /// The files are read for each connection, so certificates can be renewed under a running server.
    pub fn connector(&self, attempt: SslMode) -> Result<MakeRustlsConnect> {
        #[allow(deprecated, reason = "the other provider needs CMake and a long build")]
        let provider = Arc::new(ring::default_provider());
        let mut roots = None;
        let mut identity = None;
        if attempt != SslMode::Disable {
            roots = self.read_roots()?;
            identity = self.read_identity(&provider)?;
        }
        let algorithms = provider.signature_verification_algorithms;
        let verifier = Verifier::new(roots, self.checks_name(), algorithms);
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions)
            .map_err(invalid)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match identity {
            // `with_client_auth_cert` would refuse an X.509 version 1 certificate.
            Some(identity) => {
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.sends_server_name;
        if self.negotiation == SslNegotiation::Direct {
            config.alpn_protocols = vec![b"postgresql".to_vec()];
        }
        Ok(MakeRustlsConnect::new(config))
    }

    /// Returns `None` if the server's certificate is not to be checked. In any mode, libpq checks it
    /// if there is a file of roots.
    fn read_roots(&self) -> Result<Option<Vec<CertificateDer<'static>>>> {
        let system = || rustls_native_certs::load_native_certs().certs;
        let read = |file: &Path| read_certificates("sslrootcert", file);
        match &self.roots {
            Roots::System => Ok(Some(system())),
            Roots::File(file) if self.mode < Mode::Require && !file.exists() => Ok(None),
            Roots::File(file) => read(file).map(Some),
            Roots::Default => {
                let file = default_tls_file("root.crt").filter(|file| file.exists());
                let mut roots = file.as_deref().map(read).transpose()?;
                if self.mode >= Mode::VerifyCa {
                    roots.get_or_insert_default().extend(system());
                }
                Ok(roots)
            }
        }
    }

    /// With no certificate file, libpq goes on without one, and lets the server object.
    fn read_identity(&self, provider: &CryptoProvider) -> Result<Option<CertifiedKey>> {
        let Some(certificate) = self.certificate.as_ref().filter(|file| file.exists()) else {
            return Ok(None);
        };
        let chain = read_certificates("sslcert", certificate)?;
        let file = self.key.as_ref().ok_or_else(|| invalid("sslcert needs sslkey"))?;
        let bytes = fs::read(file).map_err(|error| unreadable("sslkey", file, error))?;
        if !is_private(file, AllowedReaders::GroupIfRootOwnsIt) {
            return Err(unusable("sslkey", file, "others have access to it; use chmod 600"));
        }
        let key = PrivateKeyDer::from_pem_slice(&bytes)
            .or_else(|_| PrivateKeyDer::try_from(bytes))
            .map_err(|_| unusable("sslkey", file, "it is not an unencrypted key in PEM or DER"))?;
        let key = provider.key_provider.load_private_key(key);
        let key = key.map_err(|error| unreadable("sslkey", file, error))?;
        Ok(Some(CertifiedKey::new(chain, key)))
    }
}

fn versions(options: &Options) -> Result<Vec<&'static SupportedProtocolVersion>> {
    const NAMES: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
    let minor_version = |keyword: &str| {
        let Some(value) = options.get(keyword) else { return Ok(None) };
        let found = NAMES.iter().position(|name| name.eq_ignore_ascii_case(value));
        found.map(Some).ok_or_else(|| invalid(format_args!("{keyword} cannot be {value:?}")))
    };
    let lowest = minor_version("ssl_min_protocol_version")?.unwrap_or(0);
    let highest = minor_version("ssl_max_protocol_version")?.unwrap_or(usize::MAX);
    let mut versions = Vec::new();
    for (minor, version) in [(3, &TLS13), (2, &TLS12)] {
        if (lowest..=highest).contains(&minor) {
            versions.push(version);
        }
    }
    if versions.is_empty() {
        return Err(invalid("it allows neither TLSv1.2 nor TLSv1.3"));
    }
    Ok(versions)
}

fn read_certificates(keyword: &str, file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates: Vec<_> = CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect)
        .map_err(|error| match error {
            // The PEM error has no source of its own, so the I/O error is taken out of it.
            pem::Error::Io(source) => {
                let message = format!("{keyword} {}: I/O error: {source}", file.display());
                Error::from_source(ErrorKind::Invalid, source).with_message(message)
            }
            other => unreadable(keyword, file, other),
        })?;
    if certificates.is_empty() {
        return Err(unusable(keyword, file, "it has no certificate in PEM"));
    }
    Ok(certificates)
}

fn unreadable(keyword: &str, file: &Path, source: impl Into<BoxError>) -> Error {
    let subject = format!("{keyword} {}", file.display());
    Error::from_source(ErrorKind::Invalid, source).about(subject)
}

fn unusable(keyword: &str, file: &Path, cause: &str) -> Error {
    Error::new(ErrorKind::Invalid, format_args!("{keyword} {}: {cause}", file.display()))
}
