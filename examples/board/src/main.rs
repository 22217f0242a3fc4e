//! A shared todo board. The page in `web/` uses plain yjs and y-websocket. This backend serves it,
//! keeps its cards on disk, and derives the figures that it shows.

mod model;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Parser;
use model::{Cards, Figures, Stage, starting_cards};
use pleach::prelude::*;
use pleach::{Engine, Subscription};
use pleach_server::axum::http::header::CONTENT_TYPE;
use pleach_server::axum::{Router, routing};
use pleach_server::{Server, Storage};
use tokio::net::TcpListener;

/// Serves a shared todo board. `cargo xtask demo` builds its page first.
#[derive(Parser)]
struct Options {
    /// Where to listen.
    #[arg(long, default_value = "127.0.0.1:8080")]
    listen: String,
    /// The folder that the board is kept in.
    #[arg(long, default_value = "target/board-data")]
    data: PathBuf,
}

#[tokio::main]
async fn main() -> Result<()> {
    let options = Options::parse();
    let server = Server::builder(Storage::open(options.data.join("pleach.db"))?)
        .rule::<Figures>("figures", "figures", |_| Err("only the backend writes these".into()))
        .build();

    let cards = server.open::<Cards>(Engine::Yjs, "board", "cards").await?;
    let figures = server.open::<Figures>(Engine::Yjs, "figures", "figures").await?;
    cards.store().seed("start", starting_cards)?;
    let _derived = keep_figures(cards.store(), figures.store().clone());

    let page = page()?;
    let listener = TcpListener::bind(&options.listen).await?;
    println!("listening on {}", listener.local_addr()?);
    println!("Open http://{} in two tabs.", listener.local_addr()?);
    let stop = async { drop(tokio::signal::ctrl_c().await) };
    Ok(server.serve_with(page, listener, stop).await?)
}

/// Keeps `figures` up to date. They come from live views, so a change to one card looks at no
/// other.
fn keep_figures(cards: &Store<Cards>, figures: Store<Figures>) -> Subscription {
    let all = cards.read(|cards| cards.live());
    let open = all.filter(|card| card.stage() != Stage::Done);
    let waiting = all.filter(|card| card.stage() == Stage::Todo);
    let all_points = all.sum(|card| u64::from(card.points()));
    let open_points = open.sum(|card| u64::from(card.points()));

    let derive = move |_: pleach::ListView<'_, _>| Figures {
        open_cards: open.len(),
        open_points: open_points.get(),
        percent_done: 100 - (100 * open_points.get()).checked_div(all_points.get()).unwrap_or(0),
        next_up: waiting.read(|cards| cards.first().map(|card| card.title())),
    };
    cards.watch(derive, move |derived| figures.apply(derived))
}

fn page() -> Result<Router> {
    let files = [
        ("/", "index.html", "text/html; charset=utf-8"),
        ("/style.css", "style.css", "text/css"),
        ("/main.js", "dist/main.js", "text/javascript"),
    ];
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("web");
    let mut router = Router::new();
    for (route, file, content_type) in files {
        let body = std::fs::read(folder.join(file))
            .context("the page has not been built; run `cargo xtask demo`")?;
        router = router.route(route, routing::get(([(CONTENT_TYPE, content_type)], body)));
    }
    Ok(router)
}
