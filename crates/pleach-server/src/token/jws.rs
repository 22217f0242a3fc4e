//! The compact form of a JSON Web Signature (RFC 7515), with HS256 alone.
//!
//! jsonwebtoken 12 does this too, but it panics in a build that enables both of its back ends. By
//! choosing one, this crate would break every program that chooses the other for its own tokens.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;
use serde_json::value::RawValue;
use sha2::Sha256;

const HEADER: &str = r#"{"typ":"JWT","alg":"HS256"}"#;

/// Each member is parsed only when it is wanted, since the others may hold what Rust cannot, such as
/// half an emoji in a shortened name.
pub(super) type Members = HashMap<String, Box<RawValue>>;

pub(super) fn sign(key: &[u8], claims: &Value) -> String {
    let message = format!("{}.{}", BASE64.encode(HEADER), BASE64.encode(claims.to_string()));
    let signature = BASE64.encode(mac(key, &message).finalize().into_bytes());
    format!("{message}.{signature}")
}

/// The claims, if the token is well formed and was signed with `key`.
pub(super) fn verify(key: &[u8], token: &str) -> Option<Members> {
    let (message, signature) = token.rsplit_once('.')?;
    let signature = BASE64.decode(signature).ok()?;
    // This compares in constant time.
    mac(key, message).verify_slice(&signature).ok()?;
    let (header, claims) = message.split_once('.')?;
    let header = decode_object(header)?;
    let algorithm: String = serde_json::from_str(header.get("alg")?.get()).ok()?;
    // `crit` lists extensions that must be understood, and this code understands none.
    if algorithm != "HS256" || header.contains_key("crit") {
        return None;
    }
    decode_object(claims)
}

fn mac(key: &[u8], message: &str) -> Hmac<Sha256> {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(message)
}

fn decode_object(part: &str) -> Option<Members> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}
