//! The HTTP handlers under `/docs`, which list, read, patch and delete documents.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::StreamExt;
use pleach::{Patch, json};
use pleach_protocol::EngineKind;
use serde::Deserialize;
use tokio::sync::oneshot;

use crate::refusal::Refusal;
use crate::room::{Command, Reply};
use crate::state::ServerState;
use crate::{Access, Credentials, DocumentId, Grant};

const MAX_PAGE_LEN: usize = 1000;

/// The engine's name and the document's, in the order of the route.
type DocumentPath = Path<(String, String)>;

pub(crate) async fn read(
    State(server): State<Arc<ServerState>>,
    path: DocumentPath,
    credentials: Credentials,
) -> Response {
    let read = async {
        let document = parse_path(path)?;
        let _grant = authorize(&server, &document, credentials, Access::Read).await?;
        let snapshot = ask_room(&server, &document, Command::Read).await?;
        let text = run_blocking(move || snapshot.to_json().to_string()).await?;
        let headers = [
            (header::CONTENT_TYPE, "application/json"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        Ok((headers, text))
    };
    respond(&server, read.await)
}

pub(crate) async fn patch(
    State(server): State<Arc<ServerState>>,
    path: DocumentPath,
    credentials: Credentials,
    body: Body,
) -> Response {
    let patch = async {
        let document = parse_path(path)?;
        // The token is checked before the body is read, so that a stranger cannot fill the memory.
        let grant = authorize(&server, &document, credentials, Access::Write).await?;
        let body = read_body(body, server.limits.message_bytes).await?;
        let parsed = run_blocking(move || parse_json_patch(&body)).await?;
        let patches = parsed.map_err(|error| Refusal::Malformed(error.to_string()))?;
        let command = |reply| Command::Patch { patches, subject: grant.subject, reply };
        ask_room(&server, &document, command).await?;
        Ok(StatusCode::NO_CONTENT)
    };
    respond(&server, patch.await)
}

pub(crate) async fn delete(
    State(server): State<Arc<ServerState>>,
    path: DocumentPath,
    credentials: Credentials,
) -> Response {
    let delete = async {
        let document = parse_path(path)?;
        let _grant = authorize(&server, &document, credentials, Access::Write).await?;
        ask_room(&server, &document, Command::Delete).await?;
        Ok(StatusCode::NO_CONTENT)
    };
    respond(&server, delete.await)
}

#[derive(Deserialize)]
pub(crate) struct Page {
    /// The last document of the previous page, as `engine/name`.
    after: Option<String>,
    limit: Option<usize>,
}

pub(crate) async fn list(
    State(server): State<Arc<ServerState>>,
    Query(page): Query<Page>,
    credentials: Credentials,
) -> Response {
    let list = async {
        let grant = server.authorize(credentials, Access::Read).await?;
        let after = page.after.as_deref().map(parse_after).transpose()?;
        let limit = page.limit.unwrap_or(MAX_PAGE_LEN).clamp(1, MAX_PAGE_LEN);
        let mut found = list_covered(&server, &grant, after, limit + 1).await?;
        let mut next = None;
        if found.len() > limit {
            found.truncate(limit);
            next = found.last().map(|last| format!("{}/{}", last.engine(), last.name()));
        }
        let documents: Vec<_> = found
            .iter()
            .map(|found| json!({ "engine": found.engine(), "name": found.name() }))
            .collect();
        Ok(axum::Json(json!({ "documents": documents, "next": next })))
    };
    respond(&server, list.await)
}

/// Lists at least `wanted` of the grant's documents, if there are so many, and no other documents.
async fn list_covered(
    server: &ServerState,
    grant: &Grant,
    mut after: Option<DocumentId>,
    wanted: usize,
) -> Result<Vec<DocumentId>, Refusal> {
    let mut found = Vec::new();
    while found.len() < wanted {
        let page = server.storage.list(after.as_ref(), MAX_PAGE_LEN).await;
        let page = page.map_err(|error| server.storage_failed(error))?;
        let Some(last) = page.last() else { break };
        after = Some(last.clone());
        found.extend(page.into_iter().filter(|document| grant.covers(document.name())));
    }
    Ok(found)
}

fn parse_path(Path((engine, name)): DocumentPath) -> Result<DocumentId, Refusal> {
    let engine = engine.parse().map_err(|_| Refusal::NotFound)?;
    Ok(DocumentId::new(engine, &name)?)
}

fn parse_after(after: &str) -> Result<DocumentId, Refusal> {
    let malformed = || Refusal::Malformed("`after` is an engine, a slash and a name".into());
    let (engine, name) = after.split_once('/').ok_or_else(malformed)?;
    let engine = engine.parse().map_err(|_| malformed())?;
    DocumentId::new(engine, name).map_err(|_| malformed())
}

fn parse_json_patch(body: &[u8]) -> pleach::Result<Vec<Patch>> {
    Patch::from_json_patch(&pleach::__private::parse_json(body)?)
}

async fn authorize(
    server: &ServerState,
    document: &DocumentId,
    credentials: Credentials,
    access: Access,
) -> Result<Grant, Refusal> {
    server.authorize(Credentials { document: Some(document.clone()), ..credentials }, access).await
}

async fn ask_room<T>(
    server: &Arc<ServerState>,
    document: &DocumentId,
    command: impl FnOnce(Reply<T>) -> Command,
) -> Result<T, Refusal> {
    let engine = EngineKind::try_from(document.engine())
        .map_err(|error| Refusal::Malformed(error.to_string()))?;
    let (reply, answer) = oneshot::channel();
    let _ = server.room(document, engine).send(command(reply));
    answer.await.unwrap_or_else(|_| Err(Refusal::document_unavailable()))
}

async fn read_body(body: Body, limit: usize) -> Result<Bytes, Refusal> {
    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.next().await {
        bytes.extend(chunk.map_err(|error| Refusal::Malformed(error.to_string()))?);
        if bytes.len() > limit {
            return Err(Refusal::message_too_large(limit));
        }
    }
    Ok(bytes.into())
}

async fn run_blocking<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + 'static,
) -> Result<R, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Refusal::Restarting)
}

fn respond(server: &ServerState, result: Result<impl IntoResponse, Refusal>) -> Response {
    if let Err(refusal) = &result {
        server.record_refusal(refusal, None);
    }
    result.into_response()
}
