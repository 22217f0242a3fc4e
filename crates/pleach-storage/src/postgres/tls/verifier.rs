//! Checking a server's certificate as libpq does.
//!
//! rustls checks first. It follows the rules of the web, which refuse the certificates that
//! PostgreSQL's manual tells people to make: those of X.509 version 1, those that are their own
//! authority, and those with only a common name. So a certificate that rustls refuses is checked
//! again by libpq's rules.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::der::Encode;

use super::chain::{self, Chain, parse};
use super::host_name;

#[derive(Debug)]
pub(super) struct Verifier {
    /// If this is `None`, the connection is encrypted, but any certificate is trusted.
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(
        roots: Option<Vec<CertificateDer<'static>>>,
        checks_name: bool,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Self {
        Self { roots, checks_name, algorithms }
    }

    fn verify_by_web_rules(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &Chain<'_>,
        name: &ServerName<'_>,
    ) -> Result<(), Error> {
        // rustls does not look at a root's dates.
        let is_current = |root: &&CertificateDer<'_>| {
            parse(root).map_or(true, |root| chain::check_dates(&root, chain.now).is_ok())
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(chain.roots.iter().filter(is_current).cloned());
        let certificate = ParsedCertificate::try_from(certificate)?;
        verify_server_cert_signed_by_trust_anchor(
            &certificate,
            &roots,
            chain.intermediates,
            chain.now,
            self.algorithms.all,
        )?;
        if self.checks_name {
            verify_server_name(&certificate, name)?;
        }
        Ok(())
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let chain = Chain { intermediates, roots, now, algorithms: self.algorithms.all };
        if self.verify_by_web_rules(certificate, &chain, name).is_err() {
            let certificate = parse(certificate)?;
            chain.verify(&certificate)?;
            if self.checks_name && !host_name::matches(&certificate, name) {
                return Err(CertificateError::NotValidForName.into());
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if ParsedCertificate::try_from(certificate).is_ok() {
            return verify_tls12_signature(message, certificate, signed, &self.algorithms);
        }
        let certificate = parse(certificate)?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| algorithms.iter());
        if algorithms
            .any(|each| chain::has_signed(&certificate, *each, message, signed.signature()))
        {
            return Ok(HandshakeSignatureValid::assertion());
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if ParsedCertificate::try_from(certificate).is_ok() {
            return verify_tls13_signature(message, certificate, signed, &self.algorithms);
        }
        let key = parse(certificate)?.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
