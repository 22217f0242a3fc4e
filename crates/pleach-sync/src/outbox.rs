//! The frames that wait for one connection.

#![allow(missing_docs)]

use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::socket::{Fault, Frame, Outgoing, close};

/// What keeping one frame costs, besides its bytes.
const OVERHEAD: usize = 48;
const PATIENCE: Duration = Duration::from_secs(60);
const SLOWEST_BYTES_PER_SECOND: u64 = 16 * 1024;

/// Sending never waits. A reader that falls too far behind is closed on, and never skipped.
pub struct Outbox {
    state: Mutex<State>,
    filled: Notify,
    closing: Notify,
    limit: usize,
}

#[derive(Default)]
struct State {
    frames: Vec<Frame>,
    bytes: usize,
    /// The largest single sending that waits: a whole document may be larger than the limit.
    largest: usize,
    closed: bool,
    overflowed: bool,
}

impl Outbox {
    pub fn new(limit: usize) -> Self {
        Self { state: Mutex::default(), filled: Notify::new(), closing: Notify::new(), limit }
    }

    pub fn send(&self, frames: impl IntoIterator<Item = Bytes>) {
        self.send_frames(frames.into_iter().map(Frame::Binary));
    }

    pub fn send_frames(&self, frames: impl IntoIterator<Item = Frame>) {
        let mut state = self.state.lock();
        if state.closed {
            return;
        }
        let (before, count) = (state.bytes, state.frames.len());
        for frame in frames {
            state.bytes +=
                OVERHEAD + if let Frame::Binary(bytes) = &frame { bytes.len() } else { 0 };
            state.frames.push(frame);
        }
        state.largest = state.largest.max(state.bytes - before);
        if state.bytes - state.largest > self.limit {
            (state.frames, state.overflowed) = (Vec::new(), true);
            drop(state);
            self.close(close::TRY_LATER, "it has fallen too far behind");
        } else if count == 0 && !state.frames.is_empty() {
            self.filled.notify_one();
        }
    }

    /// What was sent before still goes out. Only the first call counts.
    pub fn close(&self, code: u16, reason: impl std::fmt::Display) {
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.closed, true) {
            state.frames.push(Frame::close(code, reason));
            self.filled.notify_one();
            self.closing.notify_waiters();
        }
    }

    pub fn is_closed(&self) -> bool {
        self.state.lock().closed
    }

    pub fn has_overflowed(&self) -> bool {
        self.state.lock().overflowed
    }

    pub async fn closed(&self) {
        let closing = self.closing.notified();
        if !self.is_closed() {
            closing.await;
        }
    }

    /// Writes frames as they come, until the one that closes. All that wait go in one write.
    pub async fn pump(&self, outgoing: &mut Outgoing) -> Result<(), Fault> {
        loop {
            self.filled.notified().await;
            let (frames, bytes, closed) = {
                let mut state = self.state.lock();
                state.largest = 0;
                (std::mem::take(&mut state.frames), std::mem::take(&mut state.bytes), state.closed)
            };
            let write = async {
                for frame in frames {
                    outgoing.feed(frame).await?;
                }
                outgoing.flush().await
            };
            let patience = PATIENCE + Duration::from_secs(bytes as u64 / SLOWEST_BYTES_PER_SECOND);
            tokio::time::timeout(patience, write)
                .await
                .map_err(|_| Fault::broken("the other side has stopped reading"))??;
            if closed {
                return Ok(());
            }
        }
    }
}
