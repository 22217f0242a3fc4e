//! The server, as those who embed it see it.

use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use futures_util::FutureExt;
use pleach::{Engine, Model};
use pleach_sync::__shared::Socket;
use pleach_sync::Connection;
use tokio::net::TcpListener;

use crate::connection::{self, Caller};
use crate::shared::Shared;
use crate::{Client, DocumentId, Error, ErrorKind, Part, Result, ServerBuilder, Storage, routes};

/// How long HTTP requests get to finish once every write has.
const LAST_REQUESTS: Duration = Duration::from_secs(5);

/// How long the backend's own stores get to hand their last edits over.
const LAST_EDITS: Duration = Duration::from_secs(10);

/// A sync server. Clones share it.
///
/// | Route | |
/// | --- | --- |
/// | `/yjs/{doc}` | y-websocket |
/// | `/loro` | the Loro protocol |
/// | `GET /docs` | the documents, a page at a time |
/// | `GET`, `PATCH`, `DELETE /docs/{engine}/{doc}` | one document as JSON, a JSON Patch to it, or its deletion |
/// | `GET /healthz`, `GET /metrics` | for monitoring; these need no token |
#[derive(Clone)]
pub struct Server(pub(crate) Arc<Shared>);

impl Server {
    /// Starts to set up a server that keeps its documents in `storage`.
    pub fn builder(storage: Storage) -> ServerBuilder {
        ServerBuilder::new(storage)
    }

    /// The routes, to nest or merge into your own. Turn on `TCP_NODELAY` in your listener, and call
    /// [`shutdown`](Self::shutdown) before the program ends.
    pub fn router(&self) -> Router {
        routes::router(self.0.clone())
    }

    /// Fails for an address beyond loopback, unless the server asks for tokens.
    pub fn check_address(&self, address: SocketAddr) -> Result<()> {
        match self.0.check.is_some() || address.ip().to_canonical().is_loopback() {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Invalid,
                format!(
                    "with no secret, anyone who can reach {address} could read and change every document"
                ),
            )),
        }
    }

    /// Serves [the routes](Self::router) until `stop` ends, and then [shuts down](Self::shutdown).
    ///
    /// # Errors
    ///
    /// If [`check_address`](Self::check_address) does.
    pub async fn serve(&self, listener: TcpListener, stop: impl Future<Output = ()>) -> Result<()> {
        self.serve_with(Router::new(), listener, stop).await
    }

    /// Like [`serve`](Self::serve), with routes of your own beside the server's. No token is asked
    /// for on those: take [`Credentials`](crate::Credentials) in the handler, and check them.
    pub async fn serve_with(
        &self,
        routes: Router,
        listener: TcpListener,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let failed = |error| Error::new(ErrorKind::Connection, error);
        self.check_address(listener.local_addr().map_err(failed)?)?;
        let listener = listener.tap_io(set_socket_options);
        let serving = axum::serve(listener, routes.merge(self.router()))
            .with_graceful_shutdown(self.0.stopping.clone().cancelled_owned());
        let mut serving = std::pin::pin!(serving.into_future().fuse());
        tokio::select! {
            served = &mut serving => served.map_err(failed)?,
            () = stop => {}
        }
        self.0.stopping.cancel();
        let is_done = futures_util::future::FusedFuture::is_terminated(&*serving);
        tokio::join!(self.shutdown(), async {
            drop(
                tokio::time::timeout(if is_done { Duration::ZERO } else { LAST_REQUESTS }, serving)
                    .await,
            )
        });
        Ok(())
    }

    /// Stops taking updates, stores and acknowledges those that it has taken, and tells the clients
    /// to come back later. The edits that stores from [`open`](Self::open) have made are stored too.
    pub async fn shutdown(&self) {
        self.0.stopping.cancel();
        let backend: Vec<_> = self.0.backend.lock().iter().filter_map(Weak::upgrade).collect();
        let flush_to_server = backend.iter().map(async |client_state| {
            let outcome = tokio::time::timeout(LAST_EDITS, client_state.flush_to_server()).await;
            if !matches!(outcome, Ok(Ok(()))) {
                tracing::error!(document = ?client_state.document().name(), "the backend's last edits were not stored");
            }
        });
        futures_util::future::join_all(flush_to_server).await;
        self.0.stopping_backend.cancel();
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }

    /// Opens `part` of a document as a typed store, to watch and edit like any peer, with no token and
    /// no socket. It shows only what is on disk, and [`Client::saved`] says when its own edits are.
    /// The document stays in memory until the client is closed.
    ///
    /// # Errors
    ///
    /// If the document cannot be loaded, or does not fit `T`.
    pub async fn open<T: Model + Default>(
        &self,
        engine: Engine,
        name: &str,
        part: impl Into<Part>,
    ) -> Result<Client<T>> {
        let shared = self.0.clone();
        let document = DocumentId::new(engine, name)?;
        // If the storage fails, the client below meets the same fault and reports it.
        let keeps_history =
            shared.keeps_history || shared.storage.__keeps_history(&document).await == Ok(true);
        let dial = Arc::new(move |_| {
            if shared.stopping_backend.is_cancelled() {
                let stopped = Error::new(ErrorKind::Refused, "the server has shut down");
                return std::future::ready(Err(stopped)).boxed();
            }
            let (ours, theirs) = Socket::pair();
            let yjs = (engine == Engine::Yjs).then(|| Ok(document.clone()));
            shared.tasks.spawn(connection::serve(shared.clone(), ours, Caller::Backend, yjs));
            std::future::ready(Ok(theirs)).boxed()
        });
        let builder = Client::<T>::builder(engine, name)
            .part(part)
            .max_backoff(Duration::from_secs(2))
            .__through(dial);
        let client = if keeps_history { builder.keep_history() } else { builder }.open().await?;
        {
            let mut backend = self.0.backend.lock();
            backend.retain(|client_state| client_state.strong_count() > 0);
            backend.push(Arc::downgrade(client.__state()));
        }
        let mut failure = None;
        let settled = client.wait_until(|status| {
            failure = status.connection_error().cloned();
            failure.is_some() || *status.connection() == Connection::Synced
        });
        settled.await?;
        let misfit = || {
            client.store().problems().into_iter().find(|problem| {
                problem.path().is_root() && problem.kind() == pleach::ProblemKind::WrongType
            })
        };
        match failure.or_else(|| {
            misfit().map(|problem| {
                pleach::Error::new(pleach::ErrorKind::WrongType, problem.to_string()).into()
            })
        }) {
            Some(error) => Err(error),
            None => Ok(client),
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").finish_non_exhaustive()
    }
}

/// A socket works without these options, so a failure to set one is ignored.
fn set_socket_options(socket: &mut tokio::net::TcpStream) {
    let _ = socket.set_nodelay(true);
    // An update cannot overtake the presence that the kernel has taken, which by default is megabytes.
    #[cfg(any(target_os = "android", target_os = "linux"))]
    let _ = socket2::SockRef::from(&*socket).set_tcp_notsent_lowat(64 * 1024);
}
