//! One socket, from its upgrade to its close. It checks the caller, and turns frames into requests for
//! rooms. It never touches a document.

mod loro;
mod membership;
mod slow_link;
mod unanswered_joins;
pub(crate) mod websocket;
mod yjs;

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use governor::{Quota, RateLimiter};
use pleach_protocol::wire::loro::MAX_MESSAGE_SIZE;
use pleach_protocol::{Frame, close};
use pleach_sync::__shared::{Heartbeat, Incoming, Input, Outbox, Socket, SocketError, Traffic};
use tokio::sync::Semaphore;
use tokio::time::Instant;

use self::slow_link::SlowLink;
use crate::metrics::count_while_held;
use crate::refusal::Refusal;
use crate::state::ServerState;
use crate::{Access, Credentials, DocumentId, Grant, origin};

/// The client of y-websocket 3.1 gives up after 30 seconds with no message.
const MAX_HEARTBEAT_PERIOD: Duration = Duration::from_secs(10);
const MIN_HEARTBEAT_PERIOD: Duration = Duration::from_millis(10);
/// Some clients ignore close codes and reconnect at once, so a refused socket stays open this long.
const MIN_TIME_BEFORE_REFUSAL: Duration = Duration::from_secs(1);
/// The bytes that one socket may have waiting in rooms. A larger update goes alone.
const MAX_IN_FLIGHT_BYTES: usize = 1 << 20;
/// How long one direction of a socket is given to end after the other has.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) enum Caller {
    Remote(Credentials),
    /// The program that embeds the server.
    Backend,
}

/// The protocol that a socket speaks, which its address decides.
#[derive(Clone)]
pub(crate) enum Route {
    /// The address also names the document. A bad name is refused once the socket is open.
    Yjs(Result<DocumentId, Refusal>),
    Loro,
}

/// What the handlers of both protocols use.
struct Connection {
    server: Arc<ServerState>,
    caller: Caller,
    outbox: Arc<Outbox>,
    /// It has a permit for each byte that may still be sent to rooms.
    in_flight: Arc<Semaphore>,
    slow_link: Arc<SlowLink>,
}

enum Handler {
    Yjs(yjs::Handler),
    Loro(Box<loro::Handler>),
}

pub(crate) async fn serve(
    server: Arc<ServerState>,
    mut socket: Socket,
    caller: Caller,
    route: Route,
) {
    let is_remote = caller.is_remote();
    let slow_link = Arc::new(SlowLink::default());
    let document = match &route {
        Route::Yjs(document) => document.as_ref().ok().cloned(),
        Route::Loro => None,
    };
    // These two work around loro-websocket, which the backend does not use.
    if is_remote && matches!(route, Route::Loro) {
        socket = slow_link.wrap(unanswered_joins::wrap(socket));
    }
    let Socket { mut incoming, mut outgoing, traffic } = socket;
    let slot = server.sockets.clone().try_acquire_owned();
    let is_over_limit = is_remote && slot.is_err();
    let _in_metrics = count_while_held(&server.metrics.connections);
    let mut outbox = Outbox::new(server.limits.backlog_bytes);
    if is_remote {
        outbox = outbox.delay_refusal_until(Instant::now() + MIN_TIME_BEFORE_REFUSAL);
    }
    let outbox = Arc::new(outbox);
    let mut connection = Connection {
        server,
        caller,
        outbox: outbox.clone(),
        in_flight: Arc::new(Semaphore::new(MAX_IN_FLIGHT_BYTES)),
        slow_link,
    };

    let reading = async {
        let outcome = if is_over_limit {
            Err(Refusal::Unavailable("the server has too many connections".into()))
        } else {
            tokio::select! {
                outcome = connection.receive_all(&mut incoming, traffic, route) => outcome,
                () = outbox.closed() => Ok(()),
            }
        };
        connection.close(outcome, document.as_ref()).await;
        // Closing a socket with unread bytes could destroy the close frame on its way.
        let discard_input = async { while let Some(Ok(_)) = incoming.next().await {} };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, discard_input).await;
    };
    // The set gives the reader a waker of its own, so that each write does not also try a read.
    let mut reading = FuturesUnordered::from_iter([reading]).into_future();
    let mut writing = std::pin::pin!(outbox.write_to(&mut outgoing));
    tokio::select! {
        _ = &mut reading => {
            let _ = tokio::time::timeout(CLOSE_TIMEOUT, writing).await;
        }
        _ = &mut writing => {
            // If only the writing has failed, what the client has sent is still worth reading.
            if tokio::time::timeout(CLOSE_TIMEOUT, &mut reading).await.is_err() {
                outbox.close(close::DONE, "");
            }
        }
    }
}

impl Caller {
    fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(_))
    }
}

impl Connection {
    /// `token` is used in place of the one in the HTTP request.
    async fn authorize(
        &self,
        document: &DocumentId,
        token: Option<String>,
    ) -> Result<Grant, Refusal> {
        match &self.caller {
            Caller::Backend => Ok(Grant::everything()),
            Caller::Remote(credentials) => {
                let token = token.or_else(|| credentials.token.clone());
                let credentials =
                    Credentials { token, document: Some(document.clone()), ..credentials.clone() };
                self.server.authorize(credentials, Access::Read).await
            }
        }
    }

