//! Dials a server over `ws://` or `wss://`.

use std::sync::Arc;

use futures_util::{FutureExt, SinkExt, StreamExt, future};
use pleach_protocol::{EngineKind, Frame, MAX_MESSAGE_BYTES};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{Connector, client_async_tls_with_config};
use url::Url;

use super::{Dial, Socket, SocketError, Traffic};
use crate::{Error, ErrorKind, Result};

/// RFC 6455 has this code stand for a close frame that had none.
const NO_STATUS_CODE: u16 = 1005;

fn invalid(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::new(ErrorKind::Invalid, cause)
}

/// `name` is the document's. `roots` are PEM files to trust besides the system's certificates.
pub(crate) fn dial(
    address: &str,
    engine: EngineKind,
    name: &str,
    roots: &[Vec<u8>],
) -> Result<Dial> {
    let mut url = Url::parse(address)
        .map_err(|error| invalid(format!("the server's address is not a URL: {error}")))?;
    let tls = match url.scheme() {
        "ws" => Connector::Plain,
        "wss" => Connector::Rustls(Arc::new(tls_config(roots)?)),
        other => {
            return Err(invalid(format!(
                "the server's address starts with {other:?}, not ws or wss"
            )));
        }
    };
    let has_name_and_token_in_url = match engine {
        EngineKind::Yjs => true,
        // Loro's protocol has both in its join request.
        EngineKind::Loro => false,
    };
    if has_name_and_token_in_url {
        append_document_name(&mut url, name)?;
    }
    Ok(Arc::new(move |token| {
        let mut url = url.clone();
        if has_name_and_token_in_url && let Some(token) = token {
            url.query_pairs_mut().append_pair("token", &token);
        }
        connect(url, tls.clone()).boxed()
    }))
}

fn append_document_name(url: &mut Url, name: &str) -> Result<()> {
    if matches!(name, "." | "..") {
        return Err(invalid("a URL cannot name a document called `.` or `..`"));
    }
    let mut path =
        url.path_segments_mut().map_err(|()| invalid("the server's address has no path"))?;
    path.pop_if_empty();
    // @y/websocket-server 0.1 does not decode the path, so slashes are left unescaped where possible.
    let would_be_normalised = name.split('/').any(|segment| matches!(segment, "" | "." | ".."));
    if would_be_normalised {
        path.push(name);
    } else {
        path.extend(name.split('/'));
    }
    Ok(())
}

fn tls_config(roots: &[Vec<u8>]) -> Result<ClientConfig> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    for pem in roots {
        let certificates: Vec<_> =
            CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(invalid)?;
        if certificates.is_empty() {
            return Err(invalid("there is no certificate in the PEM"));
        }
        for certificate in certificates {
            store.add(certificate).map_err(invalid)?;
        }
    }
    #[allow(deprecated, reason = "the other provider needs CMake and a long build")]
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Ok(builder
        .with_safe_default_protocol_versions()
        .map_err(invalid)?
        .with_root_certificates(store)
        .with_no_client_auth())
}

async fn connect(url: Url, tls: Connector) -> Result<Socket> {
    let config = WebSocketConfig::default()
        .max_message_size(Some(MAX_MESSAGE_BYTES))
        .max_frame_size(Some(MAX_MESSAGE_BYTES))
        .read_buffer_size(16 * 1024);
    let traffic = Traffic::default();
    let stream = open_tcp(&url).await.map_err(|error| Error::new(ErrorKind::Connection, error))?;
    let stream = traffic.watch(stream);
    let (socket, _) = client_async_tls_with_config(url.as_str(), stream, Some(config), Some(tls))
        .await
        .map_err(|error| handshake_error(error, &url))?;
    let (outgoing, incoming) = socket.split();
    let incoming = incoming.map(|message| message.map(to_frame).map_err(SocketError::broken));
    let outgoing =
        outgoing.sink_map_err(SocketError::broken).with(|frame| future::ok(to_message(frame)));
    Ok(Socket { incoming: incoming.boxed(), outgoing: Box::pin(outgoing), traffic })
}

fn handshake_error(error: tungstenite::Error, url: &Url) -> Error {
    match error {
        tungstenite::Error::Http(response) if matches!(response.status().as_u16(), 401 | 403) => {
            Error::new(ErrorKind::Refused, format!("the server answered {}", response.status()))
        }
        tungstenite::Error::Http(response) if response.status().is_client_error() => {
            let cause = format!(
                "the server answered {} for {}; Pleach's takes Yjs at /yjs and Loro at /loro",
                response.status(),
                url.path()
            );
            Error::new(ErrorKind::Connection, cause)
        }
        // This error is left out, because it can repeat the URL and so the token.
        tungstenite::Error::Url(_) => {
            Error::new(ErrorKind::Connection, "the server could not be reached")
        }
        other => Error::new(ErrorKind::Connection, other),
    }
}

async fn open_tcp(url: &Url) -> std::io::Result<TcpStream> {
    // A `ws` or `wss` URL always has a host and a port.
    let host = url.host_str().unwrap_or_default();
    let port = url.port_or_known_default().unwrap_or_default();
    let stream = TcpStream::connect(format!("{host}:{port}")).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

/// The frame for a WebSocket message.
pub fn to_frame(message: Message) -> Frame {
    match message {
        Message::Binary(bytes) => Frame::Binary(bytes),
        Message::Text(text) => Frame::Text(text.to_string()),
        Message::Close(Some(close)) => Frame::Close(close.code.into(), close.reason.to_string()),
        Message::Close(None) => Frame::Close(NO_STATUS_CODE, String::new()),
        // tungstenite answers pings itself, so a ping is only a sign of life here.
        Message::Ping(_) | Message::Pong(_) | Message::Frame(_) => Frame::Pong,
    }
}

/// The WebSocket message for a frame.
pub fn to_message(frame: Frame) -> Message {
    match frame {
        Frame::Binary(bytes) => Message::Binary(bytes),
        Frame::Text(text) => Message::Text(text.into()),
        Frame::Ping => Message::Ping(Default::default()),
        Frame::Pong => Message::Pong(Default::default()),
        Frame::Close(code, reason) => {
            Message::Close(Some(CloseFrame { code: code.into(), reason: reason.into() }))
        }
    }
}
