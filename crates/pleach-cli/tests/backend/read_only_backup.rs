//! `pleach copy` needs no right to write its source, and leaves it as it is.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use pleach_storage::DocumentId;
use tempfile::TempDir;

use crate::fixtures::fixture;
use crate::support::*;

const NOBODY: u32 = 65534;

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn contents(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

/// A folder in which commands run as a user whom permissions bind. Root ignores them.
struct Unprivileged(TempDir);

impl Unprivileged {
    fn new() -> Outcome<Self> {
        let folder = tempfile::tempdir()?;
        set_mode(folder.path(), 0o777);
        // That user may not be able to reach the build's folder.
        let program = folder.path().join("pleach");
        if fs::hard_link(env!("CARGO_BIN_EXE_pleach"), &program).is_err() {
            // A file that this process had open for writing could not be run at once.
            assert!(
                Command::new("cp")
                    .arg(env!("CARGO_BIN_EXE_pleach"))
                    .arg(program)
                    .status()?
                    .success()
            );
        }
        Ok(Self(folder))
    }

    fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.current_dir(&self.0).env("TMPDIR", self.0.path());
        if self.0.path().metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    /// Makes a backup of `files` with these permissions, restores it, and gives the new database.
    fn restore(&self, files: &[PathBuf], folder_mode: u32, file_mode: u32) -> Outcome<PathBuf> {
        // The name has what a SQLite URI would give a meaning to.
        let name = format!("{}-{folder_mode:o}-{file_mode:o} ?#%41é", files.len());
        let backup = self.0.path().join(&name);
        fs::create_dir(&backup)?;
        for file in files {
            let copy = backup.join(file.file_name().unwrap());
            fs::copy(file, &copy)?;
            set_mode(&copy, file_mode);
        }
        set_mode(&backup, folder_mode);
        for (path, mode) in [(backup.clone(), folder_mode), (backup.join("pleach.db"), file_mode)] {
            let can_write = self.command("test").arg("-w").arg(path).status()?.success();
            assert_eq!(can_write, mode & 0o222 != 0);
        }

        let before = contents(&backup);
        let restored = self.0.path().join(format!("restored {name}"));
        let mut copy = self.command(self.0.path().join("pleach"));
        let output = copy.arg("copy").arg(&backup).arg(&restored).output()?;
        set_mode(&backup, 0o755);
        assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
        assert!(contents(&backup) == before, "{name} has changed");
        Ok(restored.join("pleach.db"))
    }
}

async fn check_sample(storage: Storage) -> Outcome {
    for engine in [Engine::Yjs, Engine::Loro] {
        let client = Client::<Board>::builder(engine, "team/é").storage(storage.clone());
        assert_eq!(items(&client.open().await?), ["compacted", "later"]);
    }
    Ok(())
}

#[test]
fn a_backup_of_each_format_is_restored_whatever_its_permissions() {
    block_on(async {
        for format in [1, 2] {
            let user = Unprivileged::new()?;
            for (folder, file) in [(0o555, 0o444), (0o555, 0o666), (0o777, 0o444), (0o777, 0o666)] {
                let restored = user.restore(&[fixture(format, "pleach.db")], folder, file)?;
                check_sample(Storage::open(restored)?).await?;
            }
        }
        Ok(())
    });
}

#[test]
fn commits_in_the_write_ahead_log_of_a_read_only_backup_are_restored() {
    block_on(async {
        let live = tempfile::tempdir()?;
        let storage = Storage::open(live.path().join("pleach.db"))?;
        let document = DocumentId::new(Engine::Yjs, "recent")?;
        storage.log(&document).append(vec!["only in the log".into()]).await?;
        let files =
            ["pleach.db", "pleach.db-wal", "pleach.db-shm"].map(|name| live.path().join(name));
        assert!(!String::from_utf8_lossy(&fs::read(&files[0])?).contains("only in the log"));

        let user = Unprivileged::new()?;
        for files in [&files[..2], &files[..]] {
            let restored = Storage::open(user.restore(files, 0o555, 0o444)?)?;
            assert_eq!(restored.log(&document).read().await?, ["only in the log"]);
        }
        Ok(())
    });
}

#[test]
fn postgres_is_copied_by_a_role_that_may_only_read() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        cluster.sql(&fs::read_to_string(fixture(1, "postgres.sql"))?);
        cluster.sql("CREATE ROLE reader LOGIN IN ROLE pg_read_all_data");
        let folder = tempfile::tempdir()?;
        let url = cluster.url().replace("pleach@", "reader@");
        let output = pleach().args(["copy", &url]).arg(folder.path()).output()?;
        assert_eq!(output.stdout, b"copied 2 documents\n", "{output:?}");
        check_sample(Storage::open(folder.path().join("pleach.db"))?).await
    });
}

async fn refuses_writes(storage: Storage) -> Outcome {
    let document = DocumentId::new(Engine::Yjs, "team/é")?;
    assert!(storage.log(&document).append(vec!["more".into()]).await.is_err());
    assert!(storage.delete(&document).await.is_err());
    check_sample(storage).await
}

#[test]
fn a_read_only_storage_refuses_writes() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("db");
        assert!(Storage::open_read_only(&file).is_err() && !file.exists());
        fs::copy(fixture(2, "pleach.db"), &file)?;
        refuses_writes(Storage::open_read_only(file)?).await?;

        assert_eq!(Storage::connect_read_only(&cluster.url()).await?.list(None, 9).await?, []);
        cluster.sql(&fs::read_to_string(fixture(2, "postgres.sql"))?);
        refuses_writes(Storage::connect_read_only(&cluster.url()).await?).await
    });
}
