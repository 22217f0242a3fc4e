//! A plain load balancer, which counts what passes through it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

pub struct Proxy {
    pub address: String,
    bytes: Arc<AtomicUsize>,
}

impl Proxy {
    /// Each connection goes to the next of `servers`.
    pub async fn to(servers: &[&str], tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy =
            Self { address: listener.local_addr().unwrap().to_string(), bytes: Arc::default() };
        let servers: Vec<_> = servers.iter().map(ToString::to_string).collect();
        let bytes = proxy.bytes.clone();
        tokio::spawn(async move {
            for server in servers.into_iter().cycle() {
                let client = listener.accept().await.unwrap().0;
                let tls = tls.clone();
                let bytes = bytes.clone();
                tokio::spawn(async move {
                    let server = TcpStream::connect(server).await?;
                    client.set_nodelay(true).and(server.set_nodelay(true))?;
                    match tls {
                        Some(tls) => connect(tls.accept(client).await?, server, &bytes).await,
                        None => connect(client, server, &bytes).await,
                    }
                });
            }
        });
        proxy
    }

    /// The bytes in both directions since the last call.
    pub fn take_bytes(&self) -> usize {
        self.bytes.swap(0, Ordering::SeqCst)
    }
}

async fn connect(
    client: impl AsyncRead + AsyncWrite,
    server: TcpStream,
    bytes: &AtomicUsize,
) -> std::io::Result<()> {
    let (from_client, to_client) = tokio::io::split(client);
    let (from_server, to_server) = tokio::io::split(server);
    tokio::try_join!(copy(from_client, to_server, bytes), copy(from_server, to_client, bytes))
        .map(drop)
}

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    bytes: &AtomicUsize,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let len @ 1.. = from.read(&mut buffer).await? {
        bytes.fetch_add(len, Ordering::SeqCst);
        to.write_all(&buffer[..len]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}
