//! How much the server takes from its clients.

use std::time::Duration;

/// The server's limits. Start from the default, and set the fields that should differ.
///
/// ```
/// let mut limits = pleach_server::Limits::default();
/// limits.connections = 500;
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest update or request body: 128 MiB. A client may send a whole document as one.
    pub message_bytes: usize,
    /// The largest document, as stored: 128 MiB. It is checked as the log is compacted, so a
    /// document can end up 3% larger.
    pub document_bytes: u64,
    /// How deep containers may nest, and each value in them: 512, which is also the most.
    pub nesting: usize,
    /// How many sockets may be open: 20,000.
    pub connections: usize,
    /// How many documents one Loro socket may have open: 1,000.
    pub documents_per_connection: usize,
    /// How many messages one socket may send each second: 10,000. Past that it is read more slowly.
    pub messages_per_second: u32,
    /// How far a client may fall behind before it is disconnected: 32 MiB, besides the largest
    /// update that waits.
    pub backlog_bytes: usize,
    /// How long a socket may answer no ping and move no byte before it is closed: 50 seconds.
    pub silence: Duration,
    /// How long a document that nobody has open stays in memory: 30 seconds.
    pub idle: Duration,
    /// The least time between two commits of one document: 12 ms. Updates that come meanwhile share a
    /// commit, and one write to each client. An update after a pause does not wait.
    pub commit_interval: Duration,
}

impl Limits {
    /// The largest update, with room for y-websocket's header.
    pub(crate) fn yjs_frame_bytes(&self) -> usize {
        self.message_bytes.saturating_add(16)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_bytes: 128 << 20,
            document_bytes: 128 << 20,
            nesting: 4 * pleach::MAX_DEPTH,
            connections: 20_000,
            documents_per_connection: 1000,
            messages_per_second: 10_000,
            backlog_bytes: 32 << 20,
            silence: Duration::from_secs(50),
            idle: Duration::from_secs(30),
            commit_interval: Duration::from_millis(12),
        }
    }
}
