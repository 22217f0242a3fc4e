//! Reaches a Loro client whose link is too slow for fragments.
//!
//! loro-websocket 0.6 gives the fragments of an update 10 seconds, and then goes on without it. A
//! catch-up comes in parts that need none, but a live update comes whole, so that nobody sees half
//! of an edit, and one large value cannot be divided at all.
//!
//! Once a client has given up on fragments, what waits for it is dropped and it is asked to join
//! again. From then on its socket gets no fragments. That client reads a frame of any size, and waits
//! for it, so a large update goes as one.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, stream};
use parking_lot::Mutex;
use pleach_protocol::Frame;
use pleach_protocol::wire::loro::{self as wire, BatchId, DOCUMENT, Message, RoomErrorCode};
use pleach_sync::__shared::Socket;

#[derive(Default)]
pub(super) struct SlowLink {
    is_slow: AtomicBool,
    /// The rooms whose request to join again has yet to be written.
    rejoining: Mutex<HashSet<String>>,
}

impl SlowLink {
    pub fn is_slow(&self) -> bool {
        self.is_slow.load(Ordering::SeqCst)
    }

    /// The caller must then ask the client to join `room` again.
    pub fn note_timeout(&self, room: &str) {
        self.rejoining.lock().insert(room.into());
        self.is_slow.store(true, Ordering::SeqCst);
    }

    /// Rewrites frames as they are written, so that those already in the outbox are covered too.
    pub fn wrap(self: &Arc<Self>, socket: Socket) -> Socket {
        let mut rewriter = Rewriter { link: self.clone(), gathered: None };
        let rewrite = move |frame| stream::iter(rewriter.rewrite(frame)).map(Ok);
        Socket { outgoing: Box::pin(socket.outgoing.with_flat_map(rewrite)), ..socket }
    }
}

struct Rewriter {
    link: Arc<SlowLink>,
    /// The fragments of an update follow each other, so only one update is gathered at a time.
    gathered: Option<Gathered>,
}

struct Gathered {
    batch: BatchId,
    fragments_left: u64,
    update: Vec<u8>,
}

impl Rewriter {
    /// Returns the frame to write in place of `frame`, if any.
    fn rewrite(&mut self, frame: Frame) -> Option<Frame> {
        let message = match &frame {
            Frame::Binary(bytes) if self.link.is_slow() => wire::decode(bytes).ok(),
            _ => return Some(frame),
        };
        match message {
            Some(Message::RoomError {
                crdt: DOCUMENT,
                room_id,
                code: RoomErrorCode::RejoinSuggested,
                ..
            }) => {
                self.link.rejoining.lock().remove(&room_id);
                Some(frame)
            }
            Some(
                Message::DocUpdate { crdt: DOCUMENT, room_id, .. }
                | Message::DocUpdateFragmentHeader { crdt: DOCUMENT, room_id, .. }
                | Message::DocUpdateFragment { crdt: DOCUMENT, room_id, .. },
            ) if self.link.rejoining.lock().contains(&room_id) => None,
            Some(Message::DocUpdateFragmentHeader {
                crdt: DOCUMENT,
                batch_id,
                fragment_count,
                ..
            }) => {
                self.gathered = Some(Gathered {
                    batch: batch_id,
                    fragments_left: fragment_count,
                    update: Vec::new(),
                });
                None
            }
            Some(Message::DocUpdateFragment { room_id, batch_id, fragment, .. })
                if self.gathered.as_ref().is_some_and(|gathered| gathered.batch == batch_id) =>
            {
                self.gather(&room_id, &fragment).map(Frame::Binary)
            }
            _ => Some(frame),
        }
    }

    /// Returns the one frame for the update, at its last fragment.
    fn gather(&mut self, room: &str, fragment: &[u8]) -> Option<Bytes> {
        let gathered = self.gathered.as_mut()?;
        gathered.update.extend_from_slice(fragment);
        gathered.fragments_left -= 1;
        let whole = self.gathered.take_if(|gathered| gathered.fragments_left == 0)?;
        Some(wire::encode_unfragmented(room, &whole.update, whole.batch))
    }
}
