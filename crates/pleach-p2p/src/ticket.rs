//! What one peer gives another to let it in.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_DNSSEC;
use pleach::Engine;
use pleach_sync::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::address_book::Contact;

/// The digit is the format's version.
const PREFIX: &str = "pleach1";
const CHECK_LEN: usize = 2;

/// A swarm's secret, and the way to some of its peers. Whoever has it can read and write the
/// document, so pass it on as you would a password.
///
/// As text it is one word, to copy and paste. White space inside it is ignored.
#[derive(Clone, PartialEq, Eq)]
pub struct Ticket(pub(crate) Contents);

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub engine: String,
    pub name: String,
    pub secret: [u8; 32],
    pub peers: Vec<Contact>,
}

impl Ticket {
    /// The engine that the swarm's document uses, for opening a client to join it with.
    pub fn engine(&self) -> Engine {
        self.0.engine.parse().unwrap_or(Engine::Yjs)
    }

    /// The name of that document.
    pub fn name(&self) -> &str {
        &self.0.name
    }
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = postcard::to_allocvec(&self.0).map_err(|_| fmt::Error)?;
        let check = blake3::hash(&bytes);
        bytes.extend_from_slice(&check.as_bytes()[..CHECK_LEN]);
        write!(f, "{PREFIX}{}", BASE32_DNSSEC.encode(&bytes))
    }
}

impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid =
            |cause: &str| Error::new(ErrorKind::Invalid, format!("this is not a ticket: {cause}"));
        let word = text.split_whitespace().collect::<String>().to_ascii_lowercase();
        let Some(encoded) = word.strip_prefix(PREFIX) else {
            return Err(invalid(if word.starts_with("pleach") {
                "it is from a later version"
            } else {
                "one starts with `pleach1`"
            }));
        };
        let decode = || {
            let bytes = BASE32_DNSSEC.decode(encoded.as_bytes()).ok()?;
            let (body, check) = bytes.split_last_chunk::<CHECK_LEN>()?;
            blake3::hash(body)
                .as_bytes()
                .starts_with(check)
                .then(|| postcard::from_bytes::<Contents>(body).ok())?
        };
        let contents = decode().ok_or_else(|| invalid("part of it is missing or mistyped"))?;
        contents
            .engine
            .parse::<Engine>()
            .map_err(|_| invalid("it is for an engine that this version lacks"))?;
        Ok(Self(contents))
    }
}

/// The secret is left out.
impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("engine", &self.0.engine)
            .field("name", &self.0.name)
            .finish_non_exhaustive()
    }
}
