//! A client that sends whatever a test says, and reads only when told to.

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use pleach::Engine;
use pleach_protocol::wire::{loro, yjs};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

pub struct RawClient {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    engine: Engine,
}

impl RawClient {
    /// Asks for the document `board`.
    pub async fn join(address: &str, engine: Engine, headers: &[(&'static str, &str)]) -> Self {
        let path = if engine == Engine::Yjs { "yjs/board" } else { "loro" };
        let mut request = format!("ws://{address}/{path}").into_client_request().unwrap();
        request.headers_mut().extend(headers.iter().map(|(name, value)| {
            (name.parse::<ureq::http::HeaderName>().unwrap(), value.parse().unwrap())
        }));
        let mut client = Self { socket: connect_async(request).await.unwrap().0, engine };
        if engine == Engine::Loro {
            let crdt = loro::DOCUMENT;
            let room_id = "board".into();
            let join =
                loro::Message::JoinRequest { crdt, room_id, auth: Vec::new(), version: Vec::new() };
            client.send(loro::encode(&join).unwrap()).await;
        }
        client
    }

    /// Opens a socket for the Loro protocol, and joins no room.
    pub async fn connect_to_loro(address: &str) -> Self {
        let (socket, _) = connect_async(format!("ws://{address}/loro")).await.unwrap();
        Self { socket, engine: Engine::Loro }
    }

    /// The server may have hung up already.
    pub async fn send(&mut self, frame: impl Into<Bytes>) {
        let _ = self.socket.send(Message::Binary(frame.into())).await;
    }

    pub async fn send_update(&mut self, update: impl Into<Bytes>) {
        let frames = match self.engine {
            Engine::Yjs => vec![yjs::Message::Update(update.into()).encode()],
            _ => loro::encode_updates(loro::DOCUMENT, "board", &[update.into()]).frames,
        };
        for frame in frames {
            self.send(frame).await;
        }
    }

    /// Loro's server acknowledges without being asked.
    pub async fn ask_for_receipt(&mut self) {
        if self.engine == Engine::Yjs {
            self.send(yjs::Message::Receipt("mark".into()).encode()).await;
        }
    }

    /// Waits until the server has read all that was sent. Says whether a receipt came meanwhile.
    pub async fn until_all_is_read(&mut self) -> bool {
        self.socket.send(Message::text("ping")).await.unwrap();
        let mut is_acknowledged = false;
        loop {
            match self.socket.next().await.unwrap().unwrap() {
                Message::Text(_) => return is_acknowledged,
                message => is_acknowledged |= self.is_receipt(message),
            }
        }
    }

    pub async fn acknowledged(&mut self) {
        while let message = self.socket.next().await.expect("there was no receipt").unwrap()
            && !self.is_receipt(message)
        {}
    }

    fn is_receipt(&self, message: Message) -> bool {
        let Message::Binary(frame) = message else { return false };
        match self.engine {
            Engine::Yjs => matches!(yjs::Message::decode(&frame), Ok(yjs::Message::Receipt(_))),
            _ => matches!(
                loro::decode(&frame),
                Ok(loro::Message::Ack { status: loro::UpdateStatusCode::Ok, .. })
            ),
        }
    }

    /// Waits until the server has let it in.
    pub async fn welcomed(mut self) -> Self {
        self.receive().await;
        self
    }

    /// The next frame that is no ping.
    pub async fn receive(&mut self) -> Bytes {
        loop {
            let message = self.socket.next().await.unwrap().unwrap();
            if !message.is_ping() {
                assert!(message.is_binary(), "{message:?}");
                return message.into_data();
            }
        }
    }

    /// Reads up to the close frame, and gives its code and reason.
    pub async fn closed(mut self) -> (u16, String) {
        loop {
            if let Message::Close(Some(close)) = self.socket.next().await.unwrap().unwrap() {
                return (close.code.into(), close.reason.to_string());
            }
        }
    }
}
