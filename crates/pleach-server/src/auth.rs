//! The types that say who a client is, and what it may do.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::http::{HeaderMap, Method};
use futures_util::future::BoxFuture;
use pleach_storage::DocumentId;
use serde::{Deserialize, Serialize};

pub(crate) type AuthCheck =
    Arc<dyn Fn(Credentials) -> BoxFuture<'static, Result<Grant, Denied>> + Send + Sync>;

/// What a client may do with a document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Access {
    /// Read and follow it, and share presence.
    Read,
    /// Also edit and delete it.
    Write,
}

/// Some documents, what may be done with them, and until when. A name stands for the documents of
/// both engines.
///
/// ```
/// use pleach_server::{Access, Grant};
///
/// let grant = Grant::new(Access::Read).document("changes").prefix("team-7/");
/// assert!(grant.covers("team-7/plan") && !grant.covers("team-8/plan"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Grant {
    pub(crate) access: Access,
    pub(crate) documents: Vec<String>,
    pub(crate) prefixes: Vec<String>,
    pub(crate) expiry: Option<SystemTime>,
    pub(crate) subject: Option<Arc<str>>,
}

impl Grant {
    /// A grant that covers no document yet, and never expires.
    pub fn new(access: Access) -> Self {
        Self { access, documents: Vec::new(), prefixes: Vec::new(), expiry: None, subject: None }
    }

    /// Also covers the document of exactly this name.
    pub fn document(mut self, name: impl Into<String>) -> Self {
        self.documents.push(name.into());
        self
    }

    /// Also covers every document whose name starts with `prefix`. An empty one covers all.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefixes.push(prefix.into());
        self
    }

    /// Ends at `time`, and any connection with it.
    pub fn expires_at(mut self, time: SystemTime) -> Self {
        self.expiry = Some(time);
        self
    }

    /// Ends this long from now, or in a hundred years if that is sooner.
    pub fn expires_in(self, time_to_live: Duration) -> Self {
        let hundred_years = Duration::from_hours(100 * 365 * 24);
        self.expires_at(SystemTime::now() + time_to_live.min(hundred_years))
    }

    /// Says who it is for, which [rules](crate::Proposal::subject) can see.
    pub fn subject(mut self, subject: impl Into<String>) -> Self {
        self.subject = Some(subject.into().into());
        self
    }

    /// Whether it covers the document of this name.
    pub fn covers(&self, name: &str) -> bool {
        self.documents.iter().any(|document| document == name)
            || self.prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    pub(crate) fn everything() -> Self {
        Self::new(Access::Write).prefix("")
    }

    pub(crate) fn time_left(&self) -> Option<Duration> {
        self.expiry.map(|expiry| expiry.duration_since(SystemTime::now()).unwrap_or_default())
    }
}

/// What a request shows, for [a check of your own](crate::ServerBuilder::authorize). It is also
/// an axum extractor, for routes of your own.
#[derive(Clone)]
pub struct Credentials {
    pub(crate) token: Option<String>,
    pub(crate) method: Method,
    pub(crate) headers: Arc<HeaderMap>,
    pub(crate) document: Option<DocumentId>,
}

impl Credentials {
    /// From Loro's join payload, `?token=` or a bearer header, in that order.
    pub fn token(&self) -> Option<&str> {
        self.token.as_deref()
    }

    /// The method of the HTTP request, by which a check can keep `DELETE` from some writers.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The headers of the HTTP request. If you trust a cookie, check `Origin` too.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// The document that is wanted, or `None` for the list of documents.
    pub fn document(&self) -> Option<&DocumentId> {
        self.document.as_ref()
    }
}

/// The token and the headers are left out.
impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("document", &self.document).finish_non_exhaustive()
    }
}

/// Why a check gave no grant. The client is told.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", pleach::__private::printable(.reason))]
pub struct Denied {
    pub(crate) reason: String,
    pub(crate) is_final: bool,
}

impl Denied {
    /// The credentials are no good, so the client should not try them again.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), is_final: true }
    }

    /// They could not be checked just now, so the client should try again.
    pub fn for_now(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), is_final: false }
    }
}
