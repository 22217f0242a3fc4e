//! The HTTP routes, but for those of `documents`.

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
use crate::connection::{self, Caller};
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::{Credentials, DocumentId, documents};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) fn router(shared: Arc<Shared>) -> Router {
    let origins = match shared.check {
        Some(_) => AllowOrigin::any(),
        None => AllowOrigin::list(
            shared
                .origins
                .iter()
                .filter(|origin| *origin != "*")
                .filter_map(|origin| origin.parse().ok()),
        ),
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
        .with_state(shared)
}

async fn yjs(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
    credentials: Credentials,
    upgrade: Upgrade,
) -> Response {
    let document = DocumentId::new(Engine::Yjs, &name).map_err(Refusal::from);
    let largest = shared.limits.yjs_frame_bytes().max(MAX_PRESENCE_MESSAGE_BYTES);
    accept(shared, upgrade, credentials, largest, Some(document))
}

async fn loro(
    State(shared): State<Arc<Shared>>,
    credentials: Credentials,
    upgrade: Upgrade,
) -> Response {
    accept(shared, upgrade, credentials, MAX_MESSAGE_SIZE, None)
}

/// Even one that will be refused is upgraded: JavaScript clients retry an HTTP error for ever, and
/// cannot read it.
fn accept(
    shared: Arc<Shared>,
    upgrade: Upgrade,
    credentials: Credentials,
    largest: usize,
    yjs: Option<Result<DocumentId, Refusal>>,
) -> Response {
    let tasks = shared.tasks.clone();
    upgrade.accept(largest, move |socket| {
        tasks.track_future(connection::serve(shared, socket, Caller::Outsider(credentials), yjs))
    })
}

async fn health(State(shared): State<Arc<Shared>>) -> Result<&'static str, Refusal> {
    if shared.stopping.is_cancelled() {
        return Err(Refusal::Restarting);
    }
    let checked = tokio::time::timeout(HEALTH_TIMEOUT, shared.storage.check()).await;
    checked
        .map_err(|_| Refusal::Unavailable("the server's storage does not answer".into()))?
        .map_err(|error| shared.storage_failed(error))?;
    Ok("ok\n")
}

async fn metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        shared.metrics.to_text(),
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
        if let Some(host) = parts.uri.authority().and_then(|host| host.as_str().parse().ok()) {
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
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().to_owned())
}
