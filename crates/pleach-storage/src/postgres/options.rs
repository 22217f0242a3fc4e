//! Gathering libpq's options from a connection string, a service file and the environment.
//!
//! tokio-postgres 0.7 parses both forms of the string too, but refuses most keywords about TLS and
//! does not say which options were given.

use std::collections::HashMap;
use std::path::PathBuf;
use std::str::FromStr;

use super::connection_string::{self, invalid};
use super::user_files;
use crate::Result;

/// Each keyword, with the environment variable that gives its default.
const KEYWORDS: &[(&str, Option<&str>)] = &[
    ("application_name", Some("PGAPPNAME")),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("client_encoding", None),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("dbname", Some("PGDATABASE")),
    ("fallback_application_name", None),
    ("gssdelegation", None),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("gsslib", None),
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    ("keepalives", None),
    ("keepalives_count", None),
    ("keepalives_idle", None),
    ("keepalives_interval", None),
    ("krbsrvname", None),
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS")),
    ("options", Some("PGOPTIONS")),
    ("passfile", Some("PGPASSFILE")),
    ("password", Some("PGPASSWORD")),
    ("port", Some("PGPORT")),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("service", Some("PGSERVICE")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslcompression", None),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslmode", Some("PGSSLMODE")),
    ("sslnegotiation", Some("PGSSLNEGOTIATION")),
    ("sslpassword", None),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslsni", Some("PGSSLSNI")),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    ("tcp_user_timeout", None),
    ("user", Some("PGUSER")),
];

/// These options are refused, since ignoring one would skip a security check that was asked for.
const UNSUPPORTED: [&str; 4] = ["require_auth", "requirepeer", "sslcrl", "sslcrldir"];

/// The values are bytes, since a password need not be UTF-8. Every other value is UTF-8.
#[derive(Default)]
pub(super) struct Options(HashMap<&'static str, Vec<u8>>);

impl Options {
    pub fn gather(connection_string: &str) -> Result<Self> {
        let mut options = Self::default();
        for (keyword, value) in connection_string::parse(connection_string)? {
            options.set(&keyword, value)?;
        }
        let environment = Self::from_environment()?;
        if let Some(service) = options.get("service").or(environment.get("service")) {
            let mut from_service = Self::default();
            for (keyword, value) in user_files::service(service)? {
                from_service.set(&keyword, value.into_bytes())?;
            }
            options.fill_from(from_service);
        }
        options.fill_from(environment);
        if let Some(keyword) = UNSUPPORTED.iter().find(|keyword| options.get(keyword).is_some()) {
            return Err(invalid(format_args!("{keyword} is not supported")));
        }
        Ok(options)
    }

    fn from_environment() -> Result<Self> {
        let mut options = Self::default();
        for (keyword, variable) in KEYWORDS {
            if let Some(value) = variable.and_then(std::env::var_os) {
                options.set(keyword, value.into_encoded_bytes())?;
            }
        }
        Ok(options)
    }

    /// A later value replaces an earlier one.
    fn set(&mut self, keyword: &str, value: Vec<u8>) -> Result<()> {
        match (keyword, &value[..]) {
            ("ssl", b"true") | ("requiressl", b"1") => {
                return self.set("sslmode", "require".into());
            }
            ("requiressl", b"0") => return self.set("sslmode", "prefer".into()),
            // This is tokio-postgres's name for it.
            ("keepalives_retries", _) => return self.set("keepalives_count", value),
            _ => {}
        }
        let Some((keyword, _)) = KEYWORDS.iter().find(|(known, _)| *known == keyword) else {
            return Err(invalid(format_args!("there is no option {keyword:?}")));
        };
        if *keyword != "password" && str::from_utf8(&value).is_err() {
            return Err(invalid(format_args!("{keyword} is not UTF-8")));
        }
        self.0.insert(keyword, value);
        Ok(())
    }

    fn fill_from(&mut self, defaults: Self) {
        for (keyword, value) in defaults.0 {
            self.0.entry(keyword).or_insert(value);
        }
    }

    /// An empty value stands for the default.
    pub fn bytes(&self, keyword: &str) -> Option<&[u8]> {
        self.0.get(keyword).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub fn get(&self, keyword: &str) -> Option<&str> {
        str::from_utf8(self.bytes(keyword)?).ok()
    }

    pub fn path(&self, keyword: &str) -> Option<PathBuf> {
        self.get(keyword).map(PathBuf::from)
    }

    pub fn list(&self, keyword: &str) -> Vec<&str> {
        self.get(keyword).map_or_else(Vec::new, |value| value.split(',').collect())
    }

    pub fn number<T: FromStr>(&self, keyword: &str) -> Result<Option<T>> {
        let Some(value) = self.get(keyword) else { return Ok(None) };
        let number = value.trim().parse();
        number.map(Some).map_err(|_| invalid(format_args!("{keyword} cannot be {value:?}")))
    }

    /// Looks the option's value up in `choices`, and refuses a value that is not there.
    pub fn choice<T: Copy>(&self, keyword: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let Some(value) = self.get(keyword) else { return Ok(None) };
        if let Some((_, chosen)) = choices.iter().find(|(name, _)| *name == value) {
            return Ok(Some(*chosen));
        }
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        Err(invalid(format_args!("{keyword} may be {}, but not {value:?}", names.join(", "))))
    }
}
