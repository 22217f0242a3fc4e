//! The files in which libpq looks for passwords, services and certificates.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};

use super::connection_string::invalid;
use crate::Result;

/// `unix` is from the home folder, and `windows` from `%APPDATA%\postgresql`.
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
        let pair = |line: &str| match line.split_once('=') {
            Some((keyword, value)) => Ok((keyword.into(), value.into())),
            None => Err(invalid(format_args!("{}: a line has no \"=\"", path.display()))),
        };
        return section
            .filter(|line| !line.is_empty() && !line.starts_with('#'))
            .map(pair)
            .collect();
    }
    Err(invalid(format_args!("no service file has the service {name:?}")))
}

/// The password on the first line that matches `wanted`: a host, port, database and user.
pub(super) fn password(file: &Path, wanted: [&str; 4]) -> Option<String> {
    let text = fs::read(file).ok()?;
    if !is_private(file, Sharing::Nobody) {
        tracing::warn!(?file, "the password file is ignored, since others have access to it");
        return None;
    }
    let text = String::from_utf8_lossy(&text);
    text.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let fields = split_fields(line);
        let matches = fields.iter().zip(wanted).all(|(field, own)| field == "*" || field == own);
        fields.into_iter().nth(wanted.len()).filter(|_| matches)
    })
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

/// Who besides its owner may read a secret file.
#[derive(PartialEq)]
pub(super) enum Sharing {
    Nobody,
    GroupIfRootOwnsIt,
}

#[cfg(unix)]
pub(super) fn is_private(file: &Path, sharing: Sharing) -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(file).is_ok_and(|metadata| {
        let group_may_read = sharing == Sharing::GroupIfRootOwnsIt && metadata.uid() == 0;
        let forbidden = if group_may_read { 0o037 } else { 0o077 };
        metadata.mode() & forbidden == 0
    })
}

#[cfg(not(unix))]
pub(super) fn is_private(_: &Path, _: Sharing) -> bool {
    true
}
