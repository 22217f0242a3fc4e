//! y-websocket. It is the same in both directions and need not look inside versions or updates, so
//! peers use it among themselves on either engine.

use bytes::Bytes;
use pleach_storage::__sharing::PresenceEntry;

use super::catch_up_parts::CatchUpParts;
use super::{Event, Protocol};
use crate::wire::Malformed;
use crate::wire::yjs::Message;

pub(crate) struct YjsProtocol {
    /// Starts our receipts, to tell their echoes from the other side's own.
    side: u8,
    /// Set until a server has sent its step 2.
    catch_up: Option<CatchUpParts>,
}

impl YjsProtocol {
    pub fn new(dialled: bool) -> Self {
        Self { side: dialled.into(), catch_up: None }
    }

    /// A server's updates are Yjs's, and it may send its catch-up in parts.
    pub fn to_server() -> Self {
        Self { catch_up: Some(CatchUpParts::default()), ..Self::new(true) }
    }

    fn finish_catch_up(&mut self, step_two: Bytes) -> Result<Vec<Event>, Malformed> {
        let updates = match self.catch_up.take() {
            Some(parts) => parts.finish(step_two)?,
            None => vec![step_two],
        };
        Ok(updates.into_iter().map(Event::Update).chain([Event::CaughtUp]).collect())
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
            Message::CatchUp(update) => return self.finish_catch_up(update),
            Message::Update(update) => match &mut self.catch_up {
                Some(parts) => return parts.push(update).map(|()| Vec::new()),
                None => Event::Update(update),
            },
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
