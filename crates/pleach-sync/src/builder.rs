//! Takes a client's options, loads its document and starts its tasks.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use pleach::{Engine, Model, Runtime};
use pleach_protocol::EngineKind;
use pleach_protocol::wire::loro::MAX_NAME_LEN;
use pleach_storage::{DocumentId, Storage};

use crate::connector::{Connector, FetchToken};
use crate::link::HEARTBEAT_PERIOD;
use crate::loader::Loader;
use crate::log_writer::{ClientLog, LogWriter};
use crate::part::Part;
use crate::state::{ClientState, Setup, run_blocking};
use crate::status::{Connection, Progress};
use crate::transport::{Dial, websocket};
use crate::{Client, Error, ErrorKind, Result, first_contact, server_copy};

/// The options of a [`Client`], from [`Client::builder`]. All of them can be left out.
#[must_use = "a builder does nothing until it is opened"]
pub struct ClientBuilder<T> {
    engine: Engine,
    name: String,
    part: Part,
    storage: Option<Storage>,
    server: Option<Server>,
    fetch_token: Option<FetchToken>,
    root_certificates: Vec<Vec<u8>>,
    runtime: Runtime,
    keeps_history: bool,
    online: bool,
    max_backoff: Duration,
    heartbeat_period: Duration,
    model: PhantomData<fn() -> T>,
}

enum Server {
    Url(String),
    InProcess(Dial),
}

impl<T: Model + Default> ClientBuilder<T> {
    pub(crate) fn new(engine: Engine, name: String) -> Self {
        Self {
            engine,
            name,
            part: Part::default(),
            storage: None,
            server: None,
            fetch_token: None,
            root_certificates: Vec::new(),
            runtime: Runtime::new(),
            keeps_history: false,
            online: true,
            max_backoff: Duration::from_secs(30),
            heartbeat_period: HEARTBEAT_PERIOD,
            model: PhantomData,
        }
    }

    /// Which root the store shows, or [`Part::Document`] for all. The default is the one called
    /// `root`. The whole document is stored and synced either way.
    pub fn part(mut self, part: impl Into<Part>) -> Self {
        self.part = part.into();
        self
    }

    /// Where to keep the document. Without this it is only in memory.
    pub fn storage(mut self, storage: Storage) -> Self {
        self.storage = Some(storage);
        self
    }

    /// The `ws://` or `wss://` address that a JavaScript client would be given. On Pleach's server
    /// it ends in `/yjs` or `/loro`.
    pub fn server(mut self, url: impl Into<String>) -> Self {
        self.server = Some(Server::Url(url.into()));
        self
    }

    /// Connects to a server in this process, which is how a backend opens its own documents.
    #[doc(hidden)]
    pub fn __through(mut self, dial: Dial) -> Self {
        self.server = Some(Server::InProcess(dial));
        self
    }

    /// The token to show the server.
    pub fn token(self, token: impl Into<String>) -> Self {
        let token = token.into();
        self.token_from(move || std::future::ready(Ok::<_, Error>(token.clone())))
    }

    /// Calls `fetch` for a token before each attempt to connect, and so also when one has expired.
    /// If it fails, so does that attempt.
    pub fn token_from<F, E>(mut self, fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<String, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let failed = |error: E| Error::new(ErrorKind::Connection, error);
        self.fetch_token =
            Some(Arc::new(move || fetch().map(move |token| token.map_err(failed)).boxed()));
        self
    }

