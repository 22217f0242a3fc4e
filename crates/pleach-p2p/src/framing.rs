//! Carries frames over a QUIC stream. Each frame is a length, a byte for its kind, and its body.

use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt, future};
use iroh::endpoint::{RecvStream, SendStream};
use pleach_protocol::{Frame, MAX_MESSAGE_BYTES};
use pleach_sync::__shared::{Socket, SocketError, Traffic};
use tokio_util::codec::{FramedRead, FramedWrite, LengthDelimitedCodec};

const MESSAGE: u8 = 0;
const PING: u8 = 1;
const CLOSE: u8 = 2;

pub(crate) fn socket(sending: SendStream, receiving: RecvStream) -> Socket {
    let codec = || LengthDelimitedCodec::builder().max_frame_length(MAX_MESSAGE_BYTES).new_codec();
    let traffic = Traffic::default();
    let reader = FramedRead::new(traffic.watch(receiving), codec());
    let writer = FramedWrite::new(traffic.watch(sending), codec());
    let incoming = reader.map(|bytes| bytes.map(decode).map_err(read_error));
    let outgoing = SinkExt::<Bytes>::sink_map_err(writer, SocketError::broken)
        .with(|frame| future::ok(encode(frame)));
    Socket { incoming: incoming.boxed(), outgoing: Box::pin(outgoing), traffic }
}

fn read_error(error: io::Error) -> SocketError {
    match error.kind() {
        // The codec reports a length over the limit as invalid data.
        io::ErrorKind::InvalidData => SocketError::TooLarge,
        _ => SocketError::broken(error),
    }
}

fn encode(frame: Frame) -> Bytes {
    let mut bytes = BytesMut::new();
    match frame {
        Frame::Binary(body) => {
            bytes.reserve(1 + body.len());
            bytes.put_u8(MESSAGE);
            bytes.put_slice(&body);
        }
        Frame::Close(code, reason) => {
            bytes.put_u8(CLOSE);
            bytes.put_u16(code);
            bytes.put_slice(reason.as_bytes());
        }
        // Both sides send pings, so a ping needs no answer.
        Frame::Ping | Frame::Pong | Frame::Text(_) => bytes.put_u8(PING),
    }
    bytes.freeze()
}

fn decode(bytes: BytesMut) -> Frame {
    match &bytes[..] {
        [CLOSE, high, low, reason @ ..] => {
            Frame::close(u16::from_be_bytes([*high, *low]), String::from_utf8_lossy(reason))
        }
        [PING] => Frame::Pong,
        [MESSAGE, ..] => Frame::Binary(bytes.freeze().slice(1..)),
        // No message is empty, so the protocol refuses this as malformed.
        _ => Frame::Binary(Bytes::new()),
    }
}
