//! The two forms of libpq's connection string: a URL, and `keyword=value` pairs.

use std::fmt::Display;

use percent_encoding::percent_decode_str;

use crate::{Error, ErrorKind, Result};

/// Keywords and their values, in the order given.
type Pairs = Vec<(String, Vec<u8>)>;

/// Makes the error for a bad connection string. It never quotes the string, which may hold a password.
pub(super) fn invalid(cause: impl Display) -> Error {
    Error::new(ErrorKind::Invalid, format_args!("the connection string cannot be used: {cause}"))
}

pub(super) fn parse(text: &str) -> Result<Pairs> {
    // libpq would use its defaults, but an empty string more likely comes from an unset variable.
    if text.trim().is_empty() {
        return Err(invalid("it is empty"));
    }
    match text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")) {
        Some(rest) => parse_url(rest),
        None => parse_pairs(text),
    }
}

/// Parses `[user[:password]@][host[:port][,…]][/dbname][?keyword=value[&…]]`
fn parse_url(url: &str) -> Result<Pairs> {
    let (credentials, rest) = split_credentials(url);
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let mut hosts = Vec::new();
    let mut ports = Vec::new();
    for address in authority.split(',') {
        let (host, port) = split_port(address)?;
        hosts.push(host);
        ports.push(port);
    }

    let mut pairs = Pairs::new();
    for (keyword, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports.join(",")),
        ("dbname", database),
    ] {
        if !value.is_empty() {
            pairs.push((keyword.into(), percent_decode_str(value).collect()));
        }
    }
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (keyword, value) =
            parameter.split_once('=').ok_or_else(|| invalid("a parameter has no \"=\""))?;
        let keyword = percent_decode_str(keyword).decode_utf8_lossy();
        pairs.push((keyword.into(), percent_decode_str(value).collect()));
    }
    Ok(pairs)
}

/// Splits a URL into its credentials and the rest. An `@` in the query does not end credentials,
/// but a password may hold an unescaped `/` or `?`, which makes the two hard to tell apart.
fn split_credentials(url: &str) -> (&str, &str) {
    let Some((before, after)) = url.split_once('@') else { return ("", url) };
    let is_in_query = before.split_once('?').is_some_and(|(start, query)| {
        query.contains('=') && (start.contains('/') || !after.contains('/'))
    });
    if is_in_query { ("", url) } else { (before, after) }
}

fn split_port(address: &str) -> Result<(&str, &str)> {
    let Some(bracketed) = address.strip_prefix('[') else {
        return Ok(address.split_once(':').unwrap_or((address, "")));
    };
    if let Some(parts) = bracketed.split_once("]:") {
        return Ok(parts);
    }
    match bracketed.strip_suffix(']') {
        Some(host) => Ok((host, "")),
        None => Err(invalid("an IPv6 address must be written as [address] or [address]:port")),
    }
}

fn parse_pairs(text: &str) -> Result<Pairs> {
    let mut pairs = Pairs::new();
    let mut rest = text.trim_ascii_start();
    while !rest.is_empty() {
        let is_keyword = |keyword: &str| {
            keyword.trim_ascii_end().chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        let Some((keyword, after)) = rest.split_once('=').filter(|(word, _)| is_keyword(word))
        else {
            return Err(invalid("it is neither a postgres:// URL nor keyword=value pairs"));
        };
        let (value, after) = take_value(after.trim_ascii_start())?;
        pairs.push((keyword.trim_ascii_end().into(), value.into_bytes()));
        rest = after.trim_ascii_start();
    }
    Ok(pairs)
}

/// The value at the start of `text`, and what follows it.
fn take_value(text: &str) -> Result<(String, &str)> {
    let is_quoted = text.starts_with('\'');
    let mut characters = text.strip_prefix('\'').unwrap_or(text).chars();
    let mut value = String::new();
    loop {
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => break,
            Some(space) if space.is_ascii_whitespace() && !is_quoted => break,
            Some(character) => value.push(character),
            None if is_quoted => return Err(invalid("a quoted value has no end")),
            None => break,
        }
    }
    Ok((value, characters.as_str()))
}
