//! The frames that a connection carries, whatever its transport is.

/// A WebSocket close frame has room for this many bytes of reason.
const MAX_REASON_BYTES: usize = 123;

#[derive(Debug, Clone, PartialEq)]
pub enum Frame {
    Binary(bytes::Bytes),
    Text(String),
    Ping,
    Pong,
    /// One of the [`close`] codes, and the reason.
    Close(u16, String),
}

impl Frame {
    /// Makes a close frame, and shortens the reason to fit.
    pub fn close(code: u16, reason: impl std::fmt::Display) -> Self {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(MAX_REASON_BYTES));
        Self::Close(code, reason)
    }

    /// Whether this frame closes the connection for any reason but a normal end or a restart.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Close(code, _) if !matches!(*code, close::DONE | close::RESTARTING))
    }
}

/// Close codes. y-websocket 3.1 and loro-websocket 0.6 stop reconnecting after a code from 4400 to
/// 4499, and retry after the others here.
pub mod close {
    pub const DONE: u16 = 1000;
    pub const RESTARTING: u16 = 1012;
    pub const TRY_LATER: u16 = 1013;
    pub const MALFORMED: u16 = 4400;
    pub const UNAUTHORIZED: u16 = 4401;
    pub const FORBIDDEN: u16 = 4403;
    pub const DELETED: u16 = 4410;
    pub const TOO_LARGE: u16 = 4413;
    pub const REJOIN: u16 = 4500;

    const POLICY_VIOLATION: u16 = 1008;

    /// Whether the same request would be refused again.
    pub fn is_final(code: u16) -> bool {
        matches!(code, POLICY_VIOLATION | 4400..4500)
    }
}
