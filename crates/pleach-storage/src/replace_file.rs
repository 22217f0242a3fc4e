//! Replacing a file atomically.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Replaces the file at `path` whole or not at all.
///
/// If `is_private`, only its owner can read a new file. An existing file keeps its permissions.
pub fn replace_file(path: &Path, bytes: &[u8], is_private: bool) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe cannot be replaced.
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return fs::write(path, bytes);
    }
    // A symbolic link is followed, so that its target is replaced and the link stays.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut builder = tempfile::Builder::new();
    builder.prefix(".pleach");
    let mut file = if is_private {
        builder.tempfile_in(folder)?
    } else {
        builder.make_in(folder, |path| File::create_new(path))?
    };
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(&path)?;
    // Not every system can sync a folder, so a failure is ignored.
    if let Ok(folder) = File::open(folder) {
        let _ = folder.sync_all();
    }
    Ok(())
}
