//! Connection strings, tried with both `pleach` and the real `psql` on a throwaway cluster.

mod options;
mod timeouts;
mod tls;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use self::Verdict::{Encrypted, Plain, Refused};
use crate::support::*;

/// The owner `pleach` may always connect. Each other role has one way in.
const ACCESS_RULES: &str = "
    local all all trust
    host all pleach 127.0.0.1/32 trust
    hostssl all tls_only 127.0.0.1/32 trust
    hostnossl all plain_only 127.0.0.1/32 trust
    hostssl all by_certificate 127.0.0.1/32 cert
    host all by_password 127.0.0.1/32 scram-sha-256
";
const SETUP: &str = r"
    CREATE ROLE tls_only LOGIN; CREATE ROLE plain_only LOGIN; CREATE ROLE by_certificate LOGIN;
    CREATE ROLE by_password LOGIN PASSWORD 'a b+c?d:e''f\g/é'
";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Verdict {
    Refused,
    Plain,
    Encrypted,
}

/// A cluster, and a home folder in which the clients run.
struct Comparison {
    cluster: Cluster,
    home: TempDir,
    variables: Vec<(&'static str, String)>,
}

impl Comparison {
    fn new() -> Option<Self> {
        let cluster = Cluster::new()?;
        cluster.sql(SETUP);
        cluster.sql("ALTER SYSTEM SET log_connections = on");
        let sockets = cluster.folder().display();
        cluster.sql(&format!("ALTER SYSTEM SET unix_socket_directories = '{sockets}'"));
        cluster.write_file("pg_hba.conf", ACCESS_RULES);
        cluster.crash();
        cluster.start();
        Some(Self { cluster, home: tempfile::tempdir().unwrap(), variables: Vec::new() })
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.home.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, contents: &str, mode: u32) {
        let path = self.home.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }

    /// How the server says that the client got in, and what the client said.
    fn run(&self, command: &mut Command) -> (Verdict, String) {
        command.env_clear().env("HOME", self.home.path()).current_dir(&self.home);
        // A string that is misread must still lead to this cluster, and to no default.
        command.env("PGHOST", "127.0.0.1").env("PGPORT", self.cluster.port().to_string());
        command.envs(self.variables.iter().cloned());
        let logged = self.cluster.log().len();
        let output = command.output().unwrap();
        let verdict = if !output.status.success() {
            Refused
        } else if self.cluster.log()[logged..].contains("SSL enabled") {
            Encrypted
        } else {
            Plain
        };
        (verdict, String::from_utf8_lossy(&output.stderr).into())
    }

    /// `PORT` in the string stands for the cluster's.
    fn with_port(&self, string: &str) -> String {
        string.replace("PORT", &self.cluster.port().to_string())
    }

    /// Returns what `pleach` said.
    #[track_caller]
    fn check_ours(&self, string: &str, expected: Verdict) -> String {
        let (verdict, said) = self.run(pleach().args(["copy", &self.with_port(string), "copy"]));
        assert_eq!(verdict, expected, "pleach with {string}: {said}");
        said
    }

    #[track_caller]
    fn check_string(&self, string: &str, expected: Verdict) {
        let options = ["--no-psqlrc", "--no-password", "--command", "SELECT", "--dbname"];
        let (verdict, said) =
            self.run(self.cluster.psql().args(options).arg(self.with_port(string)));
        assert_eq!(verdict, expected, "psql with {string}: {said}");
        self.check_ours(string, expected);
    }

    /// Tries `options`, which have spaces between them, in both forms and with both clients.
    #[track_caller]
    fn check(&self, options: &str, expected: Verdict) {
        for string in both_forms(options) {
            self.check_string(&string, expected);
        }
    }
}

fn both_forms(options: &str) -> [String; 2] {
    [
        format!("postgres://pleach@127.0.0.1:PORT/postgres?{}", options.replace(' ', "&")),
        format!("host=127.0.0.1 port=PORT user=pleach dbname=postgres {options}"),
    ]
}
