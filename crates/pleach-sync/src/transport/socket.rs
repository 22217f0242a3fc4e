//! A connection that carries whole frames, whatever is under it.

use std::pin::Pin;
use std::sync::Arc;

use futures_channel::mpsc;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{Sink, SinkExt, StreamExt};
use pleach_protocol::Frame;

use super::Traffic;
use crate::Result;

/// How many frames each direction of a [`Socket::pair`] holds before a write waits.
const PAIR_CAPACITY: usize = 64;

pub struct Socket {
    pub incoming: Incoming,
    pub outgoing: Outgoing,
    pub traffic: Traffic,
}

pub type Incoming = BoxStream<'static, Result<Frame, SocketError>>;
pub type Outgoing = Pin<Box<dyn Sink<Frame, Error = SocketError> + Send>>;

/// Opens a connection to a server, given the token if there is one.
pub type Dial = Arc<dyn Fn(Option<String>) -> BoxFuture<'static, Result<Socket>> + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum SocketError {
    /// The other side sent a message that is over the limit.
    #[error("it is too large")]
    TooLarge,
    #[error(transparent)]
    Broken(Box<dyn std::error::Error + Send + Sync>),
}

impl SocketError {
    pub fn broken(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Broken(cause.into())
    }
}

impl Socket {
    /// The two ends of a connection within this process.
    pub fn pair() -> (Self, Self) {
        let (to_first, at_first) = mpsc::channel(PAIR_CAPACITY);
        let (to_second, at_second) = mpsc::channel(PAIR_CAPACITY);
        (Self::over_channels(at_first, to_second), Self::over_channels(at_second, to_first))
    }

    fn over_channels(incoming: mpsc::Receiver<Frame>, outgoing: mpsc::Sender<Frame>) -> Self {
        Self {
            incoming: incoming.map(Ok).boxed(),
            outgoing: Box::pin(outgoing.sink_map_err(SocketError::broken)),
            traffic: Traffic::default(),
        }
    }
}
