//! The task that keeps a client connected to its server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::future::BoxFuture;
use pleach::Engine;

use crate::first_contact::FirstContact;
use crate::hub::{Hub, Wish};
use crate::link::{Ended, Link};
use crate::protocol::{LoroProtocol, Protocol, YjsProtocol};
use crate::socket::{Socket, close};
use crate::status::Connection;
use crate::{Error, ErrorKind, Result};

/// Opens a connection, given the token if there is one.
pub type Dial = Arc<dyn Fn(Option<String>) -> BoxFuture<'static, Result<Socket>> + Send + Sync>;
pub(crate) type Tokens = Arc<dyn Fn() -> BoxFuture<'static, Result<String>> + Send + Sync>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection that is dropped sooner than this does not reset the backoff.
const STEADY: Duration = Duration::from_secs(2);

pub(crate) struct Connector {
    pub hub: Arc<Hub>,
    pub dial: Dial,
    pub tokens: Option<Tokens>,
    pub first_contact: FirstContact,
    pub longest_wait: Duration,
}

impl Connector {
    pub async fn run(self) {
        // Jitter adds up to as much again.
        let delays = ExponentialBuilder::new()
            .with_min_delay(Duration::from_millis(100).min(self.longest_wait / 2))
            .with_max_delay(self.longest_wait / 2)
            .with_jitter()
            .without_max_times();
        let (mut backoff, mut wish) = (delays.build(), self.hub.wish.subscribe());
        loop {
            let wished = *wish.borrow_and_update();
            if !wished.online {
                self.show(wished, Connection::Offline, None);
                if self.hub.progress.borrow().closed {
                    return;
                }
                let _ = wish.changed().await;
                continue;
            }
            self.hub.report_under(wished, |progress| progress.connection = Connection::Connecting);
            let (start, (ended, was_synced)) = (Instant::now(), self.attempt().await);
            if was_synced && start.elapsed() > STEADY {
                backoff = delays.build();
            }
            let error = match ended {
                Ended::Left => continue,
                // The token ran out, and the next attempt asks for another.
                Ended::Refused(Some(close::UNAUTHORIZED), reason) if was_synced => {
                    Error::new(ErrorKind::Connection, reason)
                }
                Ended::Refused(_, reason) => {
                    wish.mark_unchanged();
                    let error = Error::new(ErrorKind::Refused, reason.clone());
                    if self.show(wished, Connection::Refused(reason), Some(error)) {
                        let _ = wish.changed().await;
                    }
                    continue;
                }
                Ended::Lost(error) | Ended::Nonsense(error) => error,
            };
            tracing::debug!(%error, document = %self.hub.document, "not connected");
            self.show(wished, Connection::Offline, Some(error));
            let _ =
                tokio::time::timeout(backoff.next().unwrap_or(self.longest_wait), wish.changed())
                    .await;
        }
    }

    async fn attempt(&self) -> (Ended, bool) {
        let connect = async {
            let token = match &self.tokens {
                Some(tokens) => Some(tokens().await?),
                None => None,
            };
            Ok::<_, Error>(((self.dial)(token.clone()).await?, token))
        };
        let mut leave = std::pin::pin!(self.hub.until_offline());
        let connected = tokio::select! {
            connected = tokio::time::timeout(CONNECT_TIMEOUT, connect) => connected,
            () = &mut leave => return (Ended::Left, false),
        };
        let (socket, token) = match connected
            .unwrap_or_else(|_| Err(Error::new(ErrorKind::Connection, "the server did not answer")))
        {
            Ok(connected) => connected,
            Err(error) if error.kind() == ErrorKind::Refused => {
                return (Ended::Refused(None, error.cause().to_string()), false);
            }
            Err(error) => return (Ended::Lost(error), false),
        };
        let protocol: Box<dyn Protocol> = match self.hub.document.engine() {
            Engine::Loro => Box::new(LoroProtocol::new(self.hub.document.name(), token)),
            _ => Box::new(YjsProtocol::new(true)),
        };
        Link::new(&self.hub, protocol, false, Some(self.first_contact.clone()))
            .run(socket, leave)
            .await
    }

    fn show(&self, wished: Wish, connection: Connection, error: Option<Error>) -> bool {
        self.hub.report_under(wished, |progress| {
            (progress.connection, progress.connection_error) = (connection, error)
        })
    }
}
