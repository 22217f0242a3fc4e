//! The frames that wait for one connection.

#![allow(missing_docs)]

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::socket::{Fault, Frame, Outgoing, close};

/// What keeping one frame costs, besides its bytes.
const OVERHEAD: usize = 48;
/// A dead connection is noticed much sooner, by its silence. This ends one that talks and never reads.
const WRITE_TIMEOUT: Duration = Duration::from_secs(300);
const SLOWEST_BYTES_PER_SECOND: u64 = 1024;
/// Past this the oldest presence is dropped, since a later entry replaces it or it expires.
const PRESENCE_BACKLOG: usize = 8 << 20;
/// How much presence is written before other frames get their turn again.
const PRESENCE_PER_WRITE: usize = 32 * 1024;

/// Sending never waits. A reader that falls too far behind is closed on, and never skipped.
pub struct Outbox {
    state: Mutex<State>,
    filled: Notify,
    closing: Notify,
    limit: usize,
    earliest_refusal: Option<Instant>,
}

#[derive(Default)]
struct State {
    frames: Vec<Frame>,
    bytes: usize,
    /// The largest single sending that waits: a whole document may be larger than the limit.
    largest: usize,
    /// The frames of each message of presence. They wait behind all others, and have their own limit.
    presence: VecDeque<Vec<Bytes>>,
    presence_bytes: usize,
    closed: bool,
    overflowed: bool,
}

impl State {
    fn pop_presence(&mut self) -> Option<Vec<Bytes>> {
        let message = self.presence.pop_front()?;
        self.presence_bytes -= cost_of(&message);
        Some(message)
    }

    /// The frames for the next write, and their bytes.
    fn take_batch(&mut self) -> (Vec<Frame>, usize) {
        let mut frames = std::mem::take(&mut self.frames);
        let mut presence_bytes = 0;
        while presence_bytes < PRESENCE_PER_WRITE
            && let Some(message) = self.pop_presence()
        {
            presence_bytes += cost_of(&message);
            frames.extend(message.into_iter().map(Frame::Binary));
        }
        self.largest = 0;
        (frames, std::mem::take(&mut self.bytes) + presence_bytes)
    }
}

fn cost_of(frames: &[Bytes]) -> usize {
    frames.iter().map(|frame| OVERHEAD + frame.len()).sum()
}

impl Outbox {
    pub fn new(limit: usize) -> Self {
        Self {
            state: Mutex::default(),
            filled: Notify::new(),
            closing: Notify::new(),
            limit,
            earliest_refusal: None,
        }
    }

    /// Holds back a close frame that refuses the other side until `earliest`.
    pub fn delay_refusal_until(self, earliest: Instant) -> Self {
        Self { earliest_refusal: Some(earliest), ..self }
    }

    /// Sends the frames of one message of presence, unless the reader is too slow for it.
    pub fn send_presence(&self, message: Vec<Bytes>) {
        let mut state = self.state.lock();
        if state.closed || message.is_empty() {
            return;
        }
        state.presence_bytes += cost_of(&message);
        state.presence.push_back(message);
        while state.presence_bytes > PRESENCE_BACKLOG {
            state.pop_presence();
        }
        self.filled.notify_one();
    }

    pub fn send(&self, frames: impl IntoIterator<Item = Bytes>) {
        self.send_frames(frames.into_iter().map(Frame::Binary));
    }

    pub fn send_frames(&self, frames: impl IntoIterator<Item = Frame>) {
        let mut state = self.state.lock();
        if state.closed {
            return;
        }
        let before = state.bytes;
        let count = state.frames.len();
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

    /// What was sent before still goes out, but for presence. Only the first call counts.
    pub fn close(&self, code: u16, reason: impl std::fmt::Display) {
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.closed, true) {
            state.presence.clear();
            state.presence_bytes = 0;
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
                let (frames, bytes) = state.take_batch();
                if !state.presence.is_empty() {
                    self.filled.notify_one();
                }
                (frames, bytes, state.closed)
            };
            let write = async {
                for frame in frames {
                    if let Some(earliest) = self.earliest_refusal.filter(|_| frame.is_refusal()) {
                        outgoing.flush().await?;
                        tokio::time::sleep_until(earliest).await;
                    }
                    outgoing.feed(frame).await?;
                }
                outgoing.flush().await
            };
            let timeout =
                WRITE_TIMEOUT + Duration::from_secs(bytes as u64 / SLOWEST_BYTES_PER_SECOND);
            tokio::time::timeout(timeout, write)
                .await
                .map_err(|_| Fault::broken("the other side has stopped reading"))??;
            if closed {
                return Ok(());
            }
        }
    }
}
