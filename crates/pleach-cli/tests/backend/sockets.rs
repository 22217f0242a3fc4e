//! Opening a WebSocket, keeping it alive, and closing it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::connect_async;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use crate::support::*;

const SILENCE: Duration = Duration::from_secs(2);
/// It takes three times [`SILENCE`] to pass a [`SlowLink`].
const LONG_MESSAGE: usize = 1_200_000;

/// A link of 200 kB/s that buffers all it is given, so no sender can tell that it is slow.
struct SlowLink {
    address: String,
    connections: Arc<AtomicUsize>,
}

impl SlowLink {
    async fn to(server: &str) -> Outcome<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?.to_string();
        let connections = Arc::new(AtomicUsize::new(0));
        let count = connections.clone();
        let server = server.to_owned();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                count.fetch_add(1, Ordering::SeqCst);
                let (from_client, to_client) = client.into_split();
                let (from_server, to_server) =
                    TcpStream::connect(&server).await.unwrap().into_split();
                tokio::spawn(trickle(from_client, to_server));
                tokio::spawn(trickle(from_server, to_client));
            }
        });
        Ok(Self { address, connections })
    }

    fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

async fn trickle(mut from: OwnedReadHalf, mut to: OwnedWriteHalf) -> std::io::Result<()> {
    let (buffer, mut buffered) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        let mut chunk = vec![0; 10_000];
        while let Ok(len @ 1..) = from.read(&mut chunk).await {
            let _ = buffer.send(chunk[..len].to_vec());
        }
    });
    while let Some(chunk) = buffered.recv().await {
        tokio::time::sleep(Duration::from_micros(5) * chunk.len() as u32).await;
        to.write_all(&chunk).await?;
    }
    Ok(())
}

on_both_engines! {
    async fn a_socket_that_answers_no_ping_is_closed(engine) {
        let hosted = Hosted::limited(|limits| limits.silence = SILENCE).await?;
        let link = SlowLink::to(&hosted.address).await?;
        let quiet = join(&link.address, engine).await?;
        // It answers pings only while it reads, and it reads no more.
        let _deaf = RawClient::join(&hosted.address, engine, &[]).await.welcomed().await;
        eventually(|| metric(&hosted.address, "connections"), 1);
        add(&quiet, "still here");
        quiet.saved().await?;
        assert_eq!(link.connections(), 1);
    }

    async fn a_long_message_on_a_slow_link_is_not_taken_for_silence(engine) {
        let hosted = Hosted::limited(|limits| limits.silence = SILENCE).await?;
        let link = SlowLink::to(&hosted.address).await?;
        let slow = join(&link.address, engine).await?;
        let fast = join(&hosted.address, engine).await?;
        // One after the other, or each direction would keep the other alive.
        add(&fast, &noise(LONG_MESSAGE));
        eventually(|| items(&slow).len(), 1);
        add(&slow, &noise(LONG_MESSAGE));
        slow.saved().await?;
        assert_eq!(link.connections(), 1);
    }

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

/// The reference server sends a message as one frame, with no ping inside it.
#[test]
fn our_client_waits_for_a_long_message_that_is_still_arriving() {
    let Some(served) = Served::y_websocket() else { return };
    block_on(async {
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
