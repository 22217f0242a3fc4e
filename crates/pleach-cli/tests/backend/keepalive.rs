//! Keeping a quiet or slow connection open, and noticing a dead one.

use std::time::Duration;

use crate::javascript::{JavaScript, url};
// This `block_on` takes the place of the usual one, so `on_both_engines!` pauses the clock here.
use crate::support::paused_clock::{advance, block_on, fast_forward, suspend_tasks};
use crate::support::*;

const SILENCE: Duration = Duration::from_secs(2);
/// It takes three times [`SILENCE`] to pass a [`SlowLink`].
const LONG_MESSAGE: usize = 1_200_000;

/// How long the JavaScript clients are left alone. With no answer from the server, y-websocket's
/// gives up after 30 seconds. Loro's closes after 90, and waits 30 more for the closing handshake.
const IDLE_SECONDS: u32 = 180;

/// Moves our clock and that of `client` on together. Both sides get a turn in each second, so what
/// one sends reaches the other in time, however busy the machine is.
async fn advance_with(client: &JavaScript, seconds: u32) {
    for _ in 0..seconds {
        advance(Duration::from_secs(1)).await;
        client.ask(json!(["advance", 1000]));
    }
}

on_both_engines! {
    async fn a_lone_javascript_client_stays_connected(engine) {
        let hosted = Hosted::new().await?;
        let Some(lone) = JavaScript::join_on_manual_clock(&url(&hosted, engine), engine) else { return Ok(()) };
        advance_with(&lone, IDLE_SECONDS).await;
        assert_eq!(lone.ask(json!(["drops"])), 0);

        lone.ask(json!(["set", "title", "awake"]));
        eventually(|| stored_board(&hosted.address, engine)["title"].take(), "awake");
    }

    // This is the control for the test above: the client's timeouts do run on its manual clock.
    async fn a_lone_javascript_client_leaves_a_silent_server(engine) {
        let hosted = Hosted::new().await?;
        let Some(lone) = JavaScript::join_on_manual_clock(&url(&hosted, engine), engine) else { return Ok(()) };
        let _suspended = suspend_tasks().await;
        for _ in 0..IDLE_SECONDS {
            lone.ask(json!(["advance", 1000]));
        }
        assert_ne!(lone.ask(json!(["drops"])), 0);
    }

    async fn the_presence_of_a_silent_client_expires(engine) {
        let hosted = Hosted::new().await?;
        let Some(silent) = JavaScript::join(&url(&hosted, engine), engine, None) else { return Ok(()) };
        let steady = join(&hosted.address, engine).await?;
        let watcher = join(&hosted.address, engine).await?;
        silent.ask(json!(["say", { "name": "silent" }]));
        steady.presence().set(&person("steady"))?;
        eventually(|| others(&watcher).len(), 2);

        // The client's socket stays open, but it sends nothing more.
        silent.process().suspend();
        for second in 1..=40 {
            advance(Duration::from_secs(1)).await;
            if second == 25 {
                assert_eq!(others(&watcher).len(), 2);
            }
        }
        assert_eq!(others(&watcher), ["steady"]);
    }

    async fn a_socket_that_answers_no_ping_is_closed(engine) {
        let hosted = Hosted::limited(|limits| limits.silence = SILENCE).await?;
        let link = SlowLink::to(&hosted.address).await?;
        let quiet = fast_forward(join(&link.address, engine)).await?;
        // This client answers pings only while it reads, and it reads no more.
        let _unresponsive = RawClient::join(&hosted.address, engine, &[]).await.welcomed().await;
        fast_forward(async {
            eventually(|| metric(&hosted.address, "connections"), 1);
            add(&quiet, "still here");
            quiet.saved().await
        }).await?;
        assert_eq!(link.connections(), 1);
    }

    async fn a_long_message_on_a_slow_link_is_not_taken_for_silence(engine) {
        let hosted = Hosted::limited(|limits| limits.silence = SILENCE).await?;
        let link = SlowLink::to(&hosted.address).await?;
        let slow = fast_forward(join(&link.address, engine)).await?;
        let fast = join(&hosted.address, engine).await?;
        fast_forward(async {
            // The messages go one after the other, or each direction would keep the other alive.
            add(&fast, &noise(LONG_MESSAGE));
            eventually(|| items(&slow).len(), 1);
            add(&slow, &noise(LONG_MESSAGE));
            slow.saved().await
        }).await?;
        assert_eq!(link.connections(), 1);
    }
}

/// The reference server sends a message as one frame, with no ping inside it. That server is
/// another process, so this test runs in real time.
#[test]
fn our_client_waits_for_a_long_message_that_is_still_arriving() {
    let Some(served) = Served::y_websocket() else { return };
    crate::support::block_on(async {
        let link = SlowLink::to(&served.address).await?;
        let open = |address| client::<Board>(address, Engine::Yjs, "board");
        let slow = open(&link.address).__heartbeat(SILENCE / 4).open().await?;
        slow.synced().await?;
        let fast = open(&served.address).open().await?;
        add(&fast, &noise(LONG_MESSAGE));
        eventually(|| items(&slow).len(), 1);
        assert_eq!(link.connections(), 1);
        Ok(())
    });
}
