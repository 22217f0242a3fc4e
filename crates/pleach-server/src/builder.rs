//! Takes a server's options.

use std::fmt;
use std::sync::Arc;

use futures_util::FutureExt;
use pleach::Model;
use tokio::sync::Semaphore;

use crate::auth::AuthCheck;
use crate::metrics::Metrics;
use crate::rule::Rule;
use crate::state::ServerState;
use crate::{Credentials, Denied, Grant, Limits, Part, Proposal, Secret, Server, Storage};

/// The options of a [`Server`], from [`Server::builder`].
///
/// With neither [`secret`](Self::secret) nor [`authorize`](Self::authorize), it is for one machine:
/// it answers only to a loopback name, and refuses pages from other origins.
#[must_use = "a builder does nothing until it is built"]
pub struct ServerBuilder {
    storage: Storage,
    limits: Limits,
    auth_check: Option<AuthCheck>,
    keeps_history: bool,
    origins: Vec<String>,
    rules: Vec<Rule>,
}

impl ServerBuilder {
    pub(crate) fn new(storage: Storage) -> Self {
        Self {
            storage,
            limits: Limits::default(),
            auth_check: None,
            keeps_history: false,
            origins: Vec::new(),
            rules: Vec::new(),
        }
    }

    /// Asks every client for a token that was [signed](Secret::sign) with `secret`.
    pub fn secret(self, secret: Secret) -> Self {
        self.authorize(move |credentials| {
            std::future::ready(match credentials.token() {
                Some(token) => secret.verify(token),
                None => Err(Denied::new("a token is needed")),
            })
        })
    }

    /// Lets `check` say what each client may do, in place of a secret. It is called for every request,
    /// and every document that a socket opens.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?; let storage = pleach_server::Storage::open(folder.path().join("db"))?;
    /// use pleach_server::{Access, Denied, Grant, Server};
    ///
    /// let server = Server::builder(storage).authorize(async |request| match request.token() {
    ///     None => Ok(Grant::new(Access::Read).prefix("public/")),
    ///     Some(_) => Err(Denied::new("that session has ended")),
    /// });
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn authorize<F: Future<Output = Result<Grant, Denied>> + Send + 'static>(
        mut self,
        check: impl Fn(Credentials) -> F + Send + Sync + 'static,
    ) -> Self {
        self.auth_check = Some(Arc::new(move |credentials| check(credentials).boxed()));
        self
    }

    /// Lets in pages from `origin`, such as `http://localhost:5173`, on a server that asks for no
    /// token. One that does lets in every origin.
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.origins.push(origin.into().trim_end_matches('/').into());
        self
    }

    /// Turns garbage collection off in Yjs documents, as [`pleach::History`] needs on every peer and
    /// server. The storage remembers it for each document that this server loads, so other and later
    /// servers keep that document's history without asking.
    pub fn keep_history(mut self) -> Self {
        self.keeps_history = true;
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Lets `check` accept or refuse each client's update to the documents whose names start with
    /// `prefix`, seeing `part` of them as a `T`. Stores from [`Server::open`] are not asked.
    ///
    /// An update that adds a value of the wrong type is refused without asking, since the tree would
    /// not show it. Deleting a document is no update, and is not asked about.
    ///
    /// A refused update is neither stored nor relayed. Its sender is told the reason, is disconnected,
    /// and keeps its copy. A refusal loads the document again, so it costs as much as that is large.
    pub fn rule<T: Model + Default>(
        mut self,
        prefix: impl Into<String>,
        part: impl Into<Part>,
        check: impl Fn(&Proposal<'_, T>) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        self.rules.push(Rule::new(prefix.into(), part.into(), check));
        self
    }

    /// The server. It starts no task until it has a client.
    pub fn build(self) -> Server {
        let Self { storage, limits, auth_check, keeps_history, origins, rules } = self;
        Server(Arc::new(ServerState {
            sockets: Arc::new(Semaphore::new(limits.connections.min(Semaphore::MAX_PERMITS))),
            metrics: Metrics::new(),
            authors: Default::default(),
            rooms: Default::default(),
            stopping: Default::default(),
            stopping_backend: Default::default(),
            backend_clients: Default::default(),
            tasks: Default::default(),
            storage,
            limits,
            auth_check,
            keeps_history,
            origins,
            rules,
        }))
    }
}

impl fmt::Debug for ServerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerBuilder").field("limits", &self.limits).finish_non_exhaustive()
    }
}
