//! The public handle of a server, which serves, shuts down and opens documents.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use pleach::{Engine, Model};
use tokio::net::TcpListener;

use crate::state::ServerState;
use crate::{Client, Error, ErrorKind, Part, Result, ServerBuilder, Storage, backend, routes};

/// How long HTTP requests get to finish when the server shuts down.
const REQUEST_DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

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
pub struct Server(pub(crate) Arc<ServerState>);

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
        if self.0.auth_check.is_some() || address.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        let cause = format!(
            "with no secret, anyone who can reach {address} could read and change every document"
        );
        Err(Error::new(ErrorKind::Invalid, cause))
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
        let mut serving = std::pin::pin!(serving.into_future());
        let is_still_serving = tokio::select! {
            served = &mut serving => {
                served.map_err(failed)?;
                false
            }
            () = stop => true,
        };
        self.0.stopping.cancel();
        let finish_requests = async {
            if is_still_serving {
                let _ = tokio::time::timeout(REQUEST_DRAIN_TIMEOUT, serving).await;
            }
        };
        tokio::join!(self.shutdown(), finish_requests);
        Ok(())
    }

    /// Stops taking updates, stores and acknowledges those that it has taken, and tells the clients
    /// to come back later. The edits that stores from [`open`](Self::open) have made are stored too.
    pub async fn shutdown(&self) {
        self.0.stopping.cancel();
        backend::flush_all(&self.0).await;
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
        backend::open(&self.0, engine, name, part.into()).await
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
    // An update cannot overtake presence that the kernel has buffered, which by default can be megabytes.
    #[cfg(any(target_os = "android", target_os = "linux"))]
    let _ = socket2::SockRef::from(&*socket).set_tcp_notsent_lowat(64 * 1024);
}
