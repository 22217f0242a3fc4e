//! The clients through which the program that embeds the server opens its documents, with no network.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use pleach::{Engine, Model, ProblemKind};
use pleach_protocol::EngineKind;
use pleach_sync::__shared::{ClientState, Dial, Socket};
use pleach_sync::Connection;

use crate::connection::{self, Caller, Route};
use crate::state::ServerState;
use crate::{Client, DocumentId, Error, ErrorKind, Part, Result};

const MAX_BACKOFF: Duration = Duration::from_secs(2);
/// How long the clients get to save their last edits when the server shuts down.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(10);

/// Opens a client, and waits until it has the document.
pub(crate) async fn open<T: Model + Default>(
    server: &Arc<ServerState>,
    engine: Engine,
    name: &str,
    part: Part,
) -> Result<Client<T>> {
    let document = DocumentId::new(engine, name)?;
    // If the storage fails here, the client meets the same fault and reports it.
    let keeps_history =
        server.keeps_history || server.storage.__keeps_history(&document).await == Ok(true);
    let route = match EngineKind::try_from(engine)? {
        EngineKind::Yjs => Route::Yjs(Ok(document)),
        EngineKind::Loro => Route::Loro,
    };
    let mut builder = Client::<T>::builder(engine, name)
        .part(part)
        .max_backoff(MAX_BACKOFF)
        .__through(dial(server.clone(), route));
    if keeps_history {
        builder = builder.keep_history();
    }
    let client = builder.open().await?;
    register(server, client.__state());
    wait_for_first_sync(&client).await?;
    check_root_type(&client)?;
    Ok(client)
}

/// Waits until the edits of every open client are stored. A failure is logged.
pub(crate) async fn flush_all(server: &ServerState) {
    let clients: Vec<_> = server.backend_clients.lock().iter().filter_map(Weak::upgrade).collect();
    futures_util::future::join_all(clients.iter().map(|client| flush(client))).await;
}

async fn flush(client: &ClientState) {
    let flushed = tokio::time::timeout(FLUSH_TIMEOUT, client.flush_to_server()).await;
    if !flushed.is_ok_and(|result| result.is_ok()) {
        let document = client.document().name();
        tracing::error!(?document, "the backend's last edits were not stored");
    }
}

fn dial(server: Arc<ServerState>, route: Route) -> Dial {
    Arc::new(move |_token| std::future::ready(connect(&server, route.clone())).boxed())
}

fn connect(server: &Arc<ServerState>, route: Route) -> Result<Socket> {
    if server.stopping_backend.is_cancelled() {
        return Err(Error::new(ErrorKind::Refused, "the server has shut down"));
    }
    let (server_end, client_end) = Socket::pair();
    server.tasks.spawn(connection::serve(server.clone(), server_end, Caller::Backend, route));
    Ok(client_end)
}

fn register(server: &ServerState, client: &Arc<ClientState>) {
    let mut clients = server.backend_clients.lock();
    clients.retain(|client| client.strong_count() > 0);
    clients.push(Arc::downgrade(client));
}

async fn wait_for_first_sync<T>(client: &Client<T>) -> Result<()> {
    let mut failure = None;
    client
        .wait_until(|status| {
            failure = status.connection_error().cloned();
            failure.is_some() || *status.connection() == Connection::Synced
        })
        .await?;
    match failure {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// A client shows a root of another type as the default. The backend is told of it instead.
fn check_root_type<T: Model>(client: &Client<T>) -> Result<()> {
    for problem in client.store().problems() {
        if problem.path().is_root() && problem.kind() == ProblemKind::WrongType {
            return Err(
                pleach::Error::new(pleach::ErrorKind::WrongType, problem.to_string()).into()
            );
        }
    }
    Ok(())
}
