//! A token's claims (RFC 7519), and the grant that they stand for.

use std::time::{Duration, SystemTime};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::jws::Members;
use crate::{Denied, Grant};

/// How far ahead of ours the clock of a token's maker may be. `exp` has no such allowance, since it
/// also ends live connections.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
#[serde(untagged)]
enum Audience {
    One(String),
    Several(Vec<String>),
}

/// The standard asks for a string, but many backends send their user's number.
#[derive(Deserialize)]
#[serde(untagged)]
enum Subject {
    Text(String),
    Unsigned(u64),
    Negative(i64),
}

pub(super) fn from_grant(grant: &Grant, expiry: SystemTime, audiences: &[String]) -> Value {
    let since = expiry.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let seconds = since.as_secs() + u64::from(since.subsec_nanos() > 0);
    let mut claims = json!({ "access": grant.access, "exp": seconds });
    let lists = [("docs", &grant.documents[..]), ("prefixes", &grant.prefixes), ("aud", audiences)];
    for (name, list) in lists {
        if !list.is_empty() {
            claims[name] = list.into();
        }
    }
    if let Some(subject) = grant.subject.as_deref() {
        claims["sub"] = subject.into();
    }
    claims
}

pub(super) fn to_grant(claims: &Members, audiences: &[String]) -> Result<Grant, Denied> {
    let now = SystemTime::now();
    let expiry = time_from_seconds(required(claims, "exp", "a number of seconds")?);
    if expiry <= now {
        return Err(Denied::new("the token has expired"));
    }
    let start = optional(claims, "nbf", "a number of seconds")?.map(time_from_seconds);
    if start.is_some_and(|start| start > now + CLOCK_SKEW) {
        return Err(Denied::new("the token is not valid yet"));
    }
    check_audience(claims, audiences)?;
    let subject = optional(claims, "sub", "a string or an integer")?.map(|subject| match subject {
        Subject::Text(text) => text,
        Subject::Unsigned(number) => number.to_string(),
        Subject::Negative(number) => number.to_string(),
    });
    Ok(Grant {
        access: required(claims, "access", r#""read" or "write""#)?,
        documents: optional(claims, "docs", "a list of strings")?.unwrap_or_default(),
        prefixes: optional(claims, "prefixes", "a list of strings")?.unwrap_or_default(),
        expiry: Some(expiry),
        subject: subject.map(Into::into),
    })
}

fn check_audience(claims: &Members, accepted: &[String]) -> Result<(), Denied> {
    let named = match optional(claims, "aud", "a string or a list of strings")? {
        None => Vec::new(),
        Some(Audience::One(name)) => vec![name],
        Some(Audience::Several(names)) => names,
    };
    if named.is_empty() || named.iter().any(|name| accepted.contains(name)) {
        return Ok(());
    }
    // The names come last, since a socket's closing reason is cut short.
    Err(Denied::new(format!("the server has no --audience that the token's aud names: {named:?}")))
}

/// A claim that is `null` counts as left out.
fn optional<T: DeserializeOwned>(
    claims: &Members,
    name: &str,
    expected: &str,
) -> Result<Option<T>, Denied> {
    let Some(value) = claims.get(name) else { return Ok(None) };
    serde_json::from_str(value.get()).map_err(|_| malformed(name, expected))
}

fn required<T: DeserializeOwned>(
    claims: &Members,
    name: &str,
    expected: &str,
) -> Result<T, Denied> {
    optional(claims, name, expected)?.ok_or_else(|| malformed(name, expected))
}

fn malformed(name: &str, expected: &str) -> Denied {
    Denied::new(format!("the token is not valid: {name} must be {expected}"))
}

fn time_from_seconds(seconds: f64) -> SystemTime {
    // The upper limit is in the year 2286, which every platform's clock can represent.
    SystemTime::UNIX_EPOCH + Duration::from_secs_f64(seconds.clamp(0.0, 1e10))
}
