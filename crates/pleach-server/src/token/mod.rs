//! Signed tokens: JWTs with HS256, so that a backend in any language can make them.

mod claims;
mod jws;

use std::fmt;
use std::path::Path;

use crate::{Denied, Error, ErrorKind, Grant, Result};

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
pub struct Secret {
    key: Vec<u8>,
    audiences: Vec<String>,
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
        Ok(Self { key: secret, audiences: Vec::new() })
    }

    /// The contents of a file, without a byte-order mark or white space at either end.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let invalid = |cause: &dyn fmt::Display| {
            Error::new(ErrorKind::Invalid, format!("{}: {cause}", path.as_ref().display()))
        };
        let bytes = std::fs::read(&path).map_err(|error| invalid(&error))?;
        let without_mark = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        Self::new(without_mark.trim_ascii()).map_err(|error| invalid(&error))
    }

    /// Accepts tokens whose `aud` claim has `name`, and puts it in those that it signs. Call it once
    /// for each audience. A token for any other audience is refused, and one with no `aud` is not.
    ///
    /// ```
    /// use pleach_server::{Access, Grant, Secret};
    /// use std::time::Duration;
    ///
    /// let secret = Secret::new("read this from a file that nobody else can")?;
    /// let sync = secret.clone().audience("sync");
    /// let token = sync.sign(&Grant::new(Access::Read).expires_in(Duration::from_secs(600)))?;
    /// assert!(sync.verify(&token).is_ok());
    /// assert!(secret.audience("billing").verify(&token).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn audience(mut self, name: impl Into<String>) -> Self {
        self.audiences.push(name.into());
        self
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
        Ok(jws::sign(&self.key, &claims::from_grant(grant, expiry, &self.audiences)))
    }

    /// The grant in a token that was signed with this secret, is in date, and is not for some other
    /// [audience](Self::audience).
    pub fn verify(&self, token: &str) -> Result<Grant, Denied> {
        // Only the holder of a well-signed token is told what else is wrong with it.
        let claims =
            jws::verify(&self.key, token).ok_or_else(|| Denied::new("the token is not valid"))?;
        claims::to_grant(&claims, &self.audiences)
    }
}

/// The secret is left out.
impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret").finish_non_exhaustive()
    }
}
