//! Keeps web pages away from a server that asks for no token.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};

use crate::refusal::Refusal;

/// Any page can open a WebSocket to loopback, so its origin is checked. With DNS rebinding, a page
/// passes for the same origin, so the host must be a loopback name too.
pub(crate) fn check(headers: &HeaderMap, allowed: &[String]) -> Result<(), Refusal> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text(header::HOST);
    if host.is_some_and(|host| !is_loopback(host)) {
        return Err(Refusal::Forbidden(
            "a server with no secret answers only to a loopback name".into(),
        ));
    }
    let Some(origin) = text(header::ORIGIN) else { return Ok(()) };
    let is_same_origin = host.is_some_and(|host| is_origin_of(origin, host));
    if is_same_origin || allowed.iter().any(|allowed| allowed == origin) {
        return Ok(());
    }
    Err(Refusal::Forbidden("a server with no secret refuses pages from other origins".into()))
}

fn is_origin_of(origin: &str, host: &str) -> bool {
    origin.split_once("://").is_some_and(|(_scheme, name)| host.eq_ignore_ascii_case(name))
}

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
    name == "localhost"
        || name.ends_with(".localhost")
        || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
}
