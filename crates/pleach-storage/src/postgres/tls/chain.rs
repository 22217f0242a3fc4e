//! Verifying the chain of a server certificate that rustls-webpki 0.103 refuses.
//!
//! Only simple chains are accepted. One with name constraints, or with a critical extension that is
//! not checked here, is refused.

use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::{
    BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{Certificate, Version};

const MAX_INTERMEDIATES: usize = 8;
const CHECKED_EXTENSIONS: [ObjectIdentifier; 4] =
    [BasicConstraints::OID, ExtendedKeyUsage::OID, KeyUsage::OID, SubjectAltName::OID];

type Result<T = ()> = std::result::Result<T, CertificateError>;

pub(super) struct Chain<'a> {
    pub intermediates: &'a [CertificateDer<'a>],
    pub roots: &'a [CertificateDer<'a>],
    pub now: UnixTime,
    pub algorithms: &'a [&'a dyn SignatureVerificationAlgorithm],
}

pub(super) fn parse(certificate: &CertificateDer<'_>) -> Result<Certificate> {
    Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)
}

impl Chain<'_> {
    pub fn verify(&self, server: &Certificate) -> Result {
        self.check_certificate(server)?;
        let usage = extension::<KeyUsage>(server)?;
        if usage.is_some_and(|usage| {
            !(usage.digital_signature() || usage.key_encipherment() || usage.key_agreement())
        }) {
            return Err(CertificateError::InvalidPurpose);
        }
        let roots: Vec<_> = self.roots.iter().flat_map(parse).collect();
        if is_self_issued(server) && roots.contains(server) {
            return Ok(());
        }
        let mut unused: Vec<_> =
            self.intermediates.iter().take(MAX_INTERMEDIATES).flat_map(parse).collect();
        let mut current = server.clone();
        let mut intermediates_below = 0;
        loop {
            // Version 1 has no way to say that it is an authority, so only a trusted root can be one.
            let is_root_of_current = |root: &Certificate| {
                (root.tbs_certificate.version == Version::V1
                    || is_authority(root, intermediates_below))
                    && self.has_issued(root, &current)
            };
            if roots.iter().any(is_root_of_current) {
                return Ok(());
            }
            let issuer = unused.iter().position(|issuer| {
                is_authority(issuer, intermediates_below) && self.has_issued(issuer, &current)
            });
            current = unused.remove(issuer.ok_or(CertificateError::UnknownIssuer)?);
            intermediates_below += 1;
        }
    }

    fn has_issued(&self, issuer: &Certificate, subject: &Certificate) -> bool {
        let content = &subject.tbs_certificate;
        if issuer.tbs_certificate.subject != content.issuer
            || self.check_certificate(issuer).is_err()
        {
            return false;
        }
        let Ok(message) = content.to_der() else { return false };
        let Some(signature) = subject.signature.as_bytes() else { return false };
        self.algorithms.iter().any(|algorithm| {
            is_algorithm(&content.signature, &algorithm.signature_alg_id())
                && has_signed(issuer, *algorithm, &message, signature)
        })
    }

    /// Checks the dates, the extensions and the purpose, as each certificate in a chain needs.
    fn check_certificate(&self, certificate: &Certificate) -> Result {
        check_dates(certificate, self.now)?;
        for extension in certificate.tbs_certificate.extensions.iter().flatten() {
            let must_be_checked = extension.critical || extension.extn_id == NameConstraints::OID;
            if must_be_checked && !CHECKED_EXTENSIONS.contains(&extension.extn_id) {
                return Err(CertificateError::UnhandledCriticalExtension);
            }
        }
        let purposes = extension::<ExtendedKeyUsage>(certificate)?;
        if purposes.is_some_and(|purposes| !purposes.0.contains(&ID_KP_SERVER_AUTH)) {
            return Err(CertificateError::InvalidPurpose);
        }
        Ok(())
    }
}

pub(super) fn check_dates(certificate: &Certificate, now: UnixTime) -> Result {
    let validity = certificate.tbs_certificate.validity;
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet);
    }
    if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired);
    }
    Ok(())
}

/// Whether `signature` was made over `message` with the key of `signer`.
pub(super) fn has_signed(
    signer: &Certificate,
    algorithm: &dyn SignatureVerificationAlgorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    let verifies = |key: &[u8]| algorithm.verify_signature(key, message, signature).is_ok();
    is_algorithm(&key.algorithm, &algorithm.public_key_alg_id())
        && key.subject_public_key.as_bytes().is_some_and(verifies)
}

pub(super) fn extension<'a, T: Decode<'a> + AssociatedOid>(
    certificate: &'a Certificate,
) -> Result<Option<T>> {
    let found = certificate.tbs_certificate.get().map_err(|_| CertificateError::BadEncoding)?;
    Ok(found.map(|(_is_critical, extension)| extension))
}

fn is_self_issued(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.subject == certificate.tbs_certificate.issuer
}

fn is_authority(certificate: &Certificate, intermediates_below: u8) -> bool {
    let Ok(Some(constraints)) = extension::<BasicConstraints>(certificate) else { return false };
    let Ok(usage) = extension::<KeyUsage>(certificate) else { return false };
    constraints.ca
        && constraints.path_len_constraint.is_none_or(|limit| intermediates_below <= limit)
        && usage.is_none_or(|usage| usage.key_cert_sign())
}

/// rustls gives an algorithm's identifier without the DER sequence around it.
fn is_algorithm(identifier: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    let Ok(encoded) = identifier.to_der() else { return false };
    AnyRef::from_der(&encoded).is_ok_and(|sequence| sequence.value() == contents)
}
