//! axum's WebSocket as a socket of frames.

use axum::extract::ws::{CloseFrame, Message, WebSocket};
use futures_util::{SinkExt, StreamExt, future};
use pleach_sync::__shared::{Fault, Frame, Socket};
use tokio_tungstenite::tungstenite;

pub(crate) fn socket(socket: WebSocket) -> Socket {
    let (outgoing, incoming) = socket.split();
    Socket {
        incoming: incoming.map(|message| message.map(to_frame).map_err(to_fault)).boxed(),
        outgoing: Box::pin(
            outgoing.sink_map_err(to_fault).with(|frame| future::ok(to_message(frame))),
        ),
    }
}

fn to_fault(error: axum::Error) -> Fault {
    match error.into_inner() {
        cause if matches!(cause.downcast_ref(), Some(tungstenite::Error::Capacity(_))) => {
            Fault::TooLarge
        }
        cause => Fault::broken(cause),
    }
}

fn to_frame(message: Message) -> Frame {
    match message {
        Message::Binary(bytes) => Frame::Binary(bytes),
        Message::Text(text) => Frame::Text(text.to_string()),
        Message::Close(close) => {
            Frame::Close(close.map_or(1005, |close| close.code), String::new())
        }
        // The library answers pings itself.
        Message::Ping(_) | Message::Pong(_) => Frame::Pong,
    }
}

fn to_message(frame: Frame) -> Message {
    match frame {
        Frame::Binary(bytes) => Message::Binary(bytes),
        Frame::Text(text) => Message::Text(text.into()),
        Frame::Ping => Message::Ping(Default::default()),
        Frame::Pong => Message::Pong(Default::default()),
        Frame::Close(code, reason) => {
            Message::Close(Some(CloseFrame { code, reason: reason.into() }))
        }
    }
}
