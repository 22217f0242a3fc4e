//! A connection that carries whole frames, whatever is under it.

#![allow(missing_docs)]

use std::pin::Pin;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{Sink, SinkExt, StreamExt};

use crate::traffic::Traffic;

/// Close codes. The JavaScript clients of both protocols stop at 4400 to 4499, and retry the rest.
pub mod close {
    pub const DONE: u16 = 1000;
    pub const RESTARTING: u16 = 1012;
    pub const TRY_LATER: u16 = 1013;
    pub const MALFORMED: u16 = 4400;
    pub const UNAUTHORIZED: u16 = 4401;
    pub const FORBIDDEN: u16 = 4403;
    pub const DELETED: u16 = 4410;
    pub const TOO_LARGE: u16 = 4413;
    pub const REJOIN: u16 = 4500;

    pub fn is_final(code: u16) -> bool {
        matches!(code, 1008 | 4400..4500)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Frame {
    Binary(Bytes),
    Text(String),
    Ping,
    Pong,
    Close(u16, String),
}

impl Frame {
    /// A close frame has room for 123 bytes of reason.
    pub fn close(code: u16, reason: impl std::fmt::Display) -> Self {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(123));
        Self::Close(code, reason)
    }

    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self, Self::Close(code, _) if !matches!(*code, close::DONE | close::RESTARTING))
    }
}

#[derive(Debug, Clone)]
pub enum Fault {
    TooLarge,
    Broken(String),
}

impl Fault {
    pub fn broken(cause: impl std::fmt::Display) -> Self {
        Self::Broken(cause.to_string())
    }
}

pub(crate) type Outgoing = Pin<Box<dyn Sink<Frame, Error = Fault> + Send>>;

pub struct Socket {
    pub incoming: BoxStream<'static, Result<Frame, Fault>>,
    pub outgoing: Outgoing,
    pub traffic: Traffic,
}

impl Socket {
    /// Two ends in one process.
    pub fn pair() -> (Self, Self) {
        let [(to_a, at_a), (to_b, at_b)] = [(); 2].map(|()| futures_channel::mpsc::channel(64));
        let end = |incoming: futures_channel::mpsc::Receiver<Frame>,
                   outgoing: futures_channel::mpsc::Sender<Frame>| Self {
            incoming: incoming.map(Ok).boxed(),
            outgoing: Box::pin(outgoing.sink_map_err(Fault::broken)),
            traffic: Traffic::default(),
        };
        (end(at_a, to_b), end(at_b, to_a))
    }
}