    /// Trusts the certificates in this PEM for `wss://`, besides the system's.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.root_certificates.push(pem.into());
        self
    }

    /// Puts the store on a runtime that others share, so that one computed value can read them all.
    pub fn runtime(mut self, runtime: &Runtime) -> Self {
        self.runtime = runtime.clone();
        self
    }

    /// Turns garbage collection off in a Yjs document, as [`pleach::History`] needs. The storage
    /// remembers it, so later clients of that document keep its history without asking.
    pub fn keep_history(mut self) -> Self {
        self.keeps_history = true;
        self
    }

    /// Stays offline until [`Client::set_online`].
    pub fn start_offline(mut self) -> Self {
        self.online = false;
        self
    }

    /// The longest wait between attempts to connect: 30 seconds by default. Waits start at a tenth
    /// of a second and double, each with a random part.
    pub fn max_backoff(mut self, longest: Duration) -> Self {
        self.max_backoff = longest;
        self
    }

    /// Sets the heartbeat for tests, which cannot wait a minute for a connection to count as silent.
    #[doc(hidden)]
    pub fn __heartbeat(mut self, period: Duration) -> Self {
        self.heartbeat_period = period;
        self
    }

    /// Loads the document from the storage, and starts to connect. It does not wait for the network,
    /// and writes nothing to the document.
    ///
    /// # Errors
    ///
    /// If an option cannot be used, the stored document cannot be read whole, or `T` cannot be bound.
    /// A failed load never gives an empty document. Data that does not fit `T`, a root of another type
    /// included, is listed among the store's problems.
    pub async fn open(self) -> Result<Client<T>> {
        let document = DocumentId::new(self.engine, &self.name)?;
        let engine = EngineKind::try_from(self.engine)?;
        if self.server.is_some() {
            check_name_fits_protocol(engine, &self.name)?;
        }
        let is_backend = matches!(self.server, Some(Server::InProcess(_)));
        let dial = match self.server {
            Some(Server::Url(url)) => {
                Some(websocket::dial(&url, engine, &self.name, &self.root_certificates)?)
            }
            Some(Server::InProcess(dial)) => Some(dial),
            None => None,
        };

        let mut log = self.storage.as_ref().map(|storage| storage.log(&document));
        let mut loader = Loader { engine, keeps_history: self.keeps_history, part: self.part };
        let mut updates = Vec::new();
        if let Some(log) = &mut log {
            updates = log.__load(self.keeps_history).await?;
            loader.keeps_history |= log.__keeps_history();
        }
        let store = {
            let loader = loader.clone();
            let runtime = self.runtime.clone();
            run_blocking(move || Ok(loader.load::<T>(&runtime, &updates)?)).await?
        };

        let progress = Progress {
            connection: if self.online && dial.is_some() {
                Connection::Connecting
            } else {
                Connection::Offline
            },
            has_server: dial.is_some(),
            is_backend,
            stored: log.is_some().then_some(0),
            ..Progress::default()
        };
        let state = Arc::new(ClientState::new(Setup {
            document,
            engine,
            storage: self.storage,
            replica: store.replica(),
            runtime: self.runtime,
            progress,
            wants_online: self.online,
            has_synced: log.as_ref().is_some_and(|log| log.__has_synced()),
            heartbeat_period: self.heartbeat_period,
        }));
        let log = match log {
            Some(log) => Some(ClientLog::new(log).await?),
            None => None,
        };
        let log_writer = LogWriter::start(&state, log)?;
        let connector = dial.map(|dial| Connector {
            state: state.clone(),
            dial,
            fetch_token: self.fetch_token,
            first_contact: first_contact::for_store(store.clone(), loader.clone()),
            take_server_copy: server_copy::for_store(store.clone(), loader),
            max_backoff: self.max_backoff,
        });
        Ok(Client::new(store, state, log_writer, connector))
    }
}

fn check_name_fits_protocol(engine: EngineKind, name: &str) -> Result<()> {
    match engine {
        EngineKind::Loro if name.len() > MAX_NAME_LEN => {
            let cause = format!("Loro's protocol allows names of up to {MAX_NAME_LEN} bytes");
            Err(Error::new(ErrorKind::Invalid, cause))
        }
        EngineKind::Loro | EngineKind::Yjs => Ok(()),
    }
}

impl<T> fmt::Debug for ClientBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder")
            .field("engine", &self.engine)
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
