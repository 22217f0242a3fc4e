//! The server's side of y-websocket.

use std::collections::VecDeque;

use bytes::Bytes;
use pleach_protocol::wire::yjs::Message;

use super::Connection;
use super::seat::Seat;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::room::Request;

/// A later receipt covers an earlier one, so only the latest need wait.
const MOST_WAITING_RECEIPT_BYTES: usize = 4096;

pub(super) struct Handler {
    pub seat: Seat,
    handshake: Handshake,
}

/// Whether the client may still have changes that it made before it connected.
///
/// @y-sweet/client sends step 1 and asks for a receipt before it sends those changes in step 2. It
/// takes the receipt to cover them, so that one and any after it must wait for step 2.
enum Handshake {
    /// The client has sent nothing that shows.
    NotBegun,
    /// It has sent step 1, and no update since.
    Begun,
    /// It has then asked for these receipts.
    AwaitingStepTwo(VecDeque<Bytes>),
    /// Its receipts mean only what it has sent before them.
    Done,
}

impl Handler {
    pub async fn join(connection: &mut Connection, document: DocumentId) -> Result<Self, Refusal> {
        let grant = connection.admit(&document, None).await?;
        // The request's headers hold on to the whole buffer that they were read into.
        if let super::Caller::Outsider(credentials) = &mut connection.caller {
            credentials.headers = Default::default();
        }
        let seat = Seat::new(connection, document, grant, None, None);
        seat.request(connection, 0, Request::Join(None)).await?;
        Ok(Self { seat, handshake: Handshake::NotBegun })
    }

    pub async fn receive(&mut self, connection: &Connection, frame: Bytes) -> Result<(), Refusal> {
        let message = Message::decode(&frame)?;
        if matches!(message, Message::Receipt(_)) && self.handshake.holds_receipt(&frame) {
            return Ok(());
        }
        let due_receipts = self.handshake.advance(&message);
        let request = match message {
            Message::Version(version) => Request::CatchUp(version),
            Message::CatchUp(update) | Message::Update(update) => {
                Request::Updates(vec![update], None)
            }
            Message::Presence(entries) => Request::Presence(entries),
            Message::AskPresence => Request::AskPresence,
            Message::Receipt(_) => Request::Updates(Vec::new(), Some(frame.clone())),
            Message::Denied(_) | Message::Other => return Ok(()),
        };
        self.seat.request(connection, frame.len(), request).await?;
        for receipt in due_receipts {
            let len = receipt.len();
            self.seat.request(connection, len, Request::Updates(Vec::new(), Some(receipt))).await?;
        }
        Ok(())
    }
}

impl Handshake {
    /// Keeps the receipt if it must wait, and says whether it did.
    fn holds_receipt(&mut self, receipt: &[u8]) -> bool {
        if matches!(self, Self::Begun) {
            *self = Self::AwaitingStepTwo(VecDeque::new());
        }
        let Self::AwaitingStepTwo(waiting) = self else { return false };
        // It is copied, so that it does not keep the socket's whole buffer alive.
        waiting.push_back(Bytes::copy_from_slice(receipt));
        let mut bytes: usize = waiting.iter().map(Bytes::len).sum();
        while bytes > MOST_WAITING_RECEIPT_BYTES.max(receipt.len()) {
            bytes -= waiting.pop_front().map_or(bytes, |oldest| oldest.len());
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

/// The client does not count pings as signs of life.
pub(super) fn keep_alive(connection: &Connection) {
    connection.outbox.send([Message::Presence(Vec::new()).encode()]);
}
