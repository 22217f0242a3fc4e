//! One socket, from its upgrade to its close.

mod loro;
mod seat;
mod slow_link;
mod unanswered_joins;
pub(crate) mod websocket;
mod yjs;

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{BoxStream, FuturesUnordered};
use governor::{Quota, RateLimiter};
use pleach_protocol::{Frame, close};
use pleach_sync::__shared::{Heartbeat, Input, Outbox, Socket, SocketError, Traffic};
use tokio::sync::Semaphore;
use tokio::time::Instant;

use self::slow_link::SlowLink;
use crate::metrics::Counted;
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::{Access, Credentials, DocumentId, Grant, origin};

/// y-websocket's client gives up after 30 seconds with no message.
const HEARTBEAT: Duration = Duration::from_secs(10);
/// Some clients ignore close codes and come back at once, so a refused socket lasts this long.
const SHORTEST_REFUSED_LIFE: Duration = Duration::from_secs(1);
/// The bytes that one socket may have waiting in rooms. A larger update goes alone.
const IN_FLIGHT: usize = 1 << 20;
const FAREWELL: Duration = Duration::from_secs(3);

pub(crate) enum Caller {
    Outsider(Credentials),
    /// The program that embeds the server.
    Backend,
}

/// What both protocols' handlers have.
struct Connection {
    shared: Arc<Shared>,
    caller: Caller,
    outbox: Arc<Outbox>,
    in_flight: Arc<Semaphore>,
    slow_link: Arc<SlowLink>,
}

enum Protocol {
    Yjs(yjs::Handler),
    Loro(Box<loro::Handler>),
}

/// `yjs` is the document in the address, or `None` for the Loro protocol.
pub(crate) async fn serve(
    shared: Arc<Shared>,
    mut socket: Socket,
    caller: Caller,
    yjs: Option<Result<DocumentId, Refusal>>,
) {
    let slow_link = Arc::new(SlowLink::default());
    if yjs.is_none() && matches!(caller, Caller::Outsider(_)) {
        socket = slow_link.watch(unanswered_joins::watch(socket));
    }
    let Socket { mut incoming, mut outgoing, traffic } = socket;
    let slot = shared.sockets.clone().try_acquire_owned();
    let _counted = Counted::new(&shared.metrics.connections);
    let has_slot = slot.is_ok() || matches!(caller, Caller::Backend);
    let mut outbox = Outbox::new(shared.limits.backlog_bytes);
    if matches!(caller, Caller::Outsider(_)) {
        outbox = outbox.delay_refusal_until(Instant::now() + SHORTEST_REFUSED_LIFE);
    }
    let outbox = Arc::new(outbox);
    let mut connection = Connection {
        shared,
        caller,
        outbox: outbox.clone(),
        in_flight: Arc::new(Semaphore::new(IN_FLIGHT)),
        slow_link,
    };
    let document = yjs.as_ref().and_then(|document| document.as_ref().ok().cloned());

    let listen = async {
        let conversation = async {
            match has_slot {
                true => connection.converse(&mut incoming, &traffic, yjs).await,
                false => Err(Refusal::Unavailable("the server has too many connections".into())),
            }
        };
        let ended = tokio::select! {
            ended = conversation => ended,
            () = outbox.closed() => Ok(()),
        };
        // What it sent before is answered first.
        drop(connection.in_flight.acquire_many(IN_FLIGHT as u32).await);
        match ended {
            Ok(()) => outbox.close(close::DONE, ""),
            Err(refusal) => {
                connection.shared.note(&refusal, document.as_ref());
                outbox.close(refusal.close_code(), refusal);
            }
        }
        connection.shared.metrics.slow_readers.inc_by(outbox.has_overflowed().into());
        // Closing a socket with bytes unread could destroy the close frame on its way.
        let _ = tokio::time::timeout(FAREWELL, async {
            while let Some(Ok(_)) = incoming.next().await {}
        })
        .await;
    };
    // The set gives it a waker of its own, so that each write does not also try a read.
    let mut listen = FuturesUnordered::from_iter([listen]).into_future();
    let mut pump = std::pin::pin!(outbox.write_to(&mut outgoing));
    tokio::select! {
        _ = &mut listen => drop(tokio::time::timeout(FAREWELL, pump).await),
        _ = &mut pump => {
            // What it has sent already is still worth reading, if it is only the writing that failed.
            if tokio::time::timeout(FAREWELL, &mut listen).await.is_err() {
                outbox.close(close::DONE, "");
            }
        }
    }
}

impl Connection {
    async fn admit(&self, document: &DocumentId, token: Option<String>) -> Result<Grant, Refusal> {
        match &self.caller {
            Caller::Backend => Ok(Grant::everything()),
            Caller::Outsider(credentials) => {
                let token = token.or_else(|| credentials.token.clone());
                let credentials =
                    Credentials { token, document: Some(document.clone()), ..credentials.clone() };
                self.shared.admit(credentials, Access::Read).await
            }
        }
    }

