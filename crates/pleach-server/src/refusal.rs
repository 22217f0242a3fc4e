//! The reasons for which the server refuses something, and the HTTP status and close code of each.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use pleach_protocol::close;
use pleach_protocol::wire::Malformed;

/// A refusal is sent to a client, so it holds only text that a client may see, and no source.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    Unauthorized(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("this client may only read the document")]
    ReadOnly,
    #[error("{0}")]
    Rule(String),
    /// A patch or an update does not fit the document.
    #[error("{0}")]
    Conflict(String),
    #[error("there is no such document")]
    NotFound,
    #[error("the document has been deleted")]
    Deleted,
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Unavailable(String),
    /// The fault is in one stored document.
    #[error("the stored document cannot be read")]
    Unreadable,
    #[error("the server is shutting down")]
    Restarting,
}

impl Refusal {
    pub fn message_too_large(limit: usize) -> Self {
        Self::TooLarge(format!("a message is limited to {limit} bytes"))
    }

    pub fn document_unavailable() -> Self {
        Self::Unavailable("the document is unavailable".into())
    }

    /// The label under which the metrics count it.
    pub fn label(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::Unauthorized(_) => "unauthorized",
            Self::Forbidden(_) | Self::ReadOnly => "forbidden",
            Self::Rule(_) => "rule",
            Self::Conflict(_) => "conflict",
            Self::NotFound | Self::Deleted => "gone",
            Self::TooLarge(_) => "too_large",
            Self::Unavailable(_) | Self::Unreadable => "unavailable",
            Self::Restarting => "restarting",
        }
    }

    pub fn close_code(&self) -> u16 {
        match self {
            Self::Malformed(_) | Self::Conflict(_) => close::MALFORMED,
            Self::Unauthorized(_) => close::UNAUTHORIZED,
            Self::Forbidden(_) | Self::ReadOnly | Self::Rule(_) => close::FORBIDDEN,
            Self::NotFound | Self::Deleted => close::DELETED,
            Self::TooLarge(_) => close::TOO_LARGE,
            Self::Unavailable(_) | Self::Unreadable => close::TRY_LATER,
            Self::Restarting => close::RESTARTING,
        }
    }

    fn http_status(&self) -> StatusCode {
        match self {
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
            Self::Unauthorized(_) => StatusCode::UNAUTHORIZED,
            Self::Forbidden(_) | Self::ReadOnly | Self::Rule(_) => StatusCode::FORBIDDEN,
            Self::Conflict(_) => StatusCode::CONFLICT,
            Self::NotFound | Self::Deleted => StatusCode::NOT_FOUND,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Unavailable(_) | Self::Unreadable | Self::Restarting => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        }
    }

    /// Whether the same request would be refused again.
    pub fn is_final(&self) -> bool {
        close::is_final(self.close_code())
    }
}

impl From<Malformed> for Refusal {
    fn from(error: Malformed) -> Self {
        Self::Malformed(error.to_string())
    }
}

/// Clients are told only the kind. The details name files and hosts, and go to the log.
impl From<pleach_storage::Error> for Refusal {
    fn from(error: pleach_storage::Error) -> Self {
        use pleach_storage::ErrorKind;
        match error.kind() {
            ErrorKind::Deleted => Self::Deleted,
            ErrorKind::Invalid => Self::Malformed(error.to_string()),
            ErrorKind::Full => Self::Unavailable("the server's disk is full".into()),
            ErrorKind::Damaged | ErrorKind::NewerFormat => Self::Unreadable,
            _ => Self::Unavailable("the server's storage is unavailable".into()),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = Json(serde_json::json!({ "error": self.to_string() }));
        let mut response = (self.http_status(), body).into_response();
        if matches!(self, Self::Unauthorized(_)) {
            let scheme = HeaderValue::from_static("Bearer");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, scheme);
        }
        response
    }
}
