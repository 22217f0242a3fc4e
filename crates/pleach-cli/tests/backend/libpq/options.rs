//! The syntax of connection strings, and where the options that they leave out come from.

use super::*;

#[test]
fn both_forms_are_read_as_psql_reads_them() {
    let Some(both) = Comparison::new() else { return };
    let sockets = both.cluster.folder().display().to_string();
    for string in [
        "postgresql://by_password:a%20b+c%3Fd:e'f\\g%2F%C3%A9@127.0.0.1:PORT/postgres",
        "postgres://by_password:a%20b+c?d:e'f\\g%2Fé@127.0.0.1:PORT/postgres",
        "postgres://127.0.0.1:PORT/postgres?user=by_password&password=a%20b+c?d:e'f\\g/é",
        "postgres://127.0.0.1:PORT/postgres?application_name=a@b&user=pleach",
        "postgres://nobody@127.0.0.1:PORT/nothing?user=pleach&dbname=postgres",
        "postgres://pleach@127.0.0.1:PORT/postgres?sslmode=require&ssl%6dode=disable",
        "postgres://pleach@/postgres?host=127.0.0.1&port=PORT",
        r"host = 127.0.0.1  port= PORT user =by_password dbname='postgres' password='a b+c?d:e\'f\\g/é'",
        r"host=127.0.0.1 port=PORT user=by_password dbname=postgres password=a\ b+c?d:e'f\\g/é",
        "hostaddr=127.0.0.1 port=PORT user=pleach dbname=postgres options='-c work_mem=8MB'",
        // A Unix socket has no TLS, whatever the mode.
        &format!("host={sockets} port=PORT user=pleach dbname=postgres sslmode=require"),
        &format!("postgres://pleach@{}:PORT/postgres", sockets.replace('/', "%2F")),
    ] {
        both.check_string(string, Plain);
    }
    for options in [
        "gssencmode=disable client_encoding=UTF8 fallback_application_name=app sslcompression=0",
        "keepalives=1 keepalives_idle=9 keepalives_interval=9 keepalives_count=9 connect_timeout=0",
        "target_session_attrs=read-write",
        "target_session_attrs=primary",
    ] {
        both.check(options, Plain);
    }
    for options in [
        "sslmode=maybe",
        "ssl_mode=require",
        "sslmode",
        "port=many",
        "connect_timeout=soon",
        "gssencmode=require",
        "target_session_attrs=read-only",
        "user=by_password password=wrong",
    ] {
        both.check(options, Refused);
    }
    both.check_string("host=127.0.0.1 port=PORT user=pleach dbname='postgres", Refused);
    both.check_string("postgres://pleach@127.0.0.1:PORT/postgres?ssl=true", Refused);
}

#[test]
fn a_host_that_is_silent_gives_way_to_the_next() -> Outcome {
    let Some(both) = Comparison::new() else { return Ok(()) };
    let silent = std::net::TcpListener::bind("127.0.0.1:0")?;
    let hosts = format!("{},127.0.0.1:PORT", silent.local_addr()?);
    both.check_string(&format!("postgres://pleach@{hosts}/postgres?connect_timeout=2"), Plain);
    Ok(())
}

#[test]
fn variables_and_files_fill_in_what_is_left_out() {
    let Some(mut both) = Comparison::new() else { return };
    both.variables = vec![("PGUSER", "pleach".into()), ("PGSSLMODE", "require".into())];
    both.check_string("dbname=postgres", Refused);
    both.check_string("postgres:///postgres?sslmode=disable", Plain);

    both.write(
        ".pg_service.conf",
        "[a]\nuser=nobody\n[b]\n# Ours.\ndbname=postgres\nsslmode=allow\n",
        0o644,
    );
    both.check_string("service=b", Plain);
    both.check_string("service=b sslmode=require", Refused);
    both.check("service=c sslmode=disable", Refused);

    both.variables = vec![("PGPASSWORD", r"a b+c?d:e'f\g/é".into())];
    both.check("user=by_password", Plain);
    both.check("user=by_password password=wrong", Refused);

    both.variables.clear();
    let passwords = "*:*:other:*:wrong\n127.0.0.1:*:postgres:by_password:a b+c?d\\:e'f\\\\g/é\n";
    for (mode, expected) in [(0o644, Refused), (0o600, Plain)] {
        both.write(".pgpass", passwords, mode);
        both.check("user=by_password", expected);
    }
}

#[test]
fn a_refusal_names_the_option_and_never_the_password() {
    let Some(both) = Comparison::new() else { return };
    for (option, cause) in [
        ("sslcrl=revoked.crl", "sslcrl is not supported"),
        ("require_auth=scram-sha-256", "require_auth is not supported"),
        ("sslmode=maybe", "sslmode may be disable, allow"),
        ("user=by_password", "password authentication failed"),
    ] {
        for string in both_forms(&format!("password=hunter2 {option}")) {
            let said = both.check_ours(&string, Refused);
            assert!(said.contains(cause) && !said.contains("hunter2"), "{said}");
        }
    }
}
