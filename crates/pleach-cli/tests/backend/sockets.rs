//! Opening a WebSocket, and closing it.

use std::time::{Duration, Instant};

use tokio_tungstenite::connect_async;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use crate::support::*;

on_both_engines! {
    async fn a_client_that_names_subprotocols_is_given_the_first(engine) {
        let hosted = Hosted::new().await?;
        let header = "sec-websocket-protocol";
        RawClient::join(&hosted.address, engine, &[(header, "mine")]).await.welcomed().await;

        let path = if engine == Engine::Yjs { "yjs/board" } else { "loro" };
        let mut request = format!("ws://{}/{path}", hosted.address).into_client_request()?;
        request.headers_mut().insert(header, "sync.v2, access_token, abc".parse()?);
        assert_eq!(connect_async(request).await?.1.headers()[header], "sync.v2");
    }

    async fn a_client_that_ignores_close_codes_connects_once_a_second(engine) {
        let hosted = Hosted::new().await?;
        let full = Hosted::limited(|limits| limits.connections = 0).await?;
        let start = Instant::now();
        let stranger = RawClient::join(&hosted.address, engine, &[("origin", "https://elsewhere.example")]).await;
        assert_eq!(stranger.closed().await.0, 4403);
        let mut garbled = RawClient::join(&hosted.address, engine, &[]).await;
        garbled.send_update(vec![0xff; 40]).await;
        assert_eq!(garbled.closed().await.0, 4400);
        assert_eq!(RawClient::join(&full.address, engine, &[]).await.closed().await.0, 1013);
        // A lower bound, which a busy machine cannot break.
        assert!(start.elapsed() >= Duration::from_secs(3));
    }
}
