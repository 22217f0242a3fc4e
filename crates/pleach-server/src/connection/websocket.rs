//! Accepts a WebSocket, and presents it as a socket of frames.
//!
//! axum checks the request. The socket of axum 0.8 shows only whole messages and cannot send a part
//! of one, so it could not tell a slow client from a dead one.

use axum::extract::ws::rejection::{ConnectionNotUpgradable, WebSocketUpgradeRejection};
use axum::extract::{FromRequestParts, WebSocketUpgrade};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, stream};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use pleach_protocol::Frame;
use pleach_sync::__shared::{Socket, SocketError, Traffic, to_frame, to_message};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::frame::Frame as Fragment;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};

const BYTES_BETWEEN_PINGS: usize = 64 * 1024;

/// A valid request for a WebSocket.
pub(crate) struct Upgrade {
    connection: OnUpgrade,
    /// Only a request over HTTP/1.1 has a key.
    key: Option<HeaderValue>,
    subprotocol: Option<HeaderValue>,
}

impl<S: Send + Sync> FromRequestParts<S> for Upgrade {
    type Rejection = WebSocketUpgradeRejection;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Self::Rejection> {
        let connection = parts.extensions.get::<OnUpgrade>().cloned();
        drop(WebSocketUpgrade::from_request_parts(parts, state).await?);
        let key = if parts.version <= axum::http::Version::HTTP_11 {
            parts.headers.get(header::SEC_WEBSOCKET_KEY).cloned()
        } else {
            None
        };
        Ok(Self {
            connection: connection.ok_or_else(ConnectionNotUpgradable::default)?,
            key,
            subprotocol: first_subprotocol(&parts.headers),
        })
    }
}

/// A client that names any subprotocol fails unless the response names one, so the first is echoed.
/// The route alone decides which protocol is spoken.
fn first_subprotocol(headers: &HeaderMap) -> Option<HeaderValue> {
    let names = headers.get(header::SEC_WEBSOCKET_PROTOCOL)?.to_str().ok()?;
    names.split(',').map(str::trim).find(|name| !name.is_empty())?.parse().ok()
}

impl Upgrade {
    /// Returns the response, after which `serve` is given the socket.
    pub fn accept<F: Future<Output = ()> + Send>(
        self,
        max_message_bytes: usize,
        serve: impl FnOnce(Socket) -> F + Send + 'static,
    ) -> Response {
        let Self { connection, key, subprotocol } = self;
        tokio::spawn(async move {
            if let Some(socket) = open(connection, max_message_bytes).await {
                serve(socket).await;
            }
        });
        let mut response = match key {
            Some(key) => {
                let accept = derive_accept_key(key.as_bytes());
                let headers = [
                    (header::CONNECTION, "upgrade"),
                    (header::UPGRADE, "websocket"),
                    (header::SEC_WEBSOCKET_ACCEPT, &accept),
                ];
                (StatusCode::SWITCHING_PROTOCOLS, headers).into_response()
            }
            None => StatusCode::OK.into_response(),
        };
        if let Some(subprotocol) = subprotocol {
            response.headers_mut().insert(header::SEC_WEBSOCKET_PROTOCOL, subprotocol);
        }
        response
    }
}

/// Returns `None` if the client left before the response reached it.
async fn open(connection: OnUpgrade, max_message_bytes: usize) -> Option<Socket> {
    let traffic = Traffic::default();
    let bytes = traffic.watch(TokioIo::new(connection.await.ok()?));
    let config = WebSocketConfig::default()
        .max_message_size(Some(max_message_bytes))
        .max_frame_size(Some(max_message_bytes))
        .read_buffer_size(2048);
    let socket = WebSocketStream::from_raw_socket(bytes, Role::Server, Some(config)).await;
    let (outgoing, incoming) = socket.split();
    let mut pings = PingInserter::default();
    let outgoing = outgoing
        .sink_map_err(to_socket_error)
        .with_flat_map(move |frame| stream::iter(pings.interleave(frame)).map(Ok));
    Some(Socket {
        incoming: incoming.map(|message| message.map(to_frame).map_err(to_socket_error)).boxed(),
        outgoing: Box::pin(outgoing),
        traffic,
    })
}

fn to_socket_error(error: tungstenite::Error) -> SocketError {
    match error {
        tungstenite::Error::Capacity(_) => SocketError::TooLarge,
        other => SocketError::broken(other),
    }
}

/// Puts pings among the data that is sent. A heartbeat's ping waits behind all that buffers and
/// proxies hold, but a client answers these as its download goes on.
#[derive(Default)]
struct PingInserter {
    bytes_since_last: usize,
}

impl PingInserter {
    /// A long message is cut into WebSocket fragments, between which a ping may stand.
    fn interleave(&mut self, frame: Frame) -> Vec<Message> {
        let Frame::Binary(mut rest) = frame else { return vec![to_message(frame)] };
        let mut messages = Vec::new();
        let mut kind = Data::Binary;
        loop {
            if self.bytes_since_last >= BYTES_BETWEEN_PINGS {
                messages.push(Message::Ping(Bytes::new()));
                self.bytes_since_last = 0;
            }
            let part = rest.split_to(rest.len().min(BYTES_BETWEEN_PINGS));
            self.bytes_since_last += part.len();
            let fragment = Fragment::message(part, OpCode::Data(kind), rest.is_empty());
            messages.push(Message::Frame(fragment));
            if rest.is_empty() {
                return messages;
            }
            kind = Data::Continue;
        }
    }
}
