//! What all of a server's tasks share.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pleach_storage::{DocumentId, Storage};
use pleach_sync::__shared::ClientState;
use tokio::sync::{Semaphore, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::auth::Check;
use crate::authors::Authors;
use crate::metrics::Metrics;
use crate::refusal::Refusal;
use crate::room::{Command, Room};
use crate::rule::Rule;
use crate::{Access, Credentials, Grant, Limits, origin};

pub(crate) struct Shared {
    pub storage: Storage,
    pub limits: Limits,
    /// With none, only pages and programs on this machine get in.
    pub check: Option<Check>,
    pub keeps_history: bool,
    pub origins: Vec<String>,
    pub rules: Vec<Rule>,
    pub metrics: Metrics,
    pub authors: Authors,
    pub sockets: Arc<Semaphore>,
    pub rooms: Mutex<HashMap<DocumentId, mpsc::UnboundedSender<Command>>>,
    pub stopping: CancellationToken,
    /// Later than `stopping`, so that the backend can hand its last edits over.
    pub stopping_backend: CancellationToken,
    pub backend: Mutex<Vec<Weak<ClientState>>>,
    pub tasks: TaskTracker,
}

impl Shared {
    /// The room lasts for as long as anyone holds this.
    pub fn room(self: &Arc<Self>, document: &DocumentId) -> mpsc::UnboundedSender<Command> {
        let mut rooms = self.rooms.lock();
        if let Some(room) = rooms.get(document).filter(|room| !room.is_closed()) {
            return room.clone();
        }
        let (room, commands) = mpsc::unbounded_channel();
        self.tasks.spawn(Room::new(self.clone(), document.clone()).run(commands));
        rooms.insert(document.clone(), room.clone());
        room
    }

    /// The grant of a request, which covers its document if it names one.
    pub async fn admit(&self, credentials: Credentials, access: Access) -> Result<Grant, Refusal> {
        if self.stopping.is_cancelled() {
            return Err(Refusal::Restarting);
        }
        let Some(check) = &self.check else {
            return origin::check(&credentials.headers, &self.origins)
                .map(|()| Grant::everything());
        };
        let document = credentials.document.clone();
        let grant = check(credentials).await.map_err(|denied| match denied.is_final {
            true => Refusal::Unauthorized(denied.reason),
            false => Refusal::Unavailable(denied.reason),
        })?;
        if grant.time_left().is_some_and(|left| left.is_zero()) {
            return Err(Refusal::Unauthorized("the token has expired".into()));
        }
        if document.is_some_and(|document| !grant.covers(document.name())) {
            return Err(Refusal::Forbidden("the token is not for this document".into()));
        }
        if grant.access < access { Err(Refusal::ReadOnly) } else { Ok(grant) }
    }

    pub fn note(&self, refusal: &Refusal, document: Option<&DocumentId>) {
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

    pub fn storage_failed(&self, error: pleach_storage::Error) -> Refusal {
        if error.kind() != pleach_storage::ErrorKind::Deleted {
            self.metrics.storage_errors.inc();
            tracing::error!(%error, "the storage failed");
        }
        error.into()
    }
}
