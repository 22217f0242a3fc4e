//! Following a document on a server.

use anyhow::{Result, ensure};
use clap::Args;
use percent_encoding::percent_decode_str;
use pleach::{Engine, Json, Patch};
use pleach_sync::{Client, Connection, Part};
use url::Url;

use crate::output::{print_json, print_notice};

/// The engine if neither `--engine` nor the address names one. A plain y-websocket server has only
/// the document's name in its path.
const DEFAULT_ENGINE: Engine = Engine::Yjs;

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

/// What to connect to, from the address and the flags together.
struct Target {
    engine: Engine,
    /// The address, without the document's name or a token.
    server: Url,
    document: String,
    token: Option<String>,
}

impl Watch {
    fn target(&self) -> Result<Target> {
        let segments: Vec<_> = self.url.path_segments().into_iter().flatten().collect();
        // The server's part of the path ends with the first segment that names an engine.
        let mut engine_in_path = None;
        let mut server_len = 0;
        for (index, segment) in segments.iter().enumerate() {
            if let Ok(engine) = segment.parse::<Engine>() {
                engine_in_path = Some(engine);
                server_len = index + 1;
                break;
            }
        }
        let document = match &self.doc {
            Some(name) => {
                server_len = segments.len();
                name.clone()
            }
            None => {
                let encoded = segments[server_len..].join("/");
                ensure!(
                    !encoded.is_empty(),
                    "the address names no document; add one, or use --doc"
                );
                percent_decode_str(&encoded).decode_utf8()?.into_owned()
            }
        };

        let mut server = self.url.clone();
        server.set_path(&segments[..server_len].join("/"));
        server.set_query(None);
        let mut token_in_query = None;
        for (key, value) in self.url.query_pairs() {
            if key != "token" {
                server.query_pairs_mut().append_pair(&key, &value);
            } else if token_in_query.is_none() {
                token_in_query = Some(value.into_owned());
            }
        }
        Ok(Target {
            engine: self.engine.or(engine_in_path).unwrap_or(DEFAULT_ENGINE),
            server,
            document,
            token: token_in_query.or_else(|| self.token.clone()),
        })
    }

    pub async fn run(self) -> Result<()> {
        let target = self.target()?;
        let mut builder = Client::<Json>::builder(target.engine, target.document)
            .part(self.root.map_or(Part::Document, Part::from))
            .server(target.server);
        if let Some(token) = target.token {
            builder = builder.token(token);
        }
        let client = builder.open().await?;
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
        let send = move |set| {
            let _ = sender.send(set);
        };
        // Both happen in one read, so that no change falls between the JSON and the first patch.
        let (first, _subscription) = store.read(|_| (store.to_json(), store.on_patches(send)));
        print_json(&first, false)?;
        let watched = client.clone();
        let _notices = store.reaction(
            move |_| *watched.status().connection() == Connection::Synced,
            |is_synced, _| print_notice(if is_synced { "connected again" } else { "disconnected" }),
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
