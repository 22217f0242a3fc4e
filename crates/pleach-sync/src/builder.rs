//! Opening a client.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::FutureExt;
use pleach::{Engine, Model, Runtime};
use pleach_storage::{DocumentId, Storage};

use crate::connector::{Connector, Dial, Tokens};
use crate::document::Document;
use crate::hub::{Hub, off_thread};
use crate::keeper::Disk;
use crate::link::HEARTBEAT;
use crate::part::Part;
use crate::status::{Connection, Progress};
use crate::wire::loro::MAX_NAME_LEN;
use crate::{Client, Error, ErrorKind, Result, first_contact, keeper, server_copy, websocket};

/// The options of a [`Client`], from [`Client::builder`]. All of them can be left out.
#[must_use = "a builder does nothing until it is opened"]
pub struct ClientBuilder<T> {
    engine: Engine,
    name: String,
    part: Part,
    storage: Option<Storage>,
    server: Option<Server>,
    tokens: Option<Tokens>,
    roots: Vec<Vec<u8>>,
    runtime: Runtime,
    keeps_history: bool,
    online: bool,
    longest_wait: Duration,
    heartbeat: Duration,
    model: PhantomData<fn() -> T>,
}

enum Server {
    At(String),
    Through(Dial),
}

impl<T: Model + Default> ClientBuilder<T> {
    pub(crate) fn new(engine: Engine, name: String) -> Self {
        Self {
            engine,
            name,
            part: Part::default(),
            storage: None,
            server: None,
            tokens: None,
            roots: Vec::new(),
            runtime: Runtime::new(),
            keeps_history: false,
            online: true,
            longest_wait: Duration::from_secs(30),
            heartbeat: HEARTBEAT,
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
        self.server = Some(Server::At(url.into()));
        self
    }

    #[doc(hidden)]
    pub fn __through(mut self, dial: Dial) -> Self {
        self.server = Some(Server::Through(dial));
        self
    }

    /// The token to show the server.
    pub fn token(self, token: impl Into<String>) -> Self {
        let token = token.into();
        self.token_from(move || std::future::ready(Ok::<_, Error>(token.clone())))
    }

    /// Calls `fetch` for a token before each attempt to connect, and so also when one has expired.
    /// If it fails, that attempt has.
    pub fn token_from<F, E>(mut self, fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<String, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let failed = |error: E| Error::new(ErrorKind::Connection, error);
        self.tokens =
            Some(Arc::new(move || fetch().map(move |token| token.map_err(failed)).boxed()));
        self
    }

    /// Trusts the certificates in this PEM for `wss://`, besides the system's.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.roots.push(pem.into());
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
        self.longest_wait = longest;
        self
    }

    /// For tests, which cannot wait a minute for a connection to count as silent.
    #[doc(hidden)]
    pub fn __heartbeat(mut self, period: Duration) -> Self {
        self.heartbeat = period;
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
        let Self { engine, part, storage, runtime, keeps_history, online, .. } = self;
        let document = DocumentId::new(engine, &self.name)?;
        if engine == Engine::Loro && self.server.is_some() && self.name.len() > MAX_NAME_LEN {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("Loro's protocol allows names of up to {MAX_NAME_LEN} bytes"),
            ));
        }
        let is_backend = matches!(self.server, Some(Server::Through(_)));
        let dial = match self.server {
            Some(Server::At(url)) => Some(websocket::dial(&url, &document, &self.roots)?),
            Some(Server::Through(dial)) => Some(dial),
            None => None,
        };
        let mut log = storage.as_ref().map(|storage| storage.log(&document));
        let updates = match &mut log {
            Some(log) => log.__load(keeps_history).await?,
            None => Vec::new(),
        };
        let keeps_history = keeps_history || log.as_ref().is_some_and(|log| log.__keeps_history());
        let shown = part.clone();
        let graph = runtime.clone();
        let store = off_thread(move || {
            Ok(Document::reload(engine, keeps_history, &updates)?.bind::<T>(&graph, &shown)?)
        })
        .await?;

        let progress = Progress {
            connection: if online && dial.is_some() {
                Connection::Connecting
            } else {
                Connection::Offline
            },
            has_server: dial.is_some(),
            is_backend,
            stored: log.as_ref().map(|_| 0),
            ..Progress::default()
        };
        let mut hub = Hub::new(document, storage, store.replica(), runtime, progress, online);
        hub.heartbeat = self.heartbeat;
        let hub = Arc::new(hub);
        hub.has_synced.store(log.as_ref().is_some_and(|log| log.__has_synced()), Ordering::SeqCst);
        let disk = match log {
            Some(log) => Some(Disk::new(log).await?),
            None => None,
        };
        let (updates, keeper) = keeper::start(&hub, disk)?;
        let take_server_copy = server_copy::for_store(store.clone(), part.clone(), keeps_history);
        let first_contact = first_contact::for_store(store.clone(), part, keeps_history);
        let connector = dial.map(|dial| Connector {
            hub: hub.clone(),
            dial,
            tokens: self.tokens,
            first_contact,
            take_server_copy,
            longest_wait: self.longest_wait,
        });
        Ok(Client::new(store, hub, updates, keeper, connector))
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
