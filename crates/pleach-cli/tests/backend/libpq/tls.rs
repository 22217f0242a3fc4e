//! The TLS modes, with certificates made by `openssl` as PostgreSQL's manual says to.

use super::*;

const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";
const OWN_ADDRESS: &str = "subjectAltName=IP:127.0.0.1";

/// How to make a certificate. With no extensions, OpenSSL before 3.2 makes one of X.509 version 1.
#[derive(Clone, Copy)]
struct Recipe {
    common_name: &'static str,
    extensions: &'static str,
    /// With none, it signs itself.
    issuer: Option<&'static str>,
    days: i32,
    key: &'static str,
}

const SELF_SIGNED: Recipe = Recipe {
    common_name: "127.0.0.1",
    extensions: "",
    issuer: None,
    days: 30,
    key: "ec -pkeyopt ec_paramgen_curve:P-256",
};
const ISSUED: Recipe = Recipe { issuer: Some("root"), ..SELF_SIGNED };
const ROOT: Recipe = Recipe { common_name: "root", extensions: AUTHORITY, ..SELF_SIGNED };

impl Comparison {
    /// It has the authority `root`, and `stranger`, which has the same name and another key.
    fn with_authorities() -> Option<Self> {
        if Command::new("openssl").arg("version").output().is_err() {
            pleach_harness::skip("openssl is not installed");
            return None;
        }
        let both = Self::new()?;
        both.make("root", Recipe { key: "rsa:2048", ..ROOT });
        both.make("stranger", ROOT);
        both.cluster.write_file("root.crt", &both.read("root.crt"));
        both.cluster.sql("ALTER SYSTEM SET ssl_ca_file = 'root.crt'");
        Some(both)
    }

