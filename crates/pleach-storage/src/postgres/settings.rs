//! What libpq's options mean: which servers to try, and how to talk to each.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, TargetSessionAttrs};

use super::connection_string::invalid;
use super::options::Options;
use super::tls::TlsSettings;
use super::user_files;
use crate::Result;

const DEFAULT_PORT: u16 = 5432;
/// How long an address has to accept a connection, if there is no `connect_timeout`.
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long everything up to the first query may take, if there is no `connect_timeout`.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(30);
/// The system's default takes hours to notice that the listening connection has died.
const MAX_KEEPALIVE_IDLE: Duration = Duration::from_secs(30);

pub(super) struct Settings {
    pub servers: Vec<Server>,
    pub shuffles_servers: bool,
    pub login_timeout: Duration,
    pub tls: TlsSettings,
    /// What all servers have in common.
    common: Config,
    password_file: Option<PathBuf>,
}

pub(super) struct Server {
    /// A name, an address, or the folder of a Unix socket.
    pub host: String,
    /// Where to find `host` without looking it up.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Server {
    pub fn is_unix_socket(&self) -> bool {
        cfg!(unix) && self.address.is_none() && self.host.starts_with('/')
    }
}

impl Settings {
    pub fn parse(connection_string: &str) -> Result<Self> {
        let options = Options::gather(connection_string)?;
        let tls = TlsSettings::new(&options)?;
        // GSSAPI is not supported, so only the modes that can do without it are accepted.
        options.choice("gssencmode", &[("disable", ()), ("prefer", ())])?;
        let shuffles =
            options.choice("load_balance_hosts", &[("disable", false), ("random", true)])?;
        let timeout = positive(&options, "connect_timeout")?.map(Duration::from_secs);
        let mut common = common_config(&options)?;
        common.connect_timeout(timeout.unwrap_or(ACCEPT_TIMEOUT));
        Ok(Self {
            servers: servers(&options, tls.checks_name())?,
            shuffles_servers: shuffles.unwrap_or(false),
            login_timeout: timeout.unwrap_or(LOGIN_TIMEOUT),
            tls,
            common,
            password_file: options.path("passfile").or_else(user_files::default_password_file),
        })
    }

    /// The password file is read each time, so a password can be changed under a running server.
    pub fn config_for(&self, server: &Server) -> Config {
        let mut config = self.common.clone();
        config.host(&server.host).port(server.port);
        if config.get_password().is_none()
            && let Some(file) = &self.password_file
        {
            let host = if server.host == default_host() { "localhost" } else { &server.host };
            let user = self.common.get_user().unwrap_or_default();
            let database = self.common.get_dbname().unwrap_or(user);
            let wanted = [host, &server.port.to_string(), database, user];
            if let Some(password) = user_files::password(file, wanted) {
                config.password(password);
            }
        }
        config
    }
}

/// Reads a number, and gives `None` for zero and below, which stand for the default.
fn positive(options: &Options, keyword: &str) -> Result<Option<u64>> {
    let number = options.number::<i32>(keyword)?;
    Ok(number.filter(|number| *number > 0).map(|number| number.unsigned_abs().into()))
}

fn common_config(options: &Options) -> Result<Config> {
    let mut config = Config::new();
    match options.get("user") {
        Some(user) => config.user(user),
        None => config.user(whoami::username().map_err(|_| invalid("it names no user"))?),
    };
    if let Some(password) = options.bytes("password") {
        config.password(password);
    }
    if let Some(database) = options.get("dbname") {
        config.dbname(database);
    }
    if let Some(server_options) = options.get("options") {
        config.options(server_options);
    }
    let name = options.get("application_name").or(options.get("fallback_application_name"));
    config.application_name(name.unwrap_or("pleach"));

    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    if let Some(binding) = options.choice("channel_binding", &bindings)? {
        config.channel_binding(binding);
    }
    let targets = [
        ("any", TargetSessionAttrs::Any),
        ("read-write", TargetSessionAttrs::ReadWrite),
        ("read-only", TargetSessionAttrs::ReadOnly),
        ("primary", TargetSessionAttrs::ReadWrite),
    ];
    if let Some(target) = options.choice("target_session_attrs", &targets)? {
        config.target_session_attrs(target);
    }
    set_keepalives(&mut config, options)?;
    Ok(config)
}

fn set_keepalives(config: &mut Config, options: &Options) -> Result<()> {
    config.keepalives(options.number::<i32>("keepalives")? != Some(0));
    let idle = positive(options, "keepalives_idle")?.map_or(Duration::MAX, Duration::from_secs);
    config.keepalives_idle(idle.min(MAX_KEEPALIVE_IDLE));
    if let Some(seconds) = positive(options, "keepalives_interval")? {
        config.keepalives_interval(Duration::from_secs(seconds));
    }
    if let Some(count) = options.number("keepalives_count")?.filter(|count| *count > 0) {
        config.keepalives_retries(count);
    }
    if let Some(milliseconds) = positive(options, "tcp_user_timeout")? {
        config.tcp_user_timeout(Duration::from_millis(milliseconds));
    }
    Ok(())
}

fn servers(options: &Options, needs_names: bool) -> Result<Vec<Server>> {
    let hosts = options.list("host");
    let addresses = options.list("hostaddr");
    let ports = options.list("port");
    let count = hosts.len().max(addresses.len()).max(1);
    if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
        return Err(invalid("host and hostaddr list different numbers of servers"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(invalid("it needs one port, or one for each host"));
    }
    let mut servers = Vec::new();
    for index in 0..count {
        let address = item(&addresses, index);
        let host = match (item(&hosts, index), address) {
            (Some(host), _) => host,
            (None, Some(_)) if needs_names => return Err(invalid("verify-full needs a host")),
            (None, Some(address)) => address,
            (None, None) => default_host(),
        };
        let port = item(&ports, if ports.len() == 1 { 0 } else { index });
        let port = port.map_or(Ok(DEFAULT_PORT), |port| port.trim().parse());
        let address = address.map(str::parse).transpose();
        servers.push(Server {
            host: host.into(),
            address: address.map_err(|_| invalid("hostaddr is not an IP address"))?,
            port: port.map_err(|_| invalid("a port is not a number up to 65535"))?,
        });
    }
    Ok(servers)
}

fn item<'a>(list: &[&'a str], index: usize) -> Option<&'a str> {
    list.get(index).copied().filter(|item| !item.is_empty())
}

/// libpq's default host is fixed when it is built. Linux distributions choose `/var/run/postgresql`,
/// and an unchanged build has `/tmp`.
fn default_host() -> &'static str {
    const PACKAGED_SOCKETS: &str = "/var/run/postgresql";
    if !cfg!(unix) {
        "localhost"
    } else if Path::new(PACKAGED_SOCKETS).is_dir() {
        PACKAGED_SOCKETS
    } else {
        "/tmp"
    }
}
