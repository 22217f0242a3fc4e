//! A small REST service on loopback, and a client for it.

use std::collections::HashMap;

use anyhow::Result;
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::de::DeserializeOwned;

const TITLES: [&str; 4] = ["Hedges of Flanders", "Hedge Laying", "The Lime Walk", "Espaliers"];
const OUT_ON_LOAN: usize = 1;

#[derive(Clone)]
pub struct Api(String);

impl Api {
    pub async fn start() -> Result<Self> {
        type Parameters = Query<HashMap<String, String>>;
        let search = async |Query(query): Parameters| {
            let text = query.get("text").cloned().unwrap_or_default();
            let matches = |id: &usize| TITLES[*id].to_lowercase().contains(&text);
            Json((0..TITLES.len()).filter(matches).collect::<Vec<_>>())
        };
        let books = async |Query(query): Parameters| {
            let ids = query.get("ids").cloned().unwrap_or_default();
            let mut found = Vec::new();
            for id in ids.split(',') {
                if let Ok(id) = id.parse::<usize>()
                    && let Some(title) = TITLES.get(id)
                {
                    found.push((id, *title));
                }
            }
            Json(found)
        };
        let lend = async |Path(id): Path<usize>| {
            if id == OUT_ON_LOAN { Err(StatusCode::CONFLICT) } else { Ok(Json(())) }
        };
        let routes = Router::new()
            .route("/search", get(search))
            .route("/books", get(books))
            .route("/loans/{id}", post(lend));

        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        let api = Self(format!("http://{}", listener.local_addr()?));
        tokio::spawn(axum::serve(listener, routes).into_future());
        Ok(api)
    }

    pub async fn search(self, text: String) -> Result<Vec<u32>> {
        println!("  GET /search for {text:?}");
        call(move |agent| agent.get(format!("{}/search", self.0)).query("text", text).call()).await
    }

    pub async fn books(self, ids: Vec<u32>) -> Result<Vec<(u32, String)>> {
        let ids = ids.iter().map(u32::to_string).collect::<Vec<_>>().join(",");
        println!("  GET /books for {ids}");
        call(move |agent| agent.get(format!("{}/books", self.0)).query("ids", ids).call()).await
    }

    pub async fn lend(self, id: u32) -> pleach::Result<()> {
        call(move |agent| agent.post(format!("{}/loans/{id}", self.0)).send_empty())
            .await
            .map_err(pleach::Error::custom)
    }
}

type Response = Result<ureq::http::Response<ureq::Body>, ureq::Error>;

async fn call<R: DeserializeOwned>(
    send: impl FnOnce(ureq::Agent) -> Response + Send + 'static,
) -> Result<R> {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let body = tokio::task::spawn_blocking(move || send(agent)?.body_mut().read_to_vec()).await??;
    Ok(serde_json::from_slice(&body)?)
}