    fn openssl(&self, line: &str) {
        let mut openssl = Command::new("openssl");
        let output = openssl.args(line.split(' ')).current_dir(&self.home).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// Writes `NAME.crt` and `NAME.key`.
    fn make(&self, name: &str, recipe: Recipe) {
        let Recipe { common_name, extensions, issuer, days, key } = recipe;
        self.openssl(&format!(
            "req -new -nodes -newkey {key} -keyout {name}.key -out request -subj /CN={common_name}"
        ));
        let mut line = format!("x509 -req -in request -days {days} -out {name}.crt");
        line += &match issuer {
            Some(issuer) => format!(" -CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial"),
            None => format!(" -signkey {name}.key"),
        };
        if !extensions.is_empty() {
            self.write("extensions", extensions, 0o644);
            line += " -extfile extensions";
        }
        self.openssl(&line);
    }

    /// Restarts the cluster with a new certificate, `server.crt`, which it sends with its issuer's.
    fn serve(&self, recipe: Recipe) {
        self.make("server", recipe);
        let mut chain = self.read("server.crt");
        chain.extend(recipe.issuer.map(|issuer| self.read(&format!("{issuer}.crt"))));
        self.cluster.use_tls(&chain, &self.read("server.key"));
    }

    #[track_caller]
    fn check_verification(&self, roots: &str, by_chain: Verdict, by_name: Verdict) {
        self.check(&format!("sslmode=verify-ca sslrootcert={roots}"), by_chain);
        self.check(&format!("sslmode=verify-full sslrootcert={roots}"), by_name);
    }
}

#[test]
fn each_mode_encrypts_when_psql_does() {
    let Some(both) = Comparison::with_authorities() else { return };
    let check_modes = |options: &str, verdicts: [Verdict; 4]| {
        for (mode, expected) in ["disable", "allow", "prefer", "require"].iter().zip(verdicts) {
            both.check(&format!("sslmode={mode} {options}"), expected);
        }
    };
    check_modes("user=pleach", [Plain, Plain, Plain, Refused]);
    both.check_verification("root.crt", Refused, Refused);

    both.serve(ISSUED);
    both.check("user=pleach", Encrypted);
    check_modes("user=pleach", [Plain, Plain, Encrypted, Encrypted]);
    check_modes("user=tls_only", [Refused, Encrypted, Encrypted, Encrypted]);
    check_modes("user=plain_only", [Plain, Plain, Plain, Refused]);
    check_modes("sslrootcert=root.crt", [Plain, Plain, Encrypted, Encrypted]);
    check_modes("sslrootcert=stranger.crt", [Plain, Plain, Plain, Refused]);
    both.check("sslrootcert=missing.crt", Encrypted);
    both.check_verification("missing.crt", Refused, Refused);
    // psql would go on without checking the certificate.
    both.check_ours(&both_forms("sslmode=require sslrootcert=missing.crt")[0], Refused);

    let scram =
        r"host=127.0.0.1 port=PORT dbname=postgres user=by_password password='a b+c?d:e\'f\\g/é'";
    both.check_string(&format!("{scram} channel_binding=require"), Encrypted);
    both.check_string(&format!("{scram} channel_binding=require sslmode=disable"), Refused);
    both.check_string(
        "host='' hostaddr=127.0.0.1 port=PORT user=pleach dbname=postgres",
        Encrypted,
    );

    for (root, expected) in [("stranger.crt", Refused), ("root.crt", Encrypted)] {
        both.write(".postgresql/root.crt", &both.read(root), 0o644);
        both.check("sslmode=require", expected);
        both.check("sslmode=verify-full", expected);
    }
}

#[test]
fn a_pinned_self_signed_certificate_is_trusted() {
    let Some(both) = Comparison::with_authorities() else { return };
    for extensions in
        ["", AUTHORITY, OWN_ADDRESS, "basicConstraints=CA:TRUE\nsubjectAltName=IP:127.0.0.1"]
    {
        let recipe = Recipe { extensions, ..SELF_SIGNED };
        both.serve(recipe);
        both.make("lookalike", recipe);
        both.check("sslmode=prefer", Encrypted);
        both.check_verification("server.crt", Encrypted, Encrypted);
        both.check_verification("lookalike.crt", Refused, Refused);
    }
    both.serve(Recipe { extensions: AUTHORITY, days: -1, ..SELF_SIGNED });
    both.check("sslmode=require", Encrypted);
    both.check_verification("server.crt", Refused, Refused);
}

#[test]
fn a_version_1_certificate_works_with_each_key_and_protocol() {
    let Some(both) = Comparison::with_authorities() else { return };
    for key in ["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-256", "ed25519"] {
        both.serve(Recipe { key, ..ISSUED });
        for version in ["ssl_max_protocol_version=TLSv1.2", "ssl_min_protocol_version=TLSv1.3"] {
            both.check(&format!("{version} sslmode=verify-full sslrootcert=root.crt"), Encrypted);
        }
        both.check_verification("stranger.crt", Refused, Refused);
    }
    assert!(both.cluster.log().contains("protocol=TLSv1.2"));
}

#[test]
fn a_chain_is_followed_only_through_authorities() {
    let Some(both) = Comparison::with_authorities() else { return };
    let middle = Recipe { common_name: "middle", extensions: AUTHORITY, ..ISSUED };
    both.make("version-1", Recipe { common_name: "old", ..SELF_SIGNED });
    both.make("expired", Recipe { common_name: "expired", days: -1, ..ROOT });
    let no_depth = "basicConstraints=critical,CA:TRUE,pathlen:0";
    both.make("shallow", Recipe { common_name: "shallow", extensions: no_depth, ..ROOT });
    let roots =
        ["root.crt", "version-1.crt", "expired.crt", "shallow.crt"].map(|name| both.read(name));
    both.write("roots.crt", &roots.concat(), 0o644);

    let elsewhere = "basicConstraints=CA:TRUE\nnameConstraints=permitted;DNS:example.org";
    for (middle, expected) in [
        (middle, Encrypted),
        (Recipe { issuer: Some("version-1"), ..middle }, Encrypted),
        (Recipe { issuer: Some("stranger"), ..middle }, Refused),
        (Recipe { issuer: Some("expired"), ..middle }, Refused),
        (Recipe { issuer: Some("shallow"), ..middle }, Refused),
        (Recipe { days: -1, ..middle }, Refused),
        (Recipe { extensions: "", ..middle }, Refused),
        (Recipe { extensions: "basicConstraints=CA:FALSE", ..middle }, Refused),
        (
            Recipe { extensions: "basicConstraints=CA:TRUE\nkeyUsage=digitalSignature", ..middle },
            Refused,
        ),
        (Recipe { extensions: elsewhere, ..middle }, Refused),
    ] {
        both.make("middle", middle);
        both.serve(Recipe { common_name: "db.test", issuer: Some("middle"), ..ISSUED });
        both.check(
            "host=db.test hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=roots.crt",
            expected,
        );
    }
    for recipe in [
        Recipe { days: -1, ..ISSUED },
        Recipe { extensions: OWN_ADDRESS, issuer: Some("expired"), ..ISSUED },
        Recipe { extensions: "extendedKeyUsage=clientAuth", ..ISSUED },
        Recipe { extensions: "1.2.3.4=critical,ASN1:NULL", ..ISSUED },
    ] {
        both.serve(recipe);
        both.check_verification("roots.crt", Refused, Refused);
    }
}

#[test]
fn names_match_as_in_psql() {
    let Some(both) = Comparison::with_authorities() else { return };
    let hosts = ["db.one.test", "DB.One.Test", "a.db.one.test", "other.test", "127.0.0.1"];
    for (common_name, extensions, matching) in [
        ("db.one.test", "", &hosts[..2]),
        ("*.one.test", "", &hosts[..2]),
        ("db.one.test", "subjectAltName=DNS:other.test", &hosts[3..4]),
        ("127.0.0.1", "subjectAltName=DNS:other.test", &hosts[3..]),
        ("127.0.0.1", "subjectAltName=IP:127.0.0.2", &[]),
        ("other.test", OWN_ADDRESS, &hosts[3..]),
    ] {
        both.serve(Recipe { common_name, extensions, ..ISSUED });
        both.check("sslmode=verify-ca sslrootcert=root.crt", Encrypted);
        for host in hosts {
            let options =
                format!("host={host} hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=root.crt");
            both.check(&options, if matching.contains(&host) { Encrypted } else { Refused });
        }
    }
}

#[test]
fn a_client_certificate_logs_in() {
    let Some(both) = Comparison::with_authorities() else { return };
    both.serve(ISSUED);
    let client = Recipe { common_name: "by_certificate", ..ISSUED };
    let given = "user=by_certificate sslcert=client.crt sslkey=client.key";
    both.check(given, Refused);
    for (recipe, expected) in [
        (Recipe { issuer: Some("stranger"), ..client }, Refused),
        (Recipe { extensions: "extendedKeyUsage=clientAuth", ..client }, Encrypted),
        (Recipe { key: "rsa:2048", ..client }, Encrypted),
    ] {
        both.make("client", recipe);
        both.check(given, expected);
    }
    both.openssl("pkey -in client.key -outform DER -out client.der");
    both.check("user=by_certificate sslcert=client.crt sslkey=client.der", Encrypted);

    both.write(".postgresql/postgresql.crt", &both.read("client.crt"), 0o644);
    for (mode, expected) in [(0o644, Refused), (0o600, Encrypted)] {
        both.write(".postgresql/postgresql.key", &both.read("client.key"), mode);
        both.check("user=by_certificate", expected);
    }
}

/// `sslrootcert=system` is from libpq 16, which need not be installed, so this follows its manual.
#[test]
fn the_systems_roots_are_used_only_to_verify() {
    let Some(mut both) = Comparison::with_authorities() else { return };
    let check = |both: &Comparison, options: &str, expected| {
        for string in both_forms(options) {
            both.check_ours(&string, expected);
        }
    };
    check(&both, "sslrootcert=system", Refused);
    both.serve(Recipe { extensions: OWN_ADDRESS, ..ISSUED });
    for (roots, expected) in [("stranger.crt", Refused), ("root.crt", Encrypted)] {
        both.variables = vec![("SSL_CERT_FILE", roots.into())];
        for options in ["sslrootcert=system", "sslmode=verify-ca", "sslmode=verify-full"] {
            check(&both, options, expected);
        }
    }
    check(&both, "sslrootcert=system host=other.test hostaddr=127.0.0.1", Refused);
    for weak in ["disable", "allow", "prefer", "require", "verify-ca"] {
        check(&both, &format!("sslrootcert=system sslmode={weak}"), Refused);
    }
}
