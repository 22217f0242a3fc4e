//! Dialling a server over `ws://` or `wss://`.

use std::sync::Arc;

use futures_util::{FutureExt, SinkExt, StreamExt, future};
use pleach::Engine;
use pleach_storage::DocumentId;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{Connector, client_async_tls_with_config};
use url::Url;

use crate::connector::Dial;
use crate::protocol::MAX_MESSAGE_BYTES;
use crate::socket::{Fault, Frame, Socket};
use crate::traffic::Traffic;
use crate::{Error, ErrorKind, Result};

fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Invalid, cause.to_string())
}

/// `roots` are PEM files to trust besides the system's.
pub(crate) fn dial(address: &str, document: &DocumentId, roots: &[Vec<u8>]) -> Result<Dial> {
    let mut url = Url::parse(address)
        .map_err(|error| invalid(format_args!("the server's address is not a URL: {error}")))?;
    let tls = match url.scheme() {
        "ws" => Connector::Plain,
        "wss" => Connector::Rustls(Arc::new(tls_config(roots)?)),
        other => {
            return Err(invalid(format_args!(
                "the server's address starts with {other:?}, not ws or wss"
            )));
        }
    };
    let is_yjs = document.engine() == Engine::Yjs;
    if is_yjs {
        // The reference server takes the path as it is, so slashes stay where they can.
        let segments: Vec<_> = document.name().split('/').collect();
        let survives = |segment: &&str| !matches!(*segment, "" | "." | "..");
        if matches!(document.name(), "." | "..") {
            return Err(invalid("a URL cannot name a document called `.` or `..`"));
        }
        let mut path =
            url.path_segments_mut().map_err(|()| invalid("the server's address has no path"))?;
        path.pop_if_empty();
        if segments.iter().all(survives) {
            path.extend(segments)
        } else {
            path.push(document.name())
        };
    }
    Ok(Arc::new(move |token| {
        let mut url = url.clone();
        if let Some(token) = token.filter(|_| is_yjs) {
            url.query_pairs_mut().append_pair("token", &token);
        }
        connect(url, tls.clone()).boxed()
    }))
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
        certificates
            .into_iter()
            .try_for_each(|certificate| store.add(certificate))
            .map_err(invalid)?;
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
        .map_err(|error| match error {
            tungstenite::Error::Http(response)
                if matches!(response.status().as_u16(), 401 | 403) =>
            {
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
            // Not the error itself, which can repeat the URL and its token.
            tungstenite::Error::Url(_) => {
                Error::new(ErrorKind::Connection, "the server could not be reached")
            }
            other => Error::new(ErrorKind::Connection, other),
        })?;
    let (outgoing, incoming) = socket.split();
    Ok(Socket {
        incoming: incoming.map(|message| message.map(to_frame).map_err(Fault::broken)).boxed(),
        outgoing: Box::pin(
            outgoing.sink_map_err(Fault::broken).with(|frame| future::ok(to_message(frame))),
        ),
        traffic,
    })
}

async fn open_tcp(url: &Url) -> std::io::Result<TcpStream> {
    // A `ws` or `wss` URL always has both.
    let host = url.host_str().unwrap_or_default();
    let port = url.port_or_known_default().unwrap_or_default();
    let stream = TcpStream::connect(format!("{host}:{port}")).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

/// What a WebSocket's message means to a link.
pub fn to_frame(message: Message) -> Frame {
    match message {
        Message::Binary(bytes) => Frame::Binary(bytes),
        Message::Text(text) => Frame::Text(text.to_string()),
        Message::Close(Some(close)) => Frame::Close(close.code.into(), close.reason.to_string()),
        Message::Close(None) => Frame::Close(1005, String::new()),
        // The library answers pings itself.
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
