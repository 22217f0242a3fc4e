//! Following a document on a server.

use anyhow::{Context, Result};
use clap::Args;
use percent_encoding::percent_decode_str;
use pleach::{Engine, Json, Patch};
use pleach_sync::{Client, Connection, Part};
use url::Url;

use crate::files::{print_json, tell};

/// Follows a live document. Prints its JSON on one line, and then a JSON Patch for each change.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach watch ws://127.0.0.1:1234/yjs/todos
  pleach watch wss://example.com/loro/todos --root todos --token \"$TOKEN\"
  pleach watch ws://127.0.0.1:8787 --engine loro --doc todos")]
pub struct Watch {
    /// The server's `/yjs` or `/loro`, a slash, and the document's name.
    url: Url,
    /// The engine, if the address does not say. It is then taken to be yjs.
    #[arg(long, value_name = "yjs|loro")]
    engine: Option<Engine>,
    /// The document's name, if the address is the server's alone.
    #[arg(long, value_name = "NAME")]
    doc: Option<String>,
    /// Only this root, in place of an object of them all.
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
    /// The token, if the address has none.
    #[arg(long, env = "PLEACH_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

impl Watch {
    /// The engine, the server's address and the document's name.
    fn target(&self) -> Result<(Engine, Url, String)> {
        let segments: Vec<_> = self.url.path_segments().into_iter().flatten().collect();
        let named = segments
            .iter()
            .enumerate()
            .find_map(|(index, segment)| Some((index + 1, segment.parse::<Engine>().ok()?)));
        let split =
            if self.doc.is_some() { segments.len() } else { named.map_or(0, |(index, _)| index) };
        let in_path = percent_decode_str(&segments[split..].join("/")).decode_utf8()?.into_owned();
        let name = self
            .doc
            .clone()
            .or(Some(in_path).filter(|name| !name.is_empty()))
            .context("the address names no document; add one, or use --doc")?;
        let mut server = self.url.clone();
        server.set_path(&segments[..split].join("/"));
        Ok((self.engine.or(named.map(|(_, engine)| engine)).unwrap_or(Engine::Yjs), server, name))
    }

    pub async fn run(self) -> Result<()> {
        let (engine, mut server, name) = self.target()?;
        let (tokens, others): (Vec<_>, Vec<_>) =
            self.url.query_pairs().partition(|(key, _)| key == "token");
        server.set_query(None);
        if !others.is_empty() {
            server.query_pairs_mut().extend_pairs(others);
        }
        let builder = Client::<Json>::builder(engine, name)
            .part(self.root.map_or(Part::Document, Part::from))
            .server(server);
        let client = match tokens.first().map(|(_, token)| token.to_string()).or(self.token) {
            Some(token) => builder.token(token),
            None => builder,
        };
        let client = client.open().await?;
        // Later failures are tried again, but a first one is most likely a wrong address.
        client
            .wait_until(|status| {
                *status.connection() == Connection::Synced || status.connection_error().is_some()
            })
            .await?;
        if let Some(error) = client.status().connection_error() {
            return Err(anyhow::anyhow!("{error}").context("cannot follow the document"));
        }

        let (sender, mut sets) = tokio::sync::mpsc::unbounded_channel();
        let store = client.store();
        // Under one hold of the store, so that no change falls between the two.
        let (first, _patches) =
            store.read(|_| (store.to_json(), store.on_patches(move |set| drop(sender.send(set)))));
        print_json(&first, false)?;
        let watched = client.clone();
        let _notices = store.reaction(
            move |_| *watched.status().connection() == Connection::Synced,
            |is_synced, _| tell(if is_synced { "connected again" } else { "disconnected" }),
        );
        let mut refused = std::pin::pin!(
            client.wait_until(|status| matches!(status.connection(), Connection::Refused(_)))
        );
        loop {
            tokio::select! {
                biased;
                Some(set) = sets.recv() => print_json(&Patch::to_json_patch(set.patches()), false)?,
                _ = &mut refused => return Ok(client.synced().await?),
            }
        }
    }
}
