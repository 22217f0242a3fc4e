//! A client's side of y-websocket. The protocol is the same in both directions and never looks inside
//! a version or an update, so peers use it among themselves on either engine.

use bytes::Bytes;

use super::catch_up_parts::CatchUpParts;
use super::{Event, Protocol, Upload};
use crate::presence::PresenceEntry;
use crate::wire::Malformed;
use crate::wire::yjs::Message;

pub(super) struct YjsProtocol {
    /// The first byte of our receipts. It tells their echoes from the other side's own receipts.
    side: u8,
    /// The updates that a server has sent so far. It is `None` after the server's step 2.
    catch_up: Option<CatchUpParts>,
}

impl YjsProtocol {
    pub fn new(dialled: bool) -> Self {
        Self { side: dialled.into(), catch_up: None }
    }

    /// A server's updates are always Yjs updates, and it may send its catch-up in parts.
    pub fn to_server() -> Self {
        Self { catch_up: Some(CatchUpParts::default()), ..Self::new(true) }
    }

    fn receive_update(&mut self, update: Bytes) -> Result<Vec<Event>, Malformed> {
        let Some(parts) = &mut self.catch_up else { return Ok(vec![Event::Update(update)]) };
        parts.push(update)?;
        Ok(Vec::new())
    }

    fn finish_catch_up(&mut self, step_two: Bytes) -> Result<Vec<Event>, Malformed> {
        let updates = match self.catch_up.take() {
            Some(parts) => parts.finish(step_two)?,
            None => vec![step_two],
        };
        let mut events: Vec<_> = updates.into_iter().map(Event::Update).collect();
        events.push(Event::CaughtUp);
        Ok(events)
    }

    fn ask_for_receipt(&self, latest: u64) -> Bytes {
        let body = [&[self.side][..], &latest.to_le_bytes()].concat();
        Message::Receipt(body.into()).encode()
    }

    /// The number in a receipt, if it is the echo of one that we asked for.
    fn number_in_own_receipt(&self, body: &[u8]) -> Option<u64> {
        let number = body.strip_prefix(&[self.side])?;
        Some(u64::from_le_bytes(number.try_into().ok()?))
    }
}

impl Protocol for YjsProtocol {
    fn handshake(&mut self, version: Bytes) -> Result<Vec<Bytes>, Malformed> {
        Ok(vec![Message::Version(version).encode()])
    }

    fn receive(&mut self, frame: &Bytes) -> Result<Vec<Event>, Malformed> {
        let event = match Message::decode(frame)? {
            Message::Version(version) => Event::Version(version),
            Message::CatchUp(update) => return self.finish_catch_up(update),
            Message::Update(update) => return self.receive_update(update),
            Message::Presence(entries) => Event::Presence(entries),
            Message::Denied(reason) => Event::UpdateRefused(reason),
            Message::AskPresence => Event::AskedForPresence,
            Message::Receipt(body) => match self.number_in_own_receipt(&body) {
                Some(number) => Event::Saved(number),
                None => Event::WantsReceipt(frame.clone()),
            },
            Message::Other => return Ok(Vec::new()),
        };
        Ok(vec![event])
    }

    fn upload(&mut self, missing: Bytes, latest: u64) -> Upload {
        Upload::Frames(vec![Message::CatchUp(missing).encode(), self.ask_for_receipt(latest)])
    }

    fn send(&mut self, updates: &[Bytes], latest: u64) -> Vec<Bytes> {
        let frames = updates.iter().map(|update| Message::Update(update.clone()).encode());
        frames.chain([self.ask_for_receipt(latest)]).collect()
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) -> Vec<Bytes> {
        vec![Message::Presence(entries.to_vec()).encode()]
    }
}
