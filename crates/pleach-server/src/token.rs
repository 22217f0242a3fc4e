//! Signed tokens: JWTs with HS256, so that a backend in any language can make them.

use std::fmt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use jsonwebtoken::errors::ErrorKind as Fault;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};

use crate::{Access, Denied, Error, ErrorKind, Grant, Result};

/// The key that tokens are signed with.
///
/// ```
/// use pleach_server::{Access, Grant, Secret};
/// use std::time::Duration;
///
/// let secret = Secret::new("read this from a file that nobody else can")?;
/// let token = secret.sign(&Grant::new(Access::Write).document("plan").expires_in(Duration::from_secs(600)))?;
/// assert!(secret.verify(&token)?.covers("plan"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Secret(Vec<u8>);

#[derive(Serialize, Deserialize)]
struct Claims {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    docs: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    prefixes: Vec<String>,
    access: Access,
    exp: serde_json::Number,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sub: Option<String>,
}

impl Secret {
    /// The fewest bytes in a secret. Anyone with a token can try guesses at leisure.
    pub const MIN_LEN: usize = 16;

    /// # Errors
    ///
    /// If it is shorter than [`MIN_LEN`](Self::MIN_LEN).
    pub fn new(secret: impl Into<Vec<u8>>) -> Result<Self> {
        let secret = secret.into();
        if secret.len() < Self::MIN_LEN {
            let cause = format!(
                "a secret needs at least {} bytes, and this has {}",
                Self::MIN_LEN,
                secret.len()
            );
            return Err(Error::new(ErrorKind::Invalid, cause));
        }
        Ok(Self(secret))
    }

    /// The contents of a file, without a byte-order mark or white space at either end.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let about = |cause: &dyn fmt::Display| {
            Error::new(ErrorKind::Invalid, format!("{}: {cause}", path.as_ref().display()))
        };
        let bytes = std::fs::read(&path).map_err(|error| about(&error))?;
        Self::new(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii())
            .map_err(|error| about(&error))
    }

    /// A token for `grant`. Its expiry is rounded up to a second.
    ///
    /// # Errors
    ///
    /// If the grant never expires, since a token cannot be taken back.
    pub fn sign(&self, grant: &Grant) -> Result<String> {
        let expiry = grant
            .expiry
            .ok_or_else(|| Error::new(ErrorKind::Invalid, "a token needs an expiry"))?;
        let since = expiry.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let claims = Claims {
            docs: grant.documents.clone(),
            prefixes: grant.prefixes.clone(),
            access: grant.access,
            exp: (since.as_secs() + u64::from(since.subsec_nanos() > 0)).into(),
            sub: grant.subject.as_deref().map(String::from),
        };
        EncodingKey::from_secret(&self.0)
            .and_then(|key| jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key))
            .map_err(|error| Error::new(ErrorKind::Invalid, error))
    }

    /// The grant in a token that was signed with this secret and has not expired.
    pub fn verify(&self, token: &str) -> Result<Grant, Denied> {
        let mut validation = Validation::new(Algorithm::HS256);
        (validation.leeway, validation.validate_nbf) = (0, true);
        let decoded = DecodingKey::from_secret(&self.0)
            .and_then(|key| jsonwebtoken::decode::<Claims>(token, &key, &validation));
        let expired = || Denied::new("the token has expired");
        let Claims { docs, prefixes, access, exp, sub } = match decoded {
            Ok(token) => token.claims,
            Err(error) if matches!(error.kind(), Fault::ExpiredSignature) => return Err(expired()),
            Err(_) => return Err(Denied::new("the token is not valid")),
        };
        // Far enough off, and within what every clock can count to.
        let seconds = exp.as_f64().unwrap_or(0.0).clamp(0.0, 1e10);
        let expiry = SystemTime::UNIX_EPOCH + Duration::from_secs_f64(seconds);
        if expiry <= SystemTime::now() {
            return Err(expired());
        }
        Ok(Grant {
            access,
            documents: docs,
            prefixes,
            expiry: Some(expiry),
            subject: sub.map(Into::into),
        })
    }
}

/// The secret is left out.
impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret").finish_non_exhaustive()
    }
}
