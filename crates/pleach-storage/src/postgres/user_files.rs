//! The files in which libpq looks for passwords, services and certificates.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};

use super::connection_string::invalid;
use crate::Result;

/// The path `unix` is relative to the home folder, and `windows` to `%APPDATA%\postgresql`.
fn default_path(unix: &str, windows: &str) -> Option<PathBuf> {
    if cfg!(windows) {
        return Some(PathBuf::from(env::var_os("APPDATA")?).join("postgresql").join(windows));
    }
    Some(env::home_dir()?.join(unix))
}

pub(super) fn default_tls_file(name: &str) -> Option<PathBuf> {
    default_path(&format!(".postgresql/{name}"), name)
}

pub(super) fn default_password_file() -> Option<PathBuf> {
    default_path(".pgpass", "pgpass.conf")
}

/// The keywords and values in the section `[name]` of the first service file that has one.
pub(super) fn service(name: &str) -> Result<Vec<(String, String)>> {
    let own = env::var_os("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| default_path(".pg_service.conf", ".pg_service.conf"));
    let shared = env::var_os("PGSYSCONFDIR").map(|path| Path::new(&path).join("pg_service.conf"));
    let heading = format!("[{name}]");
    for path in own.into_iter().chain(shared) {
        let text = fs::read_to_string(&path).unwrap_or_default();
        let mut lines = text.lines().map(str::trim);
        if !lines.any(|line| line == heading) {
            continue;
        }
        let section = lines.take_while(|line| !line.starts_with('['));
        let mut pairs = Vec::new();
        for line in section {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let Some((keyword, value)) = line.split_once('=') else {
                return Err(invalid(format_args!("{}: a line has no \"=\"", path.display())));
            };
            pairs.push((keyword.into(), value.into()));
        }
        return Ok(pairs);
    }
    Err(invalid(format_args!("no service file has the service {name:?}")))
}

/// The password on the first line that matches `wanted`: a host, port, database and user.
pub(super) fn password(file: &Path, wanted: [&str; 4]) -> Option<String> {
    let text = fs::read(file).ok()?;
    if !is_private(file, AllowedReaders::OwnerOnly) {
        tracing::warn!(?file, "the password file is ignored, since others have access to it");
        return None;
    }
    let text = String::from_utf8_lossy(&text);
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let fields = split_fields(line);
        let matches =
            fields.iter().zip(wanted).all(|(field, value)| field == "*" || field == value);
        if matches && let Some(password) = fields.get(wanted.len()) {
            return Some(password.clone());
        }
    }
    None
}

fn split_fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => field.push(characters.next().unwrap_or('\\')),
            ':' => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

/// Who may read a secret file.
#[derive(PartialEq)]
pub(super) enum AllowedReaders {
    OwnerOnly,
    GroupIfRootOwnsIt,
}

#[cfg(unix)]
pub(super) fn is_private(file: &Path, allowed: AllowedReaders) -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(file).is_ok_and(|metadata| {
        let group_may_read = allowed == AllowedReaders::GroupIfRootOwnsIt && metadata.uid() == 0;
        let forbidden = if group_may_read { 0o037 } else { 0o077 };
        metadata.mode() & forbidden == 0
    })
}

#[cfg(not(unix))]
pub(super) fn is_private(_: &Path, _: AllowedReaders) -> bool {
    true
}
