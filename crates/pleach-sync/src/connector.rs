//! The task that keeps a client connected to its server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach::Engine;
use tokio::sync::watch;

use crate::first_contact::FirstContact;
use crate::hub::{Hub, Wish};
use crate::link::{Ended, Link, Sends, lost};
use crate::own_changes::OwnChanges;
use crate::protocol::{LoroProtocol, Protocol, YjsProtocol};
use crate::server_copy::{self, Discard, TakeServerCopy};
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
    pub take_server_copy: TakeServerCopy,
    pub longest_wait: Duration,
}

impl Connector {
    pub async fn run(self: Arc<Self>) {
        let mut wish = self.hub.wish.subscribe();
        let mut backoff = self.backoff();
        loop {
            let wished = *wish.borrow_and_update();
            if !wished.online {
                if !wished.is_wanted {
                    self.show(wished, Connection::Offline, None);
                }
                if self.hub.progress.borrow().closed {
                    return;
                }
                let _ = wish.changed().await;
                continue;
            }
            self.hub.report_under(wished, |progress| progress.connection = Connection::Connecting);
            match self.sync(&mut backoff).await {
                Ended::Left => {}
                Ended::Refused(_, reason) => {
                    if self.show_refusal(&mut wish, wished, reason) {
                        let _ = wish.changed().await;
                    }
                }
                Ended::UpdateRefused(reason) => {
                    if self.show_refusal(&mut wish, wished, reason) {
                        self.receive_only(&mut wish, wished).await;
                    }
                }
                Ended::Lost(error) | Ended::Nonsense(error) => {
                    tracing::debug!(%error, document = %self.hub.document, "not connected");
                    self.show(wished, Connection::Offline, Some(error));
                    let delay = backoff.next().unwrap_or(self.longest_wait);
                    let _ = tokio::time::timeout(delay, wish.changed()).await;
                }
            }
        }
    }

    /// Syncs both ways. It ends with [`Ended::UpdateRefused`] only for changes that were made here.
    async fn sync(&self, backoff: &mut ExponentialBackoff) -> Ended {
        let leave = self.hub.until_offline().shared();
        let mut sends = Sends::Everything;
        loop {
            let ended = self.attempt(sends, backoff, leave.clone()).await;
            if !matches!(ended, Ended::UpdateRefused(_)) {
                return ended;
            }
            match self.hub.own_changes() {
                // The server has lost what others wrote, and it is for them to send it again.
                OwnChanges::Nothing if sends == Sends::Everything => sends = Sends::NewEdits,
                OwnChanges::Seeds => {
                    let dropped = tokio::select! {
                        dropped = self.drop_known_seeds() => dropped,
                        () = leave => return Ended::Left,
                    };
                    return match dropped {
                        Ok(true) => Ended::Left,
                        Ok(false) => ended,
                        Err(failure) => failure,
                    };
                }
                _ => return ended,
            }
        }
    }

    /// Each client that seeds makes first writes of its own, which a reader may not send.
    async fn drop_known_seeds(&self) -> Result<bool, Ended> {
        let updates = self.download().await?;
        let take = self.take_server_copy.clone();
        Ok(self.hub.blocking(move |hub| take(hub, &updates, Discard::KnownSeeds)).await?)
    }

    /// Follows the server while the status stays refused, until the user wishes anything.
    async fn receive_only(&self, wish: &mut watch::Receiver<Wish>, wished: Wish) {
        let mut backoff = self.backoff();
        loop {
            let leave = async { drop(wish.changed().await) };
            match self.attempt(Sends::Nothing, &mut backoff, leave).await {
                Ended::Left => return,
                Ended::Refused(_, reason) | Ended::UpdateRefused(reason) => {
                    if !wish.has_changed().unwrap_or(true)
                        && self.show_refusal(wish, wished, reason)
                    {
                        let _ = wish.changed().await;
                    }
                    return;
                }
                Ended::Lost(error) | Ended::Nonsense(error) => {
                    tracing::debug!(%error, document = %self.hub.document, "not receiving");
                }
            }
            let delay = backoff.next().unwrap_or(self.longest_wait);
            if tokio::time::timeout(delay, wish.changed()).await.is_ok() {
                return;
            }
        }
    }

