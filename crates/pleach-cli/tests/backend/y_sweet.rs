//! @y-sweet/client shows "saved" only for what is on disk.

use std::time::Duration;

use pleach_harness::node;

use crate::support::*;

struct YSweet(Process);

impl YSweet {
    /// A client that makes an edit while it is offline, and then connects. `None` if the test is
    /// skipped.
    fn with_offline_edit(hosted: &Hosted, token: Option<&str>) -> Option<Self> {
        let url = format!("ws://{}/yjs", hosted.address);
        let mut node = node("tests/js/dist/y-sweet-client.js")?;
        let client = Self(Process::start(node.args([&url, "board"]).args(token)));
        client.ask(json!(["set", "title", "offline"]));
        client.ask(json!(["connect"]));
        Some(client)
    }

    fn ask(&self, command: Json) -> Json {
        self.0.ask(command).parse().unwrap()
    }
}

#[test]
fn an_offline_edit_shows_as_saved_only_once_it_is_stored() {
    block_on(async {
        let hosted = Hosted::new().await?;
        hosted.sql(BREAK_WRITES);
        let Some(client) = YSweet::with_offline_edit(&hosted, None) else { return Ok(()) };
        eventually(|| client.ask(json!(["drops"])) != 0, true);
        assert_eq!(client.ask(json!(["timesShownAsSaved"])), 0);

        hosted.sql(RESTORE_WRITES);
        eventually(|| client.ask(json!(["timesShownAsSaved"])), 1);
        assert_eq!(stored_board(&hosted.address, Engine::Yjs), json!({ "title": "offline" }));
        Ok(())
    });
}

#[test]
fn a_readers_dropped_edit_never_shows_as_saved() {
    block_on(async {
        let secret = Secret::new("a secret for these tests")?;
        let hosted = Hosted::with(|builder| builder.secret(secret.clone())).await?;
        let grant = Grant::new(Access::Read).document("board").expires_in(Duration::from_secs(600));
        let token = secret.sign(&grant)?;
        let Some(reader) = YSweet::with_offline_edit(&hosted, Some(&token)) else { return Ok(()) };
        let refusals =
            || get(&hosted.address, "/metrics").1.to_string().contains("refusals_total{");
        eventually(refusals, true);

        // A receipt would have been sent before this edit.
        let backend = hosted.server.open::<Board>(Engine::Yjs, "board", "root").await?;
        add(&backend, "later");
        eventually(|| reader.ask(json!(["get"]))["items"].take(), json!(["later"]));
        assert_eq!(reader.ask(json!(["timesShownAsSaved"])), 0);
        Ok(())
    });
}
