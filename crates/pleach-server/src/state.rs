//! What all of a server's tasks share.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pleach_protocol::EngineKind;
use pleach_storage::{DocumentId, Storage};
use pleach_sync::__shared::ClientState;
use tokio::sync::{Semaphore, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::auth::AuthCheck;
use crate::authors::Authors;
use crate::metrics::Metrics;
use crate::refusal::Refusal;
use crate::room::{Command, Room};
use crate::rule::Rule;
use crate::{Access, Credentials, Grant, Limits, origin};

pub(crate) struct ServerState {
    pub storage: Storage,
    pub limits: Limits,
    /// With no check, only pages and programs on this machine are let in.
    pub auth_check: Option<AuthCheck>,
    pub keeps_history: bool,
    pub origins: Vec<String>,
    pub rules: Vec<Rule>,
    pub metrics: Metrics,
    pub authors: Authors,
    /// It has a permit for each socket that may still be opened.
    pub sockets: Arc<Semaphore>,
    pub rooms: Mutex<HashMap<DocumentId, mpsc::UnboundedSender<Command>>>,
    pub stopping: CancellationToken,
    /// It is cancelled after `stopping`, so that the backend's clients can save their last edits.
    pub stopping_backend: CancellationToken,
    pub backend_clients: Mutex<Vec<Weak<ClientState>>>,
    pub tasks: TaskTracker,
}

impl ServerState {
    /// The room of `document`, which is started if need be. It lasts as long as anyone holds the result.
    pub fn room(
        self: &Arc<Self>,
        document: &DocumentId,
        engine: EngineKind,
    ) -> mpsc::UnboundedSender<Command> {
        let mut rooms = self.rooms.lock();
        if let Some(room) = rooms.get(document)
            && !room.is_closed()
        {
            return room.clone();
        }
        let (room, commands) = mpsc::unbounded_channel();
        self.tasks.spawn(Room::new(self.clone(), document.clone(), engine).run(commands));
        rooms.insert(document.clone(), room.clone());
        room
    }

    /// The grant of a request, which covers its document if it names one.
    pub async fn authorize(
        &self,
        credentials: Credentials,
        access: Access,
    ) -> Result<Grant, Refusal> {
        if self.stopping.is_cancelled() {
            return Err(Refusal::Restarting);
        }
        let Some(check) = &self.auth_check else {
            origin::check(&credentials.headers, &self.origins)?;
            return Ok(Grant::everything());
        };
        let document = credentials.document.clone();
        let grant = match check(credentials).await {
            Ok(grant) => grant,
            Err(denied) if denied.is_final => return Err(Refusal::Unauthorized(denied.reason)),
            Err(denied) => return Err(Refusal::Unavailable(denied.reason)),
        };
        if grant.time_left().is_some_and(|left| left.is_zero()) {
            return Err(Refusal::Unauthorized("the token has expired".into()));
        }
        if document.is_some_and(|document| !grant.covers(document.name())) {
            return Err(Refusal::Forbidden("the token is not for this document".into()));
        }
        if grant.access < access {
            return Err(Refusal::ReadOnly);
        }
        Ok(grant)
    }

    /// Counts a refusal in the metrics, and logs it.
    pub fn record_refusal(&self, refusal: &Refusal, document: Option<&DocumentId>) {
        self.metrics.refusals.get_or_create(&[("reason", refusal.label())]).inc();
        let document = document.map(DocumentId::name);
        let reason = refusal.to_string();
        match refusal {
            Refusal::Restarting | Refusal::Unavailable(_) | Refusal::NotFound => {
                tracing::debug!(?document, ?reason, "refused")
            }
            _ => tracing::info!(?document, ?reason, "refused"),
        }
    }

    /// Counts and logs a failure of the storage, and returns what to tell the client.
    pub fn storage_failed(&self, error: pleach_storage::Error) -> Refusal {
        if error.kind() != pleach_storage::ErrorKind::Deleted {
            self.metrics.storage_errors.inc();
            tracing::error!(%error, "the storage failed");
        }
        error.into()
    }
}