    /// The socket lets more through than a low limit allows, for the sake of presence.
    fn check_yjs_frame_size(&self, frame: &[u8]) -> Result<(), Refusal> {
        let limits = &self.shared.limits;
        let is_presence = pleach_protocol::wire::yjs::Message::is_presence(frame);
        if frame.len() > limits.yjs_frame_bytes() && !is_presence {
            return Err(Refusal::message_too_large(limits.message_bytes));
        }
        Ok(())
    }

    async fn converse(
        &mut self,
        incoming: &mut BoxStream<'static, Result<Frame, SocketError>>,
        traffic: &Traffic,
        yjs: Option<Result<DocumentId, Refusal>>,
    ) -> Result<(), Refusal> {
        if let (Caller::Outsider(credentials), None) = (&self.caller, &self.shared.check) {
            origin::check(&credentials.headers, &self.shared.origins)?;
        }
        let mut protocol = match yjs {
            Some(document) => Protocol::Yjs(yjs::Handler::join(self, document?).await?),
            None => Protocol::Loro(Box::new(loro::Handler::new(self))),
        };
        let rate =
            NonZeroU32::new(self.shared.limits.messages_per_second).unwrap_or(NonZeroU32::MIN);
        let limiter = matches!(self.caller, Caller::Outsider(_))
            .then(|| RateLimiter::direct(Quota::per_second(rate)));
        let silence = self.shared.limits.silence;
        let period = (silence / 4).clamp(Duration::from_millis(10), HEARTBEAT);
        let mut heartbeat = Heartbeat::start(period, traffic.clone());
        let stopping = match self.caller {
            Caller::Backend => &self.shared.stopping_backend,
            Caller::Outsider(_) => &self.shared.stopping,
        };
        // Its own token, so that sockets do not contend for the shared one.
        let mut stopping = std::pin::pin!(stopping.child_token().cancelled_owned());
        loop {
            let expiry = protocol.expiry();
            let frame = tokio::select! {
                biased;
                () = &mut stopping => return Err(Refusal::Restarting),
                () = async { tokio::time::sleep_until(expiry.unwrap_or_else(Instant::now)).await }, if expiry.is_some() => return protocol.expire(self).await,
                input = heartbeat.next_input(incoming) => match input {
                    Input::Beat { silent_beats } => {
                        let is_outsider = matches!(self.caller, Caller::Outsider(_));
                        if is_outsider && period * silent_beats >= silence {
                            return Ok(());
                        }
                        self.outbox.send_frames([Frame::Ping]);
                        protocol.beat(self)?;
                        continue;
                    }
                    Input::Frame(frame) => Some(Ok(frame)),
                    Input::Failed(error) => Some(Err(error)),
                    Input::Ended => None,
                },
            };
            if let Some(limiter) = &limiter {
                while limiter.check().is_err() {
                    tokio::time::sleep(Duration::from_secs(1) / rate.get()).await;
                }
            }
            match (frame, &mut protocol) {
                (Some(Ok(Frame::Binary(bytes))), Protocol::Yjs(handler)) => {
                    self.check_yjs_frame_size(&bytes)?;
                    handler.receive(self, bytes).await?
                }
                (Some(Ok(Frame::Binary(bytes))), Protocol::Loro(handler)) => {
                    handler.receive(self, &bytes).await?
                }
                (Some(Ok(Frame::Text(text))), _) if text == "ping" => {
                    self.outbox.send_frames([Frame::Text("pong".into())])
                }
                (Some(Ok(Frame::Ping)), _) => self.outbox.send_frames([Frame::Pong]),
                (Some(Ok(Frame::Text(_) | Frame::Pong)), _) => {}
                (Some(Err(SocketError::TooLarge)), Protocol::Yjs(_)) => {
                    return Err(Refusal::message_too_large(self.shared.limits.message_bytes));
                }
                (Some(Err(SocketError::TooLarge)), _) => {
                    return Err(Refusal::message_too_large(
                        pleach_protocol::wire::loro::MAX_MESSAGE_SIZE,
                    ));
                }
                (None | Some(Ok(Frame::Close(..)) | Err(SocketError::Broken(_))), _) => {
                    return Ok(());
                }
            }
        }
    }
}

impl Protocol {
    fn expiry(&self) -> Option<Instant> {
        match self {
            Self::Yjs(handler) => handler.seat.expiry,
            Self::Loro(handler) => handler.expiry,
        }
    }

    async fn expire(&self, connection: &Connection) -> Result<(), Refusal> {
        let refusal = Refusal::Unauthorized("the token has expired".into());
        // Loro's client would stop for good. This way it joins again, and can bring a new token.
        if matches!(self, Self::Loro(_)) {
            drop(connection.in_flight.acquire_many(IN_FLIGHT as u32).await);
            connection.outbox.close(close::REJOIN, &refusal);
        }
        Err(refusal)
    }

    fn beat(&mut self, connection: &Connection) -> Result<(), Refusal> {
        match self {
            Self::Yjs(_) => yjs::keep_alive(connection),
            Self::Loro(handler) => return handler.beat(connection),
        }
        Ok(())
    }
}
