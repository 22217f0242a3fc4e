//! A short connection that fetches the server's whole document, and sends nothing of ours.

use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use pleach_protocol::client::{Event, Protocol};
use pleach_protocol::document::Document;
use pleach_protocol::{EngineKind, Frame, close};

use super::{LinkEnd, SILENT_BEATS_WHILE_CATCHING_UP, next_frame};
use crate::transport::{Heartbeat, Socket};

pub(crate) async fn download(
    engine: EngineKind,
    mut protocol: Box<dyn Protocol>,
    socket: Socket,
    heartbeat_period: Duration,
) -> Result<Vec<Bytes>, LinkEnd> {
    let Socket { mut incoming, mut outgoing, traffic } = socket;
    for frame in protocol.handshake(Document::empty_version(engine).into())? {
        // A write fails once the other side has closed, but its reason is still there to be read.
        let _ = outgoing.send(Frame::Binary(frame)).await;
    }
    let mut heartbeat = Heartbeat::start(heartbeat_period, traffic);
    let mut updates = Vec::new();
    loop {
        let frame =
            next_frame(&mut heartbeat, &mut incoming, SILENT_BEATS_WHILE_CATCHING_UP).await?;
        let events = match frame {
            Some(Frame::Binary(bytes)) => protocol.receive(&bytes)?,
            Some(Frame::Close(code, reason)) => return Err(LinkEnd::closed_with(code, reason)),
            _ => continue,
        };
        for event in events {
            match event {
                Event::Update(update) => updates.push(update),
                Event::CaughtUp => {
                    let closing = outgoing.send(Frame::close(close::DONE, ""));
                    let _ = tokio::time::timeout(heartbeat_period, closing).await;
                    return Ok(updates);
                }
                Event::Refused(reason) | Event::UpdateRefused(reason) => {
                    return Err(LinkEnd::Refused { code: None, reason });
                }
                Event::Interrupted(reason) => return Err(LinkEnd::lost(reason)),
                _ => {}
            }
        }
    }
}
