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
    /// It is asked for again, so that others' tickets and addresses stay good.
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
    /// The stored one, or else a new one.
    pub async fn load(client_state: &ClientState) -> Result<Self> {
        let stored = match client_state.storage() {
            Some(storage) => storage.__swarm(client_state.document()).await?,
            None => None,
        };
        let unreadable = |cause| {
            Error::new(
                ErrorKind::Storage,
                format!("the stored swarm of the {} {cause}", client_state.document()),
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

    pub async fn save(&self, client_state: &ClientState) -> Result<()> {
        let Some(storage) = client_state.storage() else { return Ok(()) };
        let bytes = postcard::to_extend(self, vec![FORMAT])
            .map_err(|error| Error::new(ErrorKind::Storage, error))?;
        Ok(storage.__set_swarm(client_state.document(), bytes).await?)
    }
}
