//! A throwaway PostgreSQL, from the installed binaries.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{free_port, skip};

const NOBODY: u32 = 65534;

/// It is stopped and removed when this is dropped.
pub struct Cluster {
    programs: PathBuf,
    folder: TempDir,
    port: u16,
    /// PostgreSQL refuses to run as root.
    is_root: bool,
}

fn find_programs() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders = std::env::split_paths(&path).chain(debian.map(|v| v.path().join("bin")));
    folders.find(|folder| {
        ["initdb", "pg_ctl", "pg_dump", "psql"].iter().all(|name| folder.join(name).exists())
    })
}

impl Cluster {
    /// Makes one and starts it. `None` after saying that the test is skipped.
    pub fn new() -> Option<Self> {
        let Some(programs) = find_programs() else {
            skip("PostgreSQL is not installed");
            return None;
        };
        let folder = tempfile::tempdir().unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        let cluster = Self { programs, folder, port: free_port(), is_root };
        cluster.chown_to_server(cluster.folder.path().into());
        let options = ["--no-sync", "--auth=trust", "--username=pleach", "--encoding=UTF8"];
        run(cluster.command("initdb").args(options).arg("--no-locale"));
        cluster.write_file("postgresql.auto.conf", "unix_socket_directories = ''\n");
        cluster.start();
        Some(cluster)
    }

    /// The URL of its database.
    pub fn url(&self) -> String {
        format!("postgres://pleach@127.0.0.1:{}/postgres", self.port)
    }

    /// Starts it after a [`crash`](Self::crash).
    pub fn start(&self) {
        let options = format!("-h 127.0.0.1 -p {} -c shared_buffers=32MB", self.port);
        run(self.command("pg_ctl").args(["start", "--wait", "--log=log", "-o", &options]));
    }

    /// Stops it with no checkpoint, so that it has to recover.
    pub fn crash(&self) {
        run(self.command("pg_ctl").args(["stop", "--wait", "--mode=immediate"]));
    }

    /// Restarts it with TLS, given both files as PEM.
    pub fn use_tls(&self, certificate: &str, key: &str) {
        self.write_file("server.crt", certificate);
        self.write_file("server.key", key);
        self.sql("ALTER SYSTEM SET ssl = on");
        self.crash();
        self.start();
    }

    /// Its TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// A folder that the server may write to.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Puts a file in its data folder, which it reads when it next starts.
    pub fn write_file(&self, name: &str, contents: &str) {
        let path = self.folder.path().join("data").join(name);
        fs::write(&path, contents).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        self.chown_to_server(path);
    }

    /// All that the server has logged.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into()
    }

    /// The installed `psql`, which has not been told where to connect.
    pub fn psql(&self) -> Command {
        Command::new(self.programs.join("psql"))
    }

    /// Runs SQL, and gives the rows as text.
    pub fn sql(&self, sql: &str) -> String {
        let options = ["--no-psqlrc", "--tuples-only", "--no-align", "--command", sql];
        run(self.command("psql").args(options).arg(self.url())).trim().into()
    }

    /// All that it holds, as SQL.
    pub fn dump(&self) -> String {
        let dump = run(self.command("pg_dump").args(["--inserts", "--no-owner"]).arg(self.url()));
        let is_sql = |line: &&str| !(line.is_empty() || line.starts_with(['-', '\\']));
        dump.lines().filter(is_sql).flat_map(|line| [line, "\n"]).collect()
    }

    fn chown_to_server(&self, path: PathBuf) {
        if self.is_root {
            chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        let folder = self.folder.path();
        command.current_dir(folder).env("PGDATA", folder.join("data")).env("HOME", folder);
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.command("pg_ctl").args(["stop", "--wait", "--mode=immediate"]).output();
    }
}
