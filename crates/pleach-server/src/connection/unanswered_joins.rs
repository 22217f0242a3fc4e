//! Answers every Loro join before a socket is closed for a temporary reason.
//!
//! After such a close, loro-websocket 0.6 joins again only the rooms that had let it in. A first join
//! with no answer waits for ever, and one that is answered with an error is given up. So each gets a
//! provisional answer, which grants nothing, and with which the client cannot count as in sync.

use std::collections::{HashMap, VecDeque};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Sink, SinkExt, StreamExt};
use parking_lot::Mutex;
use pleach_protocol::wire::loro::{self as wire, JoinFrame, Message};
use pleach_protocol::{Frame, close};
use pleach_sync::__shared::{Outgoing, Socket, SocketError};
use tokio::time::{Instant, Sleep};

/// A client joins right after it has connected, and often again after an answer. The close waits this
/// long for such a join.
const QUIET_BEFORE_CLOSE: Duration = Duration::from_millis(500);
const MAX_CLOSE_DELAY: Duration = Duration::from_secs(2);
/// The memory that one socket's unanswered joins may take.
const MAX_BYTES: usize = 1 << 20;
const BYTES_PER_JOIN: usize = 256;

/// Returns the same socket with the answers added. Its input must be read until it has closed.
pub(super) fn wrap(socket: Socket) -> Socket {
    let joins = Arc::new(Mutex::new(Joins {
        unanswered: HashMap::new(),
        bytes: 0,
        last_answer: Instant::now(),
        writer: None,
    }));
    let outgoing = AnsweringSink {
        socket: socket.outgoing,
        joins: joins.clone(),
        queue: VecDeque::new(),
        closing: None,
    };
    let incoming = socket.incoming.inspect(move |frame| {
        if let Ok(Frame::Binary(frame)) = frame
            && let Some(JoinFrame::Request(room)) = wire::as_join(frame)
        {
            joins.lock().add(room, frame);
        }
    });
    Socket { incoming: incoming.boxed(), outgoing: Box::pin(outgoing), ..socket }
}

struct Joins {
    /// Each request, by the bytes that name its room.
    unanswered: HashMap<Vec<u8>, Bytes>,
    bytes: usize,
    /// Before the first answer, this is when the socket was opened.
    last_answer: Instant,
    /// The task that writes the socket. It is set while a close is held back.
    writer: Option<Waker>,
}

impl Joins {
    fn add(&mut self, room: &[u8], request: &Bytes) {
        self.remove(room);
        if self.bytes < MAX_BYTES {
            self.bytes += BYTES_PER_JOIN + request.len();
            self.unanswered.insert(room.to_vec(), request.clone());
        }
        if let Some(writer) = self.writer.take() {
            writer.wake();
        }
    }

    fn remove(&mut self, room: &[u8]) {
        if let Some(request) = self.unanswered.remove(room) {
            self.bytes -= BYTES_PER_JOIN + request.len();
        }
    }

    fn answer_provisionally(&mut self) -> Vec<Frame> {
        self.bytes = 0;
        let mut answers = Vec::new();
        for (_, request) in self.unanswered.drain() {
            if let Ok(Message::JoinRequest { crdt, room_id, version, .. }) = wire::decode(&request)
            {
                if let Ok(answer) = wire::provisional_answer(crdt, room_id, &version) {
                    answers.push(Frame::Binary(answer));
                }
                self.last_answer = Instant::now();
            }
        }
        answers
    }
}

struct AnsweringSink {
    socket: Outgoing,
    joins: Arc<Mutex<Joins>>,
    /// The answers, and in the end the close frame, that have yet to be written.
    queue: VecDeque<Frame>,
    closing: Option<Closing>,
}

/// A close frame that is held back.
struct Closing {
    frame: Frame,
    deadline: Instant,
    timer: Pin<Box<Sleep>>,
}

impl AnsweringSink {
    /// This is ready once there is more in the queue, or nothing is held back.
    fn poll_closing(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let Some(closing) = &mut self.closing else { return Poll::Ready(()) };
        let mut joins = self.joins.lock();
        joins.writer = Some(context.waker().clone());
        self.queue.extend(joins.answer_provisionally());
        let due = closing.deadline.min(joins.last_answer + QUIET_BEFORE_CLOSE);
        closing.timer.as_mut().reset(due);
        if closing.timer.as_mut().poll(context).is_ready()
            && let Some(closing) = self.closing.take()
        {
            self.queue.push_back(closing.frame);
        }
        if self.queue.is_empty() { Poll::Pending } else { Poll::Ready(()) }
    }
}

impl Sink<Frame> for AnsweringSink {
    type Error = SocketError;

    fn poll_ready(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), SocketError>> {
        self.socket.poll_ready_unpin(context)
    }

    fn start_send(mut self: Pin<&mut Self>, frame: Frame) -> Result<(), SocketError> {
        match &frame {
            Frame::Binary(bytes) => {
                if let Some(JoinFrame::Answer(room)) = wire::as_join(bytes) {
                    let mut joins = self.joins.lock();
                    joins.remove(room);
                    joins.last_answer = Instant::now();
                }
            }
            Frame::Close(close::RESTARTING | close::TRY_LATER | close::REJOIN, _) => {
                let deadline = Instant::now() + MAX_CLOSE_DELAY;
                let timer = Box::pin(tokio::time::sleep_until(deadline));
                self.closing = Some(Closing { frame, deadline, timer });
                return Ok(());
            }
            _ => {}
        }
        self.socket.start_send_unpin(frame)
    }

    fn poll_flush(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), SocketError>> {
        loop {
            while !self.queue.is_empty() {
                ready!(self.socket.poll_ready_unpin(context))?;
                if let Some(frame) = self.queue.pop_front() {
                    self.socket.start_send_unpin(frame)?;
                }
            }
            ready!(self.socket.poll_flush_unpin(context))?;
            if self.closing.is_none() {
                return Poll::Ready(Ok(()));
            }
            ready!(self.poll_closing(context));
        }
    }

    fn poll_close(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), SocketError>> {
        ready!(self.as_mut().poll_flush(context))?;
        self.socket.poll_close_unpin(context)
    }
}
