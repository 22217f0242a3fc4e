//! Why the server says no, as an HTTP response or a close code.

use std::fmt;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use pleach_protocol::close;
use pleach_protocol::wire::Malformed;

#[derive(Debug, Clone)]
pub(crate) enum Refusal {
    Malformed(String),
    Unauthorized(String),
    Forbidden(String),
    ReadOnly,
    Rule(String),
    /// A patch does not fit the document.
    Conflict(String),
    NotFound,
    Deleted,
    TooLarge(String),
    Unavailable(String),
    /// The fault is in one stored document.
    Unreadable,
    Restarting,
}

impl Refusal {
    /// Its label in the metrics, its close code and its HTTP status.
    fn codes(&self) -> (&'static str, u16, StatusCode) {
        match self {
            Self::Malformed(_) => ("malformed", close::MALFORMED, StatusCode::BAD_REQUEST),
            Self::Unauthorized(_) => {
                ("unauthorized", close::UNAUTHORIZED, StatusCode::UNAUTHORIZED)
            }
            Self::Forbidden(_) | Self::ReadOnly => {
                ("forbidden", close::FORBIDDEN, StatusCode::FORBIDDEN)
            }
            Self::Rule(_) => ("rule", close::FORBIDDEN, StatusCode::FORBIDDEN),
            Self::Conflict(_) => ("conflict", close::MALFORMED, StatusCode::CONFLICT),
            Self::NotFound | Self::Deleted => ("gone", close::DELETED, StatusCode::NOT_FOUND),
            Self::TooLarge(_) => ("too_large", close::TOO_LARGE, StatusCode::PAYLOAD_TOO_LARGE),
            Self::Unavailable(_) | Self::Unreadable => {
                ("unavailable", close::TRY_LATER, StatusCode::SERVICE_UNAVAILABLE)
            }
            Self::Restarting => ("restarting", close::RESTARTING, StatusCode::SERVICE_UNAVAILABLE),
        }
    }

    pub fn label(&self) -> &'static str {
        self.codes().0
    }

    pub fn close_code(&self) -> u16 {
        self.codes().1
    }

    pub fn is_final(&self) -> bool {
        close::is_final(self.close_code())
    }

    pub fn message_too_large(limit: usize) -> Self {
        Self::TooLarge(format!("a message is limited to {limit} bytes"))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Malformed(reason)
            | Self::Unauthorized(reason)
            | Self::Forbidden(reason)
            | Self::Rule(reason)
            | Self::Conflict(reason)
            | Self::TooLarge(reason)
            | Self::Unavailable(reason) => reason,
            Self::ReadOnly => "this client may only read the document",
            Self::Unreadable => "the stored document cannot be read",
            Self::NotFound => "there is no such document",
            Self::Deleted => "the document has been deleted",
            Self::Restarting => "the server is shutting down",
        })
    }
}

impl From<Malformed> for Refusal {
    fn from(fault: Malformed) -> Self {
        Self::Malformed(fault.to_string())
    }
}

/// Clients are told only the kind. The details name files and hosts, and go to the log.
impl From<pleach_storage::Error> for Refusal {
    fn from(error: pleach_storage::Error) -> Self {
        use pleach_storage::ErrorKind;
        Self::Unavailable(match error.kind() {
            ErrorKind::Deleted => return Self::Deleted,
            ErrorKind::Invalid => return Self::Malformed(error.to_string()),
            ErrorKind::Full => "the server's disk is full".into(),
            ErrorKind::Damaged | ErrorKind::NewerFormat => return Self::Unreadable,
            _ => "the server's storage is unavailable".into(),
        })
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.codes().2, Json(serde_json::json!({ "error": self.to_string() })))
            .into_response();
        if matches!(self, Self::Unauthorized(_)) {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
