//! The queue of frames to be written to one connection.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use parking_lot::Mutex;
use pleach_protocol::{Frame, close};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::{Outgoing, SocketError};

/// The memory that one queued frame takes, besides its bytes.
const FRAME_OVERHEAD: usize = 48;
/// This ends a connection that sends but never reads. A dead one is noticed much sooner, by its silence.
const WRITE_TIMEOUT: Duration = Duration::from_secs(300);
const SLOWEST_BYTES_PER_SECOND: u64 = 1024;
/// Past this the oldest presence is dropped, since a later entry replaces it or it expires.
const PRESENCE_BACKLOG: usize = 8 << 20;
/// How much presence is written before other frames get their turn again.
const PRESENCE_PER_WRITE: usize = 32 * 1024;

/// Sending never waits. If the reader falls too far behind, its connection is closed, so that no update
/// is ever skipped.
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
    /// The most bytes that one call has queued. They do not count against the limit, because a whole
    /// document may be larger than that.
    largest: usize,
    /// The frames of each presence message. They wait behind all others, and have their own limit.
    presence: VecDeque<Vec<Bytes>>,
    presence_bytes: usize,
    closed: bool,
    overflowed: bool,
}

/// The frames for one write.
struct Batch {
    frames: Vec<Frame>,
    bytes: usize,
    /// The batch has the close frame.
    is_last: bool,
}

impl State {
    fn pop_presence(&mut self) -> Option<Vec<Bytes>> {
        let message = self.presence.pop_front()?;
        self.presence_bytes -= cost_of(&message);
        Some(message)
    }

    fn take_batch(&mut self) -> Batch {
        let mut frames = std::mem::take(&mut self.frames);
        let mut presence_bytes = 0;
        while presence_bytes < PRESENCE_PER_WRITE
            && let Some(message) = self.pop_presence()
        {
            presence_bytes += cost_of(&message);
            frames.extend(message.into_iter().map(Frame::Binary));
        }
        self.largest = 0;
        let bytes = std::mem::take(&mut self.bytes) + presence_bytes;
        Batch { frames, bytes, is_last: self.closed }
    }
}

fn cost_of(frames: &[Bytes]) -> usize {
    frames.iter().map(|frame| FRAME_OVERHEAD + frame.len()).sum()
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

    /// Sends the frames of one presence message, unless the reader is too slow for it.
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
        let was_empty = state.frames.is_empty();
        for frame in frames {
            state.bytes += FRAME_OVERHEAD;
            if let Frame::Binary(bytes) = &frame {
                state.bytes += bytes.len();
            }
            state.frames.push(frame);
        }
        state.largest = state.largest.max(state.bytes - before);
        if state.bytes - state.largest > self.limit {
            state.frames = Vec::new();
            state.overflowed = true;
            drop(state);
            self.close(close::TRY_LATER, "it has fallen too far behind");
        } else if was_empty && !state.frames.is_empty() {
            self.filled.notify_one();
        }
    }

    /// Queues a close frame. Earlier frames are still written, except presence. Only the first call
    /// counts.
    pub fn close(&self, code: u16, reason: impl std::fmt::Display) {
        let mut state = self.state.lock();
        if state.closed {
            return;
        }
        state.closed = true;
        state.presence.clear();
        state.presence_bytes = 0;
        state.frames.push(Frame::close(code, reason));
        self.filled.notify_one();
        self.closing.notify_waiters();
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

    /// Writes frames as they come, up to the close frame. All that are waiting go in one write.
    pub async fn write_to(&self, outgoing: &mut Outgoing) -> Result<(), SocketError> {
        loop {
            self.filled.notified().await;
            let batch = self.take_batch();
            let timeout =
                WRITE_TIMEOUT + Duration::from_secs(batch.bytes as u64 / SLOWEST_BYTES_PER_SECOND);
            match tokio::time::timeout(timeout, self.write(batch.frames, outgoing)).await {
                Ok(written) => written?,
                Err(_) => return Err(SocketError::broken("the other side has stopped reading")),
            }
            if batch.is_last {
                return Ok(());
            }
        }
    }

    fn take_batch(&self) -> Batch {
        let mut state = self.state.lock();
        let batch = state.take_batch();
        if !state.presence.is_empty() {
            self.filled.notify_one();
        }
        batch
    }

    async fn write(&self, frames: Vec<Frame>, outgoing: &mut Outgoing) -> Result<(), SocketError> {
        for frame in frames {
            if let Some(earliest) = self.earliest_refusal
                && frame.is_refusal()
            {
                outgoing.flush().await?;
                tokio::time::sleep_until(earliest).await;
            }
            outgoing.feed(frame).await?;
        }
        outgoing.flush().await
    }
}
