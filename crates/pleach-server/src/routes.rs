//! The router, and the handlers for sockets, health and metrics. Those under `/docs` are in `documents`.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, FromRequestParts, Path, Query, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use pleach::Engine;
use pleach_protocol::presence::MAX_PRESENCE_MESSAGE_BYTES;
use pleach_protocol::wire::loro::MAX_MESSAGE_SIZE;
use serde::Deserialize;
use tower_http::cors::{AllowOrigin, CorsLayer};

use crate::connection::websocket::Upgrade;
use crate::connection::{self, Caller, Route};
use crate::refusal::Refusal;
use crate::state::ServerState;
use crate::{Credentials, DocumentId, documents};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) fn router(server: Arc<ServerState>) -> Router {
    let origins = if server.auth_check.is_some() {
        AllowOrigin::any()
    } else {
        // tower-http panics on a wildcard in a list.
        let named = server.origins.iter().filter(|origin| *origin != "*");
        AllowOrigin::list(named.filter_map(|origin| origin.parse().ok()))
    };
    let cors = CorsLayer::new()
        .allow_origin(origins)
        .allow_methods([Method::GET, Method::PATCH, Method::DELETE])
        .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE]);
    Router::new()
        .route("/docs", get(documents::list))
        .route(
            "/docs/{engine}/{*name}",
            get(documents::read).patch(documents::patch).delete(documents::delete),
        )
        .route_layer(cors)
        .route_layer(DefaultBodyLimit::disable())
        .route("/yjs/{*name}", get(yjs))
        .route("/loro", get(loro))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .with_state(server)
}

async fn yjs(
    State(server): State<Arc<ServerState>>,
    Path(name): Path<String>,
    credentials: Credentials,
    upgrade: Upgrade,
) -> Response {
    let document = DocumentId::new(Engine::Yjs, &name).map_err(Refusal::from);
    let max_message_bytes = server.limits.yjs_frame_bytes().max(MAX_PRESENCE_MESSAGE_BYTES);
    accept(server, upgrade, credentials, max_message_bytes, Route::Yjs(document))
}

async fn loro(
    State(server): State<Arc<ServerState>>,
    credentials: Credentials,
    upgrade: Upgrade,
) -> Response {
    accept(server, upgrade, credentials, MAX_MESSAGE_SIZE, Route::Loro)
}

/// Even a request that will be refused is upgraded, because a browser's WebSocket cannot read an HTTP
/// error, and the JavaScript clients would retry it for ever.
fn accept(
    server: Arc<ServerState>,
    upgrade: Upgrade,
    credentials: Credentials,
    max_message_bytes: usize,
    route: Route,
) -> Response {
    let tasks = server.tasks.clone();
    upgrade.accept(max_message_bytes, move |socket| {
        tasks.track_future(connection::serve(server, socket, Caller::Remote(credentials), route))
    })
}

async fn health(State(server): State<Arc<ServerState>>) -> Result<&'static str, Refusal> {
    if server.stopping.is_cancelled() {
        return Err(Refusal::Restarting);
    }
    match tokio::time::timeout(HEALTH_TIMEOUT, server.storage.check()).await {
        Ok(Ok(())) => Ok("ok\n"),
        Ok(Err(error)) => Err(server.storage_failed(error)),
        Err(_) => Err(Refusal::Unavailable("the server's storage does not answer".into())),
    }
}

async fn metrics(State(server): State<Arc<ServerState>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        server.metrics.to_text(),
    )
}

impl<S: Sync> FromRequestParts<S> for Credentials {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        #[derive(Deserialize)]
        struct Parameters {
            token: String,
        }
        let in_query =
            Query::<Parameters>::try_from_uri(&parts.uri).ok().map(|query| query.0.token);
        let mut headers = parts.headers.clone();
        // HTTP/2 has the host in the address.
        if let Some(authority) = parts.uri.authority()
            && let Ok(host) = authority.as_str().parse()
        {
            headers.entry(header::HOST).or_insert(host);
        }
        Ok(Self {
            token: in_query.or_else(|| bearer(&headers)),
            method: parts.method.clone(),
            headers: Arc::new(headers),
            document: None,
        })
    }
}

fn bearer(headers: &HeaderMap) -> Option<String> {
    let authorization = headers.get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().to_owned())
}