    /// Puts the server's copy in place of ours. The links wait meanwhile, so none sends what is to go.
    pub async fn discard_unsent(&self) -> Result<()> {
        let pause = self.hub.pause_links();
        let updates = tokio::select! {
            biased;
            () = self.hub.closed() => Err(Ended::Left),
            downloaded = self.download() => downloaded,
        };
        let updates = updates.map_err(Ended::into_error)?;
        let take = self.take_server_copy.clone();
        let replace = move |hub: &Arc<Hub>| {
            // It is held here, since this goes on even if the caller stops waiting.
            let _pause = pause;
            take(hub, &updates, Discard::AllUnsent)
        };
        self.hub.blocking(replace).await?;
        self.hub.stored_through(self.hub.replica.__tally()?.any).await
    }

    async fn download(&self) -> Result<Vec<Bytes>, Ended> {
        let (socket, protocol) = self.connect().await?;
        server_copy::download(&self.hub, protocol, socket).await
    }

    async fn attempt(
        &self,
        sends: Sends,
        backoff: &mut ExponentialBackoff,
        leave: impl Future<Output = ()>,
    ) -> Ended {
        let start = Instant::now();
        let mut leave = std::pin::pin!(leave);
        let connected = tokio::select! {
            biased;
            () = &mut leave => return Ended::Left,
            connected = self.connect() => connected,
        };
        let (socket, protocol) = match connected {
            Ok(connected) => connected,
            Err(ended) => return ended,
        };
        let link = Link::new(&self.hub, protocol, false, Some(self.first_contact.clone()));
        let (ended, was_synced) = link.sending(sends).run(socket, leave).await;
        if was_synced && start.elapsed() > STEADY {
            *backoff = self.backoff();
        }
        match ended {
            // The token ran out, and the next attempt asks for another.
            Ended::Refused(Some(close::UNAUTHORIZED), reason) if was_synced => lost(reason),
            ended => ended,
        }
    }

    async fn connect(&self) -> Result<(Socket, Box<dyn Protocol>), Ended> {
        let connect = async {
            let token = match &self.tokens {
                Some(tokens) => Some(tokens().await?),
                None => None,
            };
            Ok::<_, Error>(((self.dial)(token.clone()).await?, token))
        };
        let (socket, token) = match tokio::time::timeout(CONNECT_TIMEOUT, connect).await {
            Ok(Ok(connected)) => connected,
            Ok(Err(error)) if error.kind() == ErrorKind::Refused => {
                return Err(Ended::Refused(None, error.cause().to_string()));
            }
            Ok(Err(error)) => return Err(Ended::Lost(error)),
            Err(_) => return Err(lost("the server did not answer")),
        };
        let protocol: Box<dyn Protocol> = match self.hub.document.engine() {
            Engine::Loro => Box::new(LoroProtocol::new(self.hub.document.name(), token)),
            _ => Box::new(YjsProtocol::to_server()),
        };
        Ok((socket, protocol))
    }

    fn backoff(&self) -> ExponentialBackoff {
        // Jitter adds up to as much again.
        ExponentialBuilder::new()
            .with_min_delay(Duration::from_millis(100).min(self.longest_wait / 2))
            .with_max_delay(self.longest_wait / 2)
            .with_jitter()
            .without_max_times()
            .build()
    }

    /// Says whether it was shown. If so, only a wish that is made from here on counts as a change.
    fn show_refusal(&self, wish: &mut watch::Receiver<Wish>, wished: Wish, reason: String) -> bool {
        wish.mark_unchanged();
        let error = Error::new(ErrorKind::Refused, reason.clone());
        self.show(wished, Connection::Refused(reason), Some(error))
    }

    fn show(&self, wished: Wish, connection: Connection, error: Option<Error>) -> bool {
        self.hub.report_under(wished, |progress| {
            (progress.connection, progress.connection_error) = (connection, error)
        })
    }
}