    /// Handles frames until the client leaves, goes silent or is refused.
    async fn receive_all(
        &mut self,
        incoming: &mut Incoming,
        traffic: Traffic,
        route: Route,
    ) -> Result<(), Refusal> {
        if let Caller::Remote(credentials) = &self.caller
            && self.server.auth_check.is_none()
        {
            origin::check(&credentials.headers, &self.server.origins)?;
        }
        let mut handler = match route {
            Route::Yjs(document) => Handler::Yjs(yjs::Handler::join(self, document?).await?),
            Route::Loro => Handler::Loro(Box::new(loro::Handler::new(self))),
        };
        let limits = &self.server.limits;
        let is_remote = self.caller.is_remote();
        let rate = NonZeroU32::new(limits.messages_per_second).unwrap_or(NonZeroU32::MIN);
        let limiter = is_remote.then(|| RateLimiter::direct(Quota::per_second(rate)));
        let period = (limits.silence / 4).clamp(MIN_HEARTBEAT_PERIOD, MAX_HEARTBEAT_PERIOD);
        let mut heartbeat = Heartbeat::start(period, traffic);
        let stopping =
            if is_remote { &self.server.stopping } else { &self.server.stopping_backend };
        // Each socket has its own token, so that sockets do not contend for the shared one.
        let mut stopping = std::pin::pin!(stopping.child_token().cancelled_owned());
        loop {
            let input = tokio::select! {
                biased;
                () = &mut stopping => return Err(Refusal::Restarting),
                () = sleep_until(handler.token_expiry()) => {
                    return Err(handler.refuse_expired_token(self).await);
                }
                input = heartbeat.next_input(incoming) => input,
            };
            if let Some(limiter) = &limiter
                && !matches!(input, Input::Beat { .. })
            {
                while limiter.check().is_err() {
                    tokio::time::sleep(Duration::from_secs(1) / rate.get()).await;
                }
            }
            match input {
                Input::Beat { silent_beats } => {
                    if is_remote && period * silent_beats >= limits.silence {
                        return Ok(());
                    }
                    self.outbox.send_frames([Frame::Ping]);
                    handler.on_heartbeat(self)?;
                }
                Input::Frame(Frame::Binary(bytes)) => handler.receive(self, bytes).await?,
                // Browsers cannot send ping frames, so the Loro protocol has them as text.
                Input::Frame(Frame::Text(text)) if text == "ping" => {
                    self.outbox.send_frames([Frame::Text("pong".into())]);
                }
                Input::Frame(Frame::Ping) => self.outbox.send_frames([Frame::Pong]),
                Input::Frame(Frame::Text(_) | Frame::Pong) => {}
                Input::Failed(SocketError::TooLarge) => {
                    return Err(Refusal::message_too_large(handler.max_message_bytes(self)));
                }
                Input::Frame(Frame::Close(..))
                | Input::Failed(SocketError::Broken(_))
                | Input::Ended => return Ok(()),
            }
        }
    }

    /// Waits until the rooms have answered everything that this socket has sent them.
    async fn wait_for_answers(&self) {
        let _ = self.in_flight.acquire_many(MAX_IN_FLIGHT_BYTES as u32).await;
    }

    /// `document` is for the log.
    async fn close(&self, outcome: Result<(), Refusal>, document: Option<&DocumentId>) {
        self.wait_for_answers().await;
        match outcome {
            Ok(()) => self.outbox.close(close::DONE, ""),
            Err(refusal) => {
                self.server.record_refusal(&refusal, document);
                self.outbox.close(refusal.close_code(), refusal);
            }
        }
        if self.outbox.has_overflowed() {
            self.server.metrics.slow_readers.inc();
        }
    }
}

impl Handler {
    async fn receive(&mut self, connection: &Connection, frame: Bytes) -> Result<(), Refusal> {
        match self {
            Self::Yjs(handler) => handler.receive(connection, frame).await,
            Self::Loro(handler) => handler.receive(connection, &frame).await,
        }
    }

    fn on_heartbeat(&mut self, connection: &Connection) -> Result<(), Refusal> {
        match self {
            Self::Yjs(_) => yjs::send_keep_alive(connection),
            Self::Loro(handler) => handler.check_join_deadline()?,
        }
        Ok(())
    }

    fn max_message_bytes(&self, connection: &Connection) -> usize {
        match self {
            Self::Yjs(_) => connection.server.limits.message_bytes,
            Self::Loro(_) => MAX_MESSAGE_SIZE,
        }
    }

    fn token_expiry(&self) -> Option<Instant> {
        match self {
            Self::Yjs(handler) => handler.token_expiry(),
            Self::Loro(handler) => handler.token_expiry(),
        }
    }

    async fn refuse_expired_token(&self, connection: &Connection) -> Refusal {
        let refusal = Refusal::Unauthorized("the token has expired".into());
        match self {
            Self::Yjs(_) => {}
            // loro-websocket 0.6 would stop for good at the refusal's own code. With this code it joins
            // again, and can bring a new token.
            Self::Loro(_) => {
                connection.wait_for_answers().await;
                connection.outbox.close(close::REJOIN, &refusal);
            }
        }
        refusal
    }
}

/// With no deadline, this never returns.
async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
