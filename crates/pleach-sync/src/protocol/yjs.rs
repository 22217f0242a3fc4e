//! y-websocket. It is the same in both directions and does not look inside versions or updates, so
//! peers use it among themselves on either engine.

use bytes::Bytes;
use pleach_storage::__sharing::PresenceEntry;

use super::{Event, Protocol};
use crate::wire::Malformed;
use crate::wire::yjs::Message;

pub(crate) struct YjsProtocol {
    /// Starts our receipts, to tell their echoes from the other side's own.
    side: u8,
}

impl YjsProtocol {
    pub fn new(dialled: bool) -> Self {
        Self { side: dialled.into() }
    }

    fn receipt(&self, mark: u64) -> Bytes {
        Message::Receipt([&[self.side][..], &mark.to_le_bytes()].concat().into()).encode()
    }
}

impl Protocol for YjsProtocol {
    fn greet(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed> {
        Ok(vec![Message::Version(version).encode()])
    }

    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed> {
        Ok(vec![match Message::decode(frame)? {
            Message::Version(version) => Event::Version(version),
            Message::CatchUp(update) => return Ok(vec![Event::Update(update), Event::CaughtUp]),
            Message::Update(update) => Event::Update(update),
            Message::Presence(entries) => Event::Presence(entries),
            Message::Denied(reason) => Event::UpdateRefused(reason),
            Message::AskPresence => Event::AskedForPresence,
            Message::Receipt(receipt) => {
                match receipt.strip_prefix(&[self.side]).map(<[u8; 8]>::try_from) {
                    Some(Ok(mark)) => Event::Saved(u64::from_le_bytes(mark)),
                    _ => Event::WantsReceipt(frame.clone()),
                }
            }
            Message::Other => return Ok(Vec::new()),
        }])
    }

    fn offer(&mut self, missing: Bytes, mark: u64) -> (Vec<Bytes>, Option<Event>) {
        (vec![Message::CatchUp(missing).encode(), self.receipt(mark)], None)
    }

    fn send(&mut self, updates: &[Bytes], mark: u64) -> Vec<Bytes> {
        updates
            .iter()
            .map(|update| Message::Update(update.clone()).encode())
            .chain([self.receipt(mark)])
            .collect()
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes> {
        vec![Message::Presence(entries.to_vec()).encode()]
    }
}
