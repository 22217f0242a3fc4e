//! The real JavaScript clients against our server, and our client against the reference servers.

use std::process::Command;
use std::time::Duration;

use pleach_harness::node;

use crate::support::*;

pub struct JavaScript(Process);

impl JavaScript {
    /// A client of the document `board`, once it is in sync. `None` if the test is skipped.
    pub fn join(url: &str, engine: Engine, token: Option<&str>) -> Option<Self> {
        Some(Self::start(Self::command(url, engine)?.args(token)))
    }

    /// Joins with a client whose clock moves only by the command `advance`.
    pub fn join_on_manual_clock(url: &str, engine: Engine) -> Option<Self> {
        Some(Self::start(Self::command(url, engine)?.env("MANUAL_CLOCK", "1")))
    }

    fn command(url: &str, engine: Engine) -> Option<Command> {
        let mut command = node("tests/js/dist/client.js")?;
        command.args([engine.as_str(), url, "board"]);
        Some(command)
    }

    fn start(command: &mut Command) -> Self {
        let client = Self(Process::start(command));
        eventually(|| client.ask(json!(["synced"])), true);
        client
    }

    pub fn process(&self) -> &Process {
        &self.0
    }

    pub fn ask(&self, command: Json) -> Json {
        self.0.ask(command).parse().unwrap()
    }

    fn items(&self) -> Vec<String> {
        let mut items: Vec<String> =
            serde_json::from_value(self.ask(json!(["get"]))["items"].take()).unwrap_or_default();
        items.sort();
        items
    }
}

pub fn url(hosted: &Hosted, engine: Engine) -> String {
    format!("ws://{}/{engine}", hosted.address)
}

async fn exchange(javascript: &JavaScript, rust: &Client<Board>) -> Outcome {
    rust.synced().await?;
    add(rust, "from Rust");
    eventually(|| javascript.items(), ["from Rust"]);
    javascript.ask(json!(["push", "items", "from JavaScript"]));
    eventually(|| items(rust), ["from JavaScript", "from Rust"]);

    rust.presence().set(&person("Rust"))?;
    javascript.ask(json!(["say", { "name": "JavaScript" }]));
    eventually(|| others(rust), ["JavaScript"]);
    eventually(|| javascript.ask(json!(["others"])), json!([{ "name": "Rust" }]));
    Ok(())
}

on_both_engines! {
    async fn javascript_syncs_through_our_server_with_a_token(engine) {
        let secret = Secret::new("a secret for these tests")?;
        let hosted = Hosted::with(|builder| builder.secret(secret.clone())).await?;
        let token = secret.sign(&Grant::new(Access::Write).document("board").expires_in(Duration::from_secs(600)))?;
        let Some(javascript) = JavaScript::join(&url(&hosted, engine), engine, Some(&token)) else { return Ok(()) };
        let rust = client(&hosted.address, engine, "board").token(token).open().await?;
        exchange(&javascript, &rust).await?;

        rust.close().await?;
        eventually(|| javascript.ask(json!(["others"])), json!([]));
    }

    async fn our_client_syncs_through_the_reference_server(engine) {
        let loro = || Some(Served::start(node("tests/js/dist/loro-server.js")?.arg(free_port().to_string())));
        let Some(served) = (if engine == Engine::Yjs { Served::y_websocket() } else { loro() }) else { return Ok(()) };
        let url = format!("ws://{}", served.address);
        let Some(javascript) = JavaScript::join(&url, engine, None) else { return Ok(()) };
        let rust = Client::builder(engine, "board").server(&url).open().await?;
        exchange(&javascript, &rust).await?;

        rust.set_online(false);
        add(&rust, "offline");
        rust.set_online(true);
        eventually(|| javascript.items().len(), 3);
        let late = Client::builder(engine, "board").server(&url).open().await?;
        late.synced().await?;
        assert_eq!(items(&late), items(&rust));
    }

    async fn a_late_joiner_gets_five_megabytes(engine) {
        let hosted = Hosted::new().await?;
        let large = noise(5_000_000);
        let Some(first) = JavaScript::join(&url(&hosted, engine), engine, None) else { return Ok(()) };
        first.ask(json!(["set", "title", large]));
        eventually(|| metric(&hosted.address, "update_bytes_total") > 5_000_000, true);
        drop(first);

        let late = JavaScript::join(&url(&hosted, engine), engine, None).unwrap();
        assert!(late.ask(json!(["get"]))["title"] == large);
        assert!(join(&hosted.address, engine).await?.store().get().title == large);
    }

    async fn first_contact_keeps_what_javascript_put_under_the_same_key(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let open = || Outcome::Ok(client::<Board>(&hosted.address, engine, "board").storage(Storage::open(folder.path().join("db"))?).start_offline().open());
        let rust = open()?.await?;
        add(&rust, "rust");
        rust.store().edit(|board| board.notes().push_str("typed"))?;
        rust.close().await?;
        let Some(javascript) = JavaScript::join(&url(&hosted, engine), engine, None) else { return Ok(()) };
        javascript.ask(json!(["push", "items", "javascript"]));
        eventually(|| stored_board(&hosted.address, engine)["items"].take(), json!(["javascript"]));

        let rust = open()?.await?;
        let list = rust.store().read(|board| board.items().handle());
        rust.set_online(true);
        rust.synced().await?;
        rust.saved().await?;
        assert_eq!(items(&rust), ["javascript", "rust"]);
        javascript.ask(json!(["push", "items", "more"]));
        list.edit(|items| items.push("last"))?;
        let all = ["javascript", "last", "more", "rust"];
        eventually(|| [javascript.items(), items(&rust)], [all, all]);
        assert_eq!(javascript.ask(json!(["get"]))["notes"], "typed");

        rust.close().await?;
        assert_eq!(open()?.await?.store().get(), rust.store().get());
    }
}
