//! What a client reports of its connection, and of how much it has stored and saved.

use std::fmt;

use crate::Error;

/// A client's state at one moment, from [`Client::status`](crate::Client::status).
#[derive(Clone, PartialEq)]
pub struct Status {
    pub(crate) progress: Progress,
    /// The number of the store's latest own update.
    pub(crate) latest_own: u64,
}

/// Whether a client is in touch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Connection {
    /// It has been told to stay offline, has nobody to talk to, or is waiting to try again.
    #[default]
    Offline,
    /// It is connecting, or catching up.
    Connecting,
    /// It has all that the other side had when they met, and changes now flow both ways.
    Synced,
    /// The server said no, for this reason. The client keeps its copy, goes on storing edits, and
    /// goes on receiving if it may read. It tries again on
    /// [`Client::set_online`](crate::Client::set_online), or when it is next opened.
    /// [`Client::discard_unsent`](crate::Client::discard_unsent) gives up what was refused.
    Refused(String),
}

/// What a client's tasks have done so far. Updates are named by the numbers that the store gives them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Progress {
    /// The connection to the server. With no server, it says whether the client is looking for peers.
    pub connection: Connection,
    pub has_server: bool,
    /// The server is in this process, and its disk is the client's only one.
    pub is_backend: bool,
    pub peers: usize,
    /// The latest update on this machine's disk. It is `None` with no storage.
    pub stored: Option<u64>,
    /// The latest update on the other side's disk. It is `None` until the first confirmation.
    pub saved: Option<u64>,
    /// The updates before this one that had not been saved were discarded.
    pub discarded_before: u64,
    pub storage_error: Option<Error>,
    pub connection_error: Option<Error>,
    pub closed: bool,
}

impl Status {
    /// Whether it is in touch with its server, or if it has none, with any peer.
    pub fn connection(&self) -> &Connection {
        self.progress.connection()
    }

    /// Whether every edit made here is on this machine's disk. With no storage, none is.
    pub fn is_stored(&self) -> bool {
        self.progress.stored >= Some(self.latest_own)
    }

    /// Whether the server has said that every edit made here is on its disk. With no server, it is
    /// whether a peer has. After a restart it is false until they have been in touch.
    ///
    /// The reference y-websocket server never confirms an update. Loro's reference server acknowledges
    /// an update before it stores it, so this promises nothing there.
    pub fn is_saved(&self) -> bool {
        self.progress.saved >= Some(self.latest_own)
    }

    /// How many peers it is synced with directly.
    pub fn peer_count(&self) -> usize {
        self.progress.peers
    }

    /// Why edits are not reaching this machine's disk. They are kept in memory and tried again.
    pub fn storage_error(&self) -> Option<&Error> {
        self.progress.storage_error.as_ref()
    }

    /// Why the last attempt to reach the server failed, until one succeeds.
    pub fn connection_error(&self) -> Option<&Error> {
        self.progress.connection_error.as_ref()
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Status")
            .field("connection", self.connection())
            .field("is_stored", &self.is_stored())
            .field("is_saved", &self.is_saved())
            .field("peer_count", &self.peer_count())
            .field("storage_error", &self.storage_error())
            .field("connection_error", &self.connection_error())
            .finish()
    }
}

impl Progress {
    pub fn connection(&self) -> &Connection {
        if self.peers > 0 && !self.has_server { &Connection::Synced } else { &self.connection }
    }

    /// Whether the updates up to number `latest` are on disk, or there is no storage to wait for.
    pub fn is_done_storing(&self, latest: u64) -> bool {
        self.stored.is_none_or(|stored| stored >= latest)
    }
}
