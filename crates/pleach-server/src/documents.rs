//! Documents over plain HTTP.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::StreamExt;
use pleach::{Patch, json};
use serde::Deserialize;
use tokio::sync::oneshot;

use crate::refusal::Refusal;
use crate::room::{Command, Reply};
use crate::shared::Shared;
use crate::{Access, Credentials, DocumentId, Grant};

const PAGE: usize = 1000;

type Target = Path<(String, String)>;

async fn admit(
    shared: &Shared,
    Path((engine, name)): Target,
    credentials: Credentials,
    access: Access,
) -> Result<(DocumentId, Grant), Refusal> {
    let document = DocumentId::new(engine.parse().map_err(|_| Refusal::NotFound)?, &name)?;
    let grant = shared
        .admit(Credentials { document: Some(document.clone()), ..credentials }, access)
        .await?;
    Ok((document, grant))
}

async fn ask<T>(
    shared: &Arc<Shared>,
    document: &DocumentId,
    command: impl FnOnce(Reply<T>) -> Command,
) -> Result<T, Refusal> {
    let (reply, answer) = oneshot::channel();
    let _ = shared.room(document).send(command(reply));
    answer.await.unwrap_or_else(|_| Err(Refusal::Unavailable("the document is unavailable".into())))
}

fn respond(shared: &Shared, result: Result<impl IntoResponse, Refusal>) -> Response {
    result.inspect_err(|refusal| shared.note(refusal, None)).into_response()
}

pub(crate) async fn read(
    State(shared): State<Arc<Shared>>,
    target: Target,
    credentials: Credentials,
) -> Response {
    let read = async {
        let (document, _) = admit(&shared, target, credentials, Access::Read).await?;
        let snapshot = ask(&shared, &document, Command::Read).await?;
        let text = tokio::task::spawn_blocking(move || snapshot.to_json().to_string())
            .await
            .map_err(|_| Refusal::Restarting)?;
        Ok((
            [
                (header::CONTENT_TYPE, "application/json"),
                (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            ],
            text,
        ))
    };
    respond(&shared, read.await)
}

pub(crate) async fn patch(
    State(shared): State<Arc<Shared>>,
    target: Target,
    credentials: Credentials,
    body: Body,
) -> Response {
    let patch = async {
        // Before the body is read, so that a stranger cannot make the server hold one.
        let (document, grant) = admit(&shared, target, credentials, Access::Write).await?;
        let body = collect(body, shared.limits.message_bytes).await?;
        let parse = move || {
            pleach::__private::parse_json(&body).and_then(|json| Patch::from_json_patch(&json))
        };
        let patches = tokio::task::spawn_blocking(parse).await.map_err(|_| Refusal::Restarting)?;
        let patches = patches.map_err(|error| Refusal::Malformed(error.to_string()))?;
        ask(&shared, &document, |reply| Command::Patch { patches, subject: grant.subject, reply })
            .await?;
        Ok(StatusCode::NO_CONTENT)
    };
    respond(&shared, patch.await)
}

async fn collect(body: Body, limit: usize) -> Result<Bytes, Refusal> {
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

pub(crate) async fn delete(
    State(shared): State<Arc<Shared>>,
    target: Target,
    credentials: Credentials,
) -> Response {
    let delete = async {
        let (document, _) = admit(&shared, target, credentials, Access::Write).await?;
        ask(&shared, &document, Command::Delete).await.map(|()| StatusCode::NO_CONTENT)
    };
    respond(&shared, delete.await)
}

#[derive(Deserialize)]
pub(crate) struct Page {
    /// `engine/name`, as in `next`.
    after: Option<String>,
    limit: Option<usize>,
}

pub(crate) async fn list(
    State(shared): State<Arc<Shared>>,
    Query(page): Query<Page>,
    credentials: Credentials,
) -> Response {
    let list = async {
        let grant = shared.admit(credentials, Access::Read).await?;
        let parse = |after: String| {
            let id = after
                .split_once('/')
                .and_then(|(engine, name)| DocumentId::new(engine.parse().ok()?, name).ok());
            id.ok_or_else(|| Refusal::Malformed("`after` is an engine, a slash and a name".into()))
        };
        let limit = page.limit.unwrap_or(PAGE).clamp(1, PAGE);
        let mut found =
            covered(&shared, &grant, page.after.map(parse).transpose()?, limit + 1).await?;
        let has_more = found.len() > limit;
        found.truncate(limit);
        let next = found
            .last()
            .filter(|_| has_more)
            .map(|last| format!("{}/{}", last.engine(), last.name()));
        let documents: Vec<_> = found
            .iter()
            .map(|found| json!({ "engine": found.engine(), "name": found.name() }))
            .collect();
        Ok(axum::Json(json!({ "documents": documents, "next": next })))
    };
    respond(&shared, list.await)
}

/// At least `wanted` of the grant's documents, if there are so many. No other's name is given away.
async fn covered(
    shared: &Shared,
    grant: &Grant,
    mut after: Option<DocumentId>,
    wanted: usize,
) -> Result<Vec<DocumentId>, Refusal> {
    let mut found = Vec::new();
    while found.len() < wanted {
        let page = shared
            .storage
            .list(after.as_ref(), PAGE)
            .await
            .map_err(|error| shared.storage_failed(error))?;
        after = page.last().cloned();
        found.extend(page.into_iter().filter(|document| grant.covers(document.name())));
        if after.is_none() {
            break;
        }
    }
    Ok(found)
}
