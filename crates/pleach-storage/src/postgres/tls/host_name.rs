//! Whether a certificate is for a host, by the rules in libpq's manual.

use std::net::IpAddr;

use rustls::pki_types::ServerName;
use x509_cert::Certificate;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::chain::extension;

/// The common name counts only if there is no alternative name of the host's own kind.
pub(super) fn matches(certificate: &Certificate, host: &ServerName<'_>) -> bool {
    let Ok(alternatives) = extension::<SubjectAltName>(certificate) else { return false };
    let host = host.to_str();
    let address = host.parse::<IpAddr>().ok();
    let mut has_name_of_its_kind = false;
    for name in alternatives.iter().flat_map(|names| &names.0) {
        let is_match = match name {
            GeneralName::DnsName(pattern) => {
                has_name_of_its_kind |= address.is_none();
                matches_pattern(pattern.as_str(), &host)
            }
            GeneralName::IpAddress(bytes) => {
                has_name_of_its_kind |= address.is_some();
                address.is_some_and(|address| has_bytes(address, bytes.as_bytes()))
            }
            _ => false,
        };
        if is_match {
            return true;
        }
    }
    !has_name_of_its_kind
        && common_name(certificate).is_some_and(|name| matches_pattern(name, &host))
}

fn common_name(certificate: &Certificate) -> Option<&str> {
    let mut attributes = certificate.tbs_certificate.subject.0.iter().flat_map(|set| set.0.iter());
    let attribute = attributes.find(|attribute| attribute.oid == COMMON_NAME)?;
    str::from_utf8(attribute.value.value()).ok()
}

/// A leading `*.` stands for exactly one label.
fn matches_pattern(pattern: &str, host: &str) -> bool {
    match (pattern.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, hosts_domain))) => {
            !domain.is_empty() && domain.eq_ignore_ascii_case(hosts_domain)
        }
        _ => pattern.eq_ignore_ascii_case(host),
    }
}

fn has_bytes(address: IpAddr, bytes: &[u8]) -> bool {
    match address {
        IpAddr::V4(address) => address.octets() == bytes,
        IpAddr::V6(address) => address.octets() == bytes,
    }
}
