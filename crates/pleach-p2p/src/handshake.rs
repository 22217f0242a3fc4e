//! Each side proves that it has the swarm's secret, before anything else is sent.
//!
//! A proof is a keyed hash of this connection's own TLS keys, so it gives nothing away and is valid
//! for no other connection.

use iroh::endpoint::Connection;
use pleach_sync::__shared::{Socket, SocketError};

use crate::framing;

/// It is new each time that a peer starts, which tells a restart from a second connection.
pub(crate) type RunId = [u8; 8];

pub(crate) struct Authenticated {
    pub socket: Socket,
    pub their_run: RunId,
}

/// The side that has `dialled` proves itself first, so a stranger who dials in is sent nothing.
pub(crate) async fn authenticate(
    connection: &Connection,
    secret: &[u8; 32],
    our_run: RunId,
    dialled: bool,
) -> Result<Authenticated, SocketError> {
    let streams = if dialled { connection.open_bi().await } else { connection.accept_bi().await };
    let (mut sending, mut receiving) = streams.map_err(SocketError::broken)?;
    let our_proof = proof(connection, secret, dialled)?;
    let our_message = [&our_proof.as_bytes()[..], &our_run].concat();
    if dialled {
        sending.write_all(&our_message).await.map_err(SocketError::broken)?;
    }
    let mut their_proof = [0; 32];
    receiving.read_exact(&mut their_proof).await.map_err(SocketError::broken)?;
    // blake3 compares in constant time.
    if proof(connection, secret, !dialled)? != their_proof {
        return Err(SocketError::broken("it does not have the ticket's secret"));
    }
    let mut their_run = RunId::default();
    receiving.read_exact(&mut their_run).await.map_err(SocketError::broken)?;
    if !dialled {
        sending.write_all(&our_message).await.map_err(SocketError::broken)?;
    }
    Ok(Authenticated { socket: framing::socket(sending, receiving), their_run })
}

fn proof(
    connection: &Connection,
    secret: &[u8; 32],
    is_from_dialler: bool,
) -> Result<blake3::Hash, SocketError> {
    let mut keys = [0; 32];
    connection
        .export_keying_material(&mut keys, b"pleach swarm", &[is_from_dialler.into()])
        .map_err(|_| SocketError::broken("no keys"))?;
    Ok(blake3::keyed_hash(secret, &keys))
}
