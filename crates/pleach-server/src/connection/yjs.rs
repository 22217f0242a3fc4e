//! The server's side of y-websocket.

use std::collections::VecDeque;

use bytes::Bytes;
use pleach_protocol::wire::yjs::Message;
use tokio::time::Instant;

use super::membership::Membership;
use super::{Caller, Connection};
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::room::{MemberProtocol, Request};

/// A later receipt covers an earlier one, so only the latest receipts need to wait.
const MAX_WAITING_RECEIPT_BYTES: usize = 4096;

pub(super) struct Handler {
    membership: Membership,
    handshake: Handshake,
}

/// Whether the client may still have changes that it made before it connected.
///
/// @y-sweet/client 0.9 sends step 1 and asks for a receipt before it sends those changes in step 2. It
/// takes the receipt to cover them, so that receipt and any after it must wait for step 2.
enum Handshake {
    /// The client has sent neither step 1 nor step 2.
    NotBegun,
    /// It has sent step 1, and no update since.
    Begun,
    /// It has then asked for these receipts.
    AwaitingStepTwo(VecDeque<Bytes>),
    /// Each of its receipts now covers only what it has sent before that receipt.
    Done,
}

impl Handler {
    pub async fn join(connection: &mut Connection, document: DocumentId) -> Result<Self, Refusal> {
        let grant = connection.authorize(&document, None).await?;
        // The headers are no longer needed, and they keep the whole buffer that they were read into.
        if let Caller::Remote(credentials) = &mut connection.caller {
            credentials.headers = Default::default();
        }
        let membership = Membership::new(connection, document, grant, MemberProtocol::Yjs, None);
        membership.request(connection, 0, Request::Join { version: None }).await?;
        Ok(Self { membership, handshake: Handshake::NotBegun })
    }

    pub fn token_expiry(&self) -> Option<Instant> {
        self.membership.token_expiry
    }

    pub async fn receive(&mut self, connection: &Connection, frame: Bytes) -> Result<(), Refusal> {
        // For the sake of presence, the socket lets larger frames through than a low limit allows.
        let limits = &connection.server.limits;
        if frame.len() > limits.yjs_frame_bytes() && !Message::is_presence(&frame) {
            return Err(Refusal::message_too_large(limits.message_bytes));
        }
        let message = Message::decode(&frame)?;
        if matches!(message, Message::Receipt(_)) && self.handshake.hold_if_early(&frame) {
            return Ok(());
        }
        let due_receipts = self.handshake.advance(&message);
        let request = match message {
            Message::Version(version) => Request::CatchUp(version),
            Message::CatchUp(update) | Message::Update(update) => {
                Request::Updates { updates: vec![update], receipt: None }
            }
            Message::Presence(entries) => Request::Presence(entries),
            Message::AskPresence => Request::AskPresence,
            Message::Receipt(_) => receipt_request(frame.clone()),
            Message::Denied(_) | Message::Other => return Ok(()),
        };
        self.membership.request(connection, frame.len(), request).await?;
        for receipt in due_receipts {
            self.membership.request(connection, receipt.len(), receipt_request(receipt)).await?;
        }
        Ok(())
    }
}

fn receipt_request(frame: Bytes) -> Request {
    Request::Updates { updates: Vec::new(), receipt: Some(frame) }
}

impl Handshake {
    /// Keeps the receipt if it must wait, and says whether it did.
    fn hold_if_early(&mut self, receipt: &[u8]) -> bool {
        if matches!(self, Self::Begun) {
            *self = Self::AwaitingStepTwo(VecDeque::new());
        }
        let Self::AwaitingStepTwo(waiting) = self else { return false };
        // The receipt is copied, so that it does not keep the socket's whole buffer alive.
        waiting.push_back(Bytes::copy_from_slice(receipt));
        let mut bytes: usize = waiting.iter().map(Bytes::len).sum();
        while bytes > MAX_WAITING_RECEIPT_BYTES.max(receipt.len())
            && let Some(oldest) = waiting.pop_front()
        {
            bytes -= oldest.len();
        }
        true
    }

    /// Returns the receipts that were waiting for this message.
    fn advance(&mut self, message: &Message) -> VecDeque<Bytes> {
        match (&*self, message) {
            (Self::NotBegun, Message::Version(_)) => *self = Self::Begun,
            (Self::Begun, Message::Update(_)) => *self = Self::Done,
            (_, Message::CatchUp(_)) => {
                if let Self::AwaitingStepTwo(waiting) = std::mem::replace(self, Self::Done) {
                    return waiting;
                }
            }
            _ => {}
        }
        VecDeque::new()
    }
}

/// The client of y-websocket 3.1 does not see pings, so it is sent empty presence as a sign of life.
pub(super) fn send_keep_alive(connection: &Connection) {
    connection.outbox.send([Message::Presence(Vec::new()).encode()]);
}
