//! Each side shows that it has the swarm's secret, before anything else is said.
//!
//! A proof is a keyed hash of this connection's own TLS keys, so it gives nothing away and is good
//! for no other connection.

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt, future};
use iroh::endpoint::{Connection, RecvStream, SendStream};
use pleach_protocol::{Frame, MAX_MESSAGE_BYTES};
use pleach_sync::__shared::{Socket, SocketError, Traffic};
use tokio_util::codec::{FramedRead, FramedWrite, LengthDelimitedCodec};

/// Differs each time that a peer starts, which tells a restart from a second connection.
pub(crate) type Run = [u8; 8];

fn proof(
    connection: &Connection,
    secret: &[u8; 32],
    of_dialler: bool,
) -> Result<blake3::Hash, SocketError> {
    let mut keys = [0; 32];
    connection
        .export_keying_material(&mut keys, b"pleach swarm", &[of_dialler.into()])
        .map_err(|_| SocketError::broken("no keys"))?;
    Ok(blake3::keyed_hash(secret, &keys))
}

/// Returns the socket, and the other side's run.
pub(crate) async fn shake_hands(
    connection: &Connection,
    secret: &[u8; 32],
    run: Run,
    dialled: bool,
) -> Result<(Socket, Run), SocketError> {
    let streams = if dialled { connection.open_bi().await } else { connection.accept_bi().await };
    let (mut sending, mut receiving) = streams.map_err(SocketError::broken)?;
    let ours = [&proof(connection, secret, dialled)?.as_bytes()[..], &run].concat();
    if dialled {
        sending.write_all(&ours).await.map_err(SocketError::broken)?;
    }
    let mut theirs = [0; 32];
    let mut their_run = Run::default();
    receiving.read_exact(&mut theirs).await.map_err(SocketError::broken)?;
    // blake3 compares in constant time.
    if proof(connection, secret, !dialled)? != theirs {
        return Err(SocketError::broken("it does not have the ticket's secret"));
    }
    receiving.read_exact(&mut their_run).await.map_err(SocketError::broken)?;
    if !dialled {
        sending.write_all(&ours).await.map_err(SocketError::broken)?;
    }
    Ok((socket(sending, receiving), their_run))
}

const MESSAGE: u8 = 0;
const PING: u8 = 1;
const CLOSE: u8 = 2;

/// Each frame is a length, a byte for its kind, and its body.
fn socket(sending: SendStream, receiving: RecvStream) -> Socket {
    let codec = || LengthDelimitedCodec::builder().max_frame_length(MAX_MESSAGE_BYTES).new_codec();
    let fault = |error: std::io::Error| {
        if error.kind() == std::io::ErrorKind::InvalidData {
            SocketError::TooLarge
        } else {
            SocketError::broken(error)
        }
    };
    let traffic = Traffic::default();
    let sending = traffic.watch(sending);
    let outgoing =
        SinkExt::<Bytes>::sink_map_err(FramedWrite::new(sending, codec()), SocketError::broken);
    Socket {
        incoming: FramedRead::new(traffic.watch(receiving), codec())
            .map(move |bytes| bytes.map(decode).map_err(fault))
            .boxed(),
        outgoing: Box::pin(outgoing.with(|frame| future::ok(encode(frame)))),
        traffic,
    }
}

fn encode(frame: Frame) -> Bytes {
    let mut bytes = BytesMut::new();
    match frame {
        Frame::Binary(body) => bytes.put(bytes::Buf::chain(&[MESSAGE][..], body)),
        Frame::Close(code, reason) => {
            bytes.extend([&[CLOSE][..], &code.to_be_bytes(), reason.as_bytes()].concat())
        }
        // Both sides ping, so none is answered.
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
        // No message is empty, so it is refused as malformed.
        _ => Frame::Binary(Bytes::new()),
    }
}
