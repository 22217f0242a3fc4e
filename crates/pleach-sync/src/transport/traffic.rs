//! Tells a slow connection from a dead one, by watching its bytes rather than its whole messages.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Counts the heartbeats since the other side last gave a sign of life. Clones share the count.
#[derive(Clone, Default)]
pub struct Traffic(Arc<AtomicU32>);

impl Traffic {
    pub(super) fn note_sign_of_life(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Counts a heartbeat, and returns how many whole intervals before it were silent.
    pub(super) fn count_beat(&self) -> u32 {
        self.0.fetch_add(1, Ordering::Relaxed)
    }

    /// Wraps a stream of bytes, so that its progress counts as a sign of life.
    pub fn watch<S>(&self, stream: S) -> Watched<S> {
        Watched { stream, traffic: self.clone(), is_write_blocked: false }
    }
}

pub struct Watched<S> {
    stream: S,
    traffic: Traffic,
    is_write_blocked: bool,
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        if buffer.filled().len() > before {
            self.traffic.note_sign_of_life();
        }
        read
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        // A write may only fill a buffer. A write that had to wait shows that the other side reads.
        if self.is_write_blocked && written.is_ready() {
            self.traffic.note_sign_of_life();
        }
        self.is_write_blocked = written.is_pending();
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
