//! The task that keeps a client connected to its server, and decides what to do after a refusal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pleach_protocol::client::{self, Protocol};
use pleach_protocol::close;
use tokio::sync::watch;

use crate::first_contact::FirstContact;
use crate::link::{self, Link, LinkEnd, Outcome, Sends};
use crate::own_changes::OwnChanges;
use crate::server_copy::{Discard, TakeServerCopy};
use crate::state::{ClientState, Intent};
use crate::status::Connection;
use crate::transport::{Backoff, Dial, Socket};
use crate::{Error, ErrorKind, Result};

pub(crate) type FetchToken = Arc<dyn Fn() -> BoxFuture<'static, Result<String>> + Send + Sync>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection that is dropped sooner than this does not reset the backoff.
const STABLE_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct Connector {
    pub state: Arc<ClientState>,
    pub dial: Dial,
    pub fetch_token: Option<FetchToken>,
    pub first_contact: FirstContact,
    pub take_server_copy: TakeServerCopy,
    pub max_backoff: Duration,
}

/// A new connection, on which nothing has been sent.
struct Connected {
    socket: Socket,
    protocol: Box<dyn Protocol>,
}

impl Connector {
    /// Runs until the client is closed.
    pub async fn run(self: Arc<Self>) {
        let status = &self.state.status;
        let mut intents = status.watch_intent();
        let mut backoff = Backoff::new(self.max_backoff);
        loop {
            let intent = *intents.borrow_and_update();
            if !intent.is_online() {
                if !intent.wants_online {
                    self.report(intent, Connection::Offline, None);
                }
                if status.progress().closed {
                    return;
                }
                let _ = intents.changed().await;
                continue;
            }
            status
                .report_if_current(intent, |progress| progress.connection = Connection::Connecting);
            match self.sync(&mut backoff).await {
                LinkEnd::Stopped => {}
                LinkEnd::Refused { reason, .. } => {
                    if self.report_refusal(&mut intents, intent, reason) {
                        let _ = intents.changed().await;
                    }
                }
                LinkEnd::UpdateRefused(reason) => {
                    if self.report_refusal(&mut intents, intent, reason) {
                        self.receive_only(&mut intents, intent).await;
                    }
                }
                LinkEnd::Lost(error) | LinkEnd::InvalidData(error) => {
                    tracing::debug!(%error, document = %self.state.document, "not connected");
                    self.report(intent, Connection::Offline, Some(error));
                    let delay = backoff.next_delay();
                    let _ = tokio::time::timeout(delay, intents.changed()).await;
                }
            }
        }
    }

    /// Syncs both ways. It ends with [`LinkEnd::UpdateRefused`] only for changes that were made here.
    async fn sync(&self, backoff: &mut Backoff) -> LinkEnd {
        let stop = self.state.until_offline().shared();
        let mut sends = Sends::Everything;
        loop {
            let end = self.run_link(sends, backoff, stop.clone()).await;
            if !matches!(end, LinkEnd::UpdateRefused(_)) {
                return end;
            }
            match self.state.own_changes() {
                // The server has lost what others wrote, and it is for them to send it again.
                OwnChanges::Nothing if sends == Sends::Everything => sends = Sends::NewEdits,
                OwnChanges::Seeds => {
                    let has_discarded = tokio::select! {
                        has_discarded = self.discard_known_seeds() => has_discarded,
                        () = stop => return LinkEnd::Stopped,
                    };
                    return match has_discarded {
                        Ok(true) => LinkEnd::Stopped,
                        Ok(false) => end,
                        Err(failure) => failure,
                    };
                }
                OwnChanges::Nothing | OwnChanges::Edits => return end,
            }
        }
    }

    /// Each client that seeds makes first writes of its own, which a client that may only read cannot
    /// send. This drops them if the server has the same content, and returns whether it did.
    async fn discard_known_seeds(&self) -> Result<bool, LinkEnd> {
        let updates = self.download().await?;
        let take = self.take_server_copy.clone();
        Ok(self.state.blocking(move |state| take(state, &updates, Discard::KnownSeeds)).await?)
    }

