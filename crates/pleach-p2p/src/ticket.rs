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
const CHECKSUM_LEN: usize = 2;

/// A swarm's secret, and the way to some of its peers. Whoever has it can read and write the
/// document, so pass it on as you would a password.
///
/// As text it is one word, to copy and paste. White space inside it is ignored.
#[derive(Clone, PartialEq, Eq)]
pub struct Ticket {
    pub(crate) engine: Engine,
    pub(crate) name: String,
    pub(crate) secret: [u8; 32],
    pub(crate) peers: Vec<Contact>,
}

/// A ticket as postcard encodes it. The engine is a name, so that an unknown one gets its own error.
#[derive(Serialize, Deserialize)]
struct Encoded {
    engine: String,
    name: String,
    secret: [u8; 32],
    peers: Vec<Contact>,
}

impl Ticket {
    /// The engine that the swarm's document uses, for opening a client to join it with.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The name of that document.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { engine, name, secret, peers } = self.clone();
        let encoded = Encoded { engine: engine.to_string(), name, secret, peers };
        let mut bytes = postcard::to_allocvec(&encoded).map_err(|_| fmt::Error)?;
        let checksum = blake3::hash(&bytes);
        bytes.extend_from_slice(&checksum.as_bytes()[..CHECKSUM_LEN]);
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
        let Encoded { engine, name, secret, peers } =
            decode(encoded).ok_or_else(|| invalid("part of it is missing or mistyped"))?;
        let engine =
            engine.parse().map_err(|_| invalid("it is for an engine that this version lacks"))?;
        Ok(Self { engine, name, secret, peers })
    }
}

fn decode(base32: &str) -> Option<Encoded> {
    let bytes = BASE32_DNSSEC.decode(base32.as_bytes()).ok()?;
    let (body, checksum) = bytes.split_last_chunk::<CHECKSUM_LEN>()?;
    if !blake3::hash(body).as_bytes().starts_with(checksum) {
        return None;
    }
    postcard::from_bytes(body).ok()
}

/// The secret is left out.
impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("engine", &self.engine.as_str())
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
