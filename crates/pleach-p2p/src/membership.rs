//! What a peer keeps on disk, to find its swarm again after a restart.

use pleach_sync::__shared::ClientState;
use pleach_sync::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::address_book::Contact;

const FORMAT: u8 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub key: [u8; 32],
    pub secret: [u8; 32],
    /// The same port is asked for after a restart, so that tickets and address books stay valid.
    pub port: u16,
    pub peers: Vec<Contact>,
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::new(ErrorKind::Connection, error.to_string()))?;
    Ok(bytes)
}

impl Membership {
    /// Loads the stored membership, or makes one for a new swarm.
    pub async fn load(client: &ClientState) -> Result<Self> {
        let stored = match client.storage() {
            Some(storage) => storage.__swarm(client.document()).await?,
            None => None,
        };
        let unreadable = |cause| {
            Error::new(
                ErrorKind::Storage,
                format!("the stored swarm of the {} {cause}", client.document()),
            )
        };
        match stored.as_deref() {
            None => Ok(Self { key: random()?, secret: random()?, port: 0, peers: Vec::new() }),
            Some([FORMAT, rest @ ..]) => {
                postcard::from_bytes(rest).map_err(|_| unreadable("is damaged"))
            }
            Some(_) => Err(unreadable("is from a later version")),
        }
    }

    pub async fn save(&self, client: &ClientState) -> Result<()> {
        let Some(storage) = client.storage() else { return Ok(()) };
        let bytes = postcard::to_extend(self, vec![FORMAT])
            .map_err(|error| Error::new(ErrorKind::Storage, error))?;
        Ok(storage.__set_swarm(client.document(), bytes).await?)
    }
}
