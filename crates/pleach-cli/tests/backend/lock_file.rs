//! The file by which a server keeps others out of its data folder.

#![cfg(target_os = "linux")]

use std::fs;

use crate::support::*;

const O_ACCMODE: u32 = 0o3;
const O_WRONLY: u32 = 0o1;
const O_APPEND: u32 = 0o2000;

/// Windows cannot lock a file that is open only to append. Linux can, but shows how it was opened.
#[test]
fn it_is_opened_to_write_and_not_to_append() -> Outcome {
    let folder = tempfile::tempdir()?;
    let served = serve(folder.path());
    let process = format!("/proc/{}", served.process.id());
    let is_lock =
        |file: &fs::DirEntry| fs::read_link(file.path()).is_ok_and(|to| to.ends_with("serve.lock"));
    let lock = fs::read_dir(format!("{process}/fd"))?.flatten().find(is_lock).unwrap();
    let about = fs::read_to_string(format!("{process}/fdinfo/{}", lock.file_name().display()))?;
    let flags = about.lines().find_map(|line| line.strip_prefix("flags:")).unwrap();
    assert_eq!(u32::from_str_radix(flags.trim(), 8)? & (O_ACCMODE | O_APPEND), O_WRONLY);
    Ok(())
}
