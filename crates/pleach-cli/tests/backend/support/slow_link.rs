//! A proxy with little bandwidth.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};

use super::Outcome;

/// A link of 200 kB/s that buffers all it is given, so no sender can tell that it is slow.
/// The rate is by tokio's clock, so it holds on a paused clock too.
pub struct SlowLink {
    pub address: String,
    connections: Arc<AtomicUsize>,
}

impl SlowLink {
    pub async fn to(server: &str) -> Outcome<Self> {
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
                tokio::spawn(copy_slowly(from_client, to_server));
                tokio::spawn(copy_slowly(from_server, to_client));
            }
        });
        Ok(Self { address, connections })
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

async fn copy_slowly(mut from: OwnedReadHalf, mut to: OwnedWriteHalf) -> std::io::Result<()> {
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