    /// Follows the server while the status stays refused, until the intent is next set.
    async fn receive_only(&self, intents: &mut watch::Receiver<Intent>, intent: Intent) {
        let mut backoff = Backoff::new(self.max_backoff);
        loop {
            let stop = async {
                let _ = intents.changed().await;
            };
            match self.run_link(Sends::Nothing, &mut backoff, stop).await {
                LinkEnd::Stopped => return,
                LinkEnd::Refused { reason, .. } | LinkEnd::UpdateRefused(reason) => {
                    let has_new_intent = intents.has_changed().unwrap_or(true);
                    if !has_new_intent && self.report_refusal(intents, intent, reason) {
                        let _ = intents.changed().await;
                    }
                    return;
                }
                LinkEnd::Lost(error) | LinkEnd::InvalidData(error) => {
                    tracing::debug!(%error, document = %self.state.document, "not receiving");
                }
            }
            let delay = backoff.next_delay();
            if tokio::time::timeout(delay, intents.changed()).await.is_ok() {
                return;
            }
        }
    }

    /// Puts the server's copy in place of ours. The links are paused meanwhile, so that none of them
    /// sends what is about to be discarded.
    pub async fn discard_unsent(&self) -> Result<()> {
        let pause = self.state.status.pause_links();
        let downloaded = tokio::select! {
            biased;
            () = self.state.closed() => Err(LinkEnd::Stopped),
            downloaded = self.download() => downloaded,
        };
        let updates = downloaded.map_err(LinkEnd::into_error)?;
        let take = self.take_server_copy.clone();
        let replace = move |state: &ClientState| {
            // The pause is moved here, because this work goes on even if the caller stops waiting.
            let _pause = pause;
            take(state, &updates, Discard::AllUnsent)
        };
        self.state.blocking(replace).await?;
        let latest = self.state.replica.__tally()?.any;
        self.state.stored_through(latest).await
    }

    async fn download(&self) -> Result<Vec<Bytes>, LinkEnd> {
        let Connected { socket, protocol } = self.connect().await?;
        link::download(self.state.engine, protocol, socket, self.state.heartbeat_period).await
    }

    /// Connects once, and runs the link to its end.
    async fn run_link(
        &self,
        sends: Sends,
        backoff: &mut Backoff,
        stop: impl Future<Output = ()>,
    ) -> LinkEnd {
        let start = Instant::now();
        let mut stop = std::pin::pin!(stop);
        let connected = tokio::select! {
            biased;
            () = &mut stop => return LinkEnd::Stopped,
            connected = self.connect() => connected,
        };
        let Connected { socket, protocol } = match connected {
            Ok(connected) => connected,
            Err(end) => return end,
        };
        let link = Link::to_server(&self.state, protocol, sends, self.first_contact.clone());
        let Outcome { end, was_synced } = link.run(socket, stop).await;
        if was_synced && start.elapsed() > STABLE_AFTER {
            backoff.reset();
        }
        match end {
            // The token has expired, and the next attempt fetches another.
            LinkEnd::Refused { code: Some(close::UNAUTHORIZED), reason } if was_synced => {
                LinkEnd::lost(reason)
            }
            end => end,
        }
    }

    async fn connect(&self) -> Result<Connected, LinkEnd> {
        let Ok(dialled) = tokio::time::timeout(CONNECT_TIMEOUT, self.fetch_token_and_dial()).await
        else {
            return Err(LinkEnd::lost("the server did not answer"));
        };
        dialled.map_err(|error| match error.kind() {
            ErrorKind::Refused => {
                LinkEnd::Refused { code: None, reason: error.cause().to_string() }
            }
            _ => LinkEnd::Lost(error),
        })
    }

    async fn fetch_token_and_dial(&self) -> Result<Connected> {
        let token = match &self.fetch_token {
            Some(fetch) => Some(fetch().await?),
            None => None,
        };
        let socket = (self.dial)(token.clone()).await?;
        let protocol = client::to_server(self.state.engine, self.state.document.name(), token);
        Ok(Connected { socket, protocol })
    }

    /// Returns whether the refusal was reported. If it was, `intents` sees only later changes.
    fn report_refusal(
        &self,
        intents: &mut watch::Receiver<Intent>,
        intent: Intent,
        reason: String,
    ) -> bool {
        intents.mark_unchanged();
        let error = Error::new(ErrorKind::Refused, reason.clone());
        self.report(intent, Connection::Refused(reason), Some(error))
    }

    fn report(&self, intent: Intent, connection: Connection, error: Option<Error>) -> bool {
        self.state.status.report_if_current(intent, |progress| {
            progress.connection = connection;
            progress.connection_error = error;
        })
    }
}
