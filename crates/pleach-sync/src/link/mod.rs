//! One connection to a server or a peer, from its handshake to its end. It knows nothing of which
//! protocol or transport it uses, or of reconnecting.

mod download;
mod end;
mod receipts;
mod registration;

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use pleach::Version;
use pleach_protocol::client::{self, Event, Protocol, Upload};
use pleach_protocol::document::Document;
use pleach_protocol::presence::{PresenceEntry, presence_parts};
use pleach_protocol::{Frame, close};

pub(crate) use self::download::download;
pub use self::end::LinkEnd;
use self::receipts::Receipts;
use self::registration::Registration;
use crate::Error;
use crate::first_contact::FirstContact;
use crate::import::{Source, import};
use crate::own_changes::OwnChanges;
use crate::state::{ClientState, Relay};
use crate::transport::{Heartbeat, Incoming, Input, Outbox, Socket, Traffic};

pub(crate) const HEARTBEAT_PERIOD: Duration = Duration::from_secs(15);
/// A link is lost after this many heartbeats with no sign of life.
const SILENT_BEATS: u32 = 3;
/// A server may send nothing while it loads a large document.
const SILENT_BEATS_WHILE_CATCHING_UP: u32 = 12;
const MAX_BACKLOG_BYTES: usize = 64 << 20;
/// How long a link that is closing waits for the other side's last frames.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// Syncs with a peer over `socket` until either side ends it, or `stop` ends. Exactly one of the two
/// peers has `dialled`.
pub async fn link_to_peer(
    state: &Arc<ClientState>,
    socket: Socket,
    dialled: bool,
    stop: impl Future<Output = ()>,
) -> LinkEnd {
    let registration = Registration::new(state, true);
    Link::new(state, registration, client::to_peer(dialled)).run(socket, stop).await.end
}

pub(crate) struct Link {
    state: Arc<ClientState>,
    registration: Registration,
    protocol: Box<dyn Protocol>,
    outbox: Arc<Outbox>,
    /// It is set until the first server that this client meets has sent all that it has.
    first_contact: Option<PendingFirstContact>,
    /// The other side's version, until it has been answered with an upload.
    their_version: Option<Bytes>,
    /// The number of the latest update that has been sent. While it is `None`, no update is sent,
    /// because the upload will cover them all.
    latest_sent: Option<u64>,
    sends: Sends,
    has_sent_updates: bool,
    is_caught_up: bool,
    receipts: Receipts,
}

struct PendingFirstContact {
    merge: FirstContact,
    received: Vec<Bytes>,
}

/// Which updates a link sends. Every link receives updates, and shares presence.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sends {
    /// It sends all that the other side lacks.
    Everything,
    /// It sends only what is made here from now on, provided that all else came from others.
    NewEdits,
    /// It sends no updates, and does not show in the status.
    Nothing,
}

pub(crate) struct Outcome {
    pub end: LinkEnd,
    /// The link had caught up before it ended.
    pub was_synced: bool,
}

impl Link {
    pub fn to_server(
        state: &Arc<ClientState>,
        protocol: Box<dyn Protocol>,
        sends: Sends,
        first_contact: FirstContact,
    ) -> Self {
        let is_first_contact = !state.has_synced.load(Ordering::SeqCst);
        let first_contact = is_first_contact
            .then(|| PendingFirstContact { merge: first_contact, received: Vec::new() });
        Self { first_contact, sends, ..Self::new(state, Registration::new(state, false), protocol) }
    }

    fn new(
        state: &Arc<ClientState>,
        registration: Registration,
        protocol: Box<dyn Protocol>,
    ) -> Self {
        Self {
            state: state.clone(),
            registration,
            protocol,
            outbox: Arc::new(Outbox::new(MAX_BACKLOG_BYTES)),
            first_contact: None,
            their_version: None,
            latest_sent: None,
            sends: Sends::Everything,
            has_sent_updates: false,
            is_caught_up: false,
            receipts: Receipts::default(),
        }
    }

    /// Syncs until the connection ends, or `stop` does.
    pub async fn run(mut self, socket: Socket, stop: impl Future<Output = ()>) -> Outcome {
        let end = self.exchange_and_close(socket, stop).await;
        Outcome { end, was_synced: self.is_caught_up }
    }

    async fn exchange_and_close(
        &mut self,
        socket: Socket,
        stop: impl Future<Output = ()>,
    ) -> LinkEnd {
        let Socket { mut incoming, mut outgoing, traffic } = socket;
        let outbox = self.outbox.clone();
        let mut writing = std::pin::pin!(async {
            let written = outbox.write_to(&mut outgoing).await;
            // A write fails once the other side has closed, but its reason is still there to be read.
            if written.is_err() {
                tokio::time::sleep(CLOSE_TIMEOUT).await;
            }
            written
        });
        let end = tokio::select! {
            Err(end) = self.exchange(&mut incoming, traffic) => end,
            () = stop => LinkEnd::Stopped,
            written = &mut writing => {
                return match written {
                    // Nothing else has closed the outbox yet, so it has overflowed.
                    Ok(()) => LinkEnd::lost("the other side has fallen too far behind"),
                    Err(error) => error.into(),
                };
            }
        };
        match &end {
            LinkEnd::Stopped => {
                self.send_last_messages();
                outbox.close(close::DONE, "");
            }
            LinkEnd::InvalidData(error) => outbox.close(close::MALFORMED, error),
            LinkEnd::Lost(_) | LinkEnd::Refused { .. } | LinkEnd::UpdateRefused(_) => return end,
        }
        let closing = async {
            let _ = writing.await;
            while incoming.next().await.is_some() {}
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, closing).await;
        end
    }

    async fn exchange(
        &mut self,
        incoming: &mut Incoming,
        traffic: Traffic,
    ) -> Result<Infallible, LinkEnd> {
        self.send_handshake()?;
        self.announce_presence();
        let mut heartbeat = Heartbeat::start(self.state.heartbeat_period, traffic);
        let mut progress = self.state.status.watch_progress();
        loop {
            self.outbox.send(self.receipts.take_due(&self.state)?);
            let max_silent_beats =
                if self.is_caught_up { SILENT_BEATS } else { SILENT_BEATS_WHILE_CATCHING_UP };
            tokio::select! {
                Ok(()) = progress.changed(), if !self.receipts.is_empty() => {}
                frame = next_frame(&mut heartbeat, incoming, max_silent_beats) => match frame? {
                    Some(frame) => self.handle_frame(frame).await?,
                    None => self.outbox.send_frames([Frame::Ping]),
                },
                Some(first) = self.registration.relays.recv() => self.send_relays(vec![first]),
            }
        }
    }

    fn send_handshake(&mut self) -> Result<(), LinkEnd> {
        // A first contact needs all of the server's document, so it claims to have nothing.
        let version = if self.first_contact.is_some() {
            Document::empty_version(self.state.engine)
        } else {
            self.state.replica.version().map_err(Error::from)?.as_bytes().to_vec()
        };
        self.outbox.send(self.protocol.handshake(version.into())?);
        Ok(())
    }

    async fn handle_frame(&mut self, frame: Frame) -> Result<(), LinkEnd> {
        match frame {
            Frame::Binary(bytes) => {
                for event in self.protocol.receive(&bytes)? {
                    self.handle_event(event).await?;
                }
            }
            // Browsers cannot send ping frames, so the Loro protocol has them as text.
            Frame::Text(text) if text == "ping" => {
                self.outbox.send_frames([Frame::Text("pong".into())]);
            }
            Frame::Close(close::MALFORMED | close::FORBIDDEN | close::TOO_LARGE, reason)
                if self.has_sent_updates =>
            {
                return Err(LinkEnd::UpdateRefused(reason));
            }
            Frame::Close(code, reason) => return Err(LinkEnd::closed_with(code, reason)),
            Frame::Text(_) | Frame::Ping | Frame::Pong => {}
        }
        Ok(())
    }

    async fn handle_event(&mut self, event: Event) -> Result<(), LinkEnd> {
        match event {
            Event::Version(version) => self.their_version = Some(version),
            Event::Update(update) => match &mut self.first_contact {
                Some(first_contact) => first_contact.received.push(update),
                None => import(&self.state, update, self.source()).await?,
            },
            Event::CaughtUp => self.finish_catch_up().await?,
            Event::Presence(entries) => self.state.presence.receive(entries, self.registration.id),
            Event::AskedForPresence => self.announce_presence(),
            Event::Saved(number) => self.report_saved(number),
            Event::WantsReceipt(receipt) => {
                if self.is_peer() && self.state.storage.is_some() {
                    self.receipts.add(receipt);
                }
            }
            Event::UpdateRefused(reason) if self.has_sent_updates => {
                return Err(LinkEnd::UpdateRefused(reason));
            }
            Event::Refused(reason) | Event::UpdateRefused(reason) => {
                return Err(LinkEnd::Refused { code: None, reason });
            }
            Event::Interrupted(reason) => return Err(LinkEnd::lost(reason)),
        }
        // Nothing is uploaded before a first contact is over, because that may replace our document.
        if self.first_contact.is_none()
            && let Some(version) = self.their_version.take()
        {
            self.upload(version).await?;
        }
        Ok(())
    }

    fn is_peer(&self) -> bool {
        self.registration.is_peer
    }

    fn source(&self) -> Source {
        let id = self.registration.id;
        if self.is_peer() { Source::Peer(id) } else { Source::Server(id) }
    }

    async fn finish_catch_up(&mut self) -> Result<(), LinkEnd> {
        if let Some(PendingFirstContact { merge, received }) = self.first_contact.take() {
            let link = self.registration.id;
            self.state.blocking(move |state| merge(state, &received, link)).await?;
            // Once anything has been sent, a restart must not find the old document on disk.
            if self.state.is_replacing_document.load(Ordering::SeqCst) {
                self.state.all_stored().await?;
            }
        }
        self.is_caught_up = true;
        if self.sends != Sends::Nothing {
            self.registration.report_synced();
        }
        Ok(())
    }

    /// Sends what the other side lacks at `version`.
    async fn upload(&mut self, version: Bytes) -> Result<(), LinkEnd> {
        self.state.has_synced.store(true, Ordering::SeqCst);
        let is_skipped = match self.sends {
            Sends::Everything => false,
            Sends::NewEdits => self.skip_upload_if_nothing_is_ours(),
            Sends::Nothing => true,
        };
        if is_skipped {
            return Ok(());
        }
        let in_parts = self.protocol.needs_upload_in_parts();
        let export = move |state: &ClientState| Ok(export_missing(state, version, in_parts)?);
        let Missing { updates, latest } = self.state.blocking(export).await?;
        if self.is_peer() {
            // The error is ignored, so that a failing disk does not keep our edits from a peer's disk.
            let _ = self.state.stored_through(latest).await;
        }
        let upload = match &updates[..] {
            [whole] => self.protocol.upload(whole.clone(), latest),
            parts => Upload::Frames(self.protocol.send(parts, latest)),
        };
        self.latest_sent = Some(latest);
        self.has_sent_updates = true;
        match upload {
            Upload::Frames(frames) => self.outbox.send(frames),
            Upload::AlreadySaved => self.report_saved(latest),
        }
        Ok(())
    }

    /// If no update so far was made here, this counts them all as sent and saved, and returns true.
    fn skip_upload_if_nothing_is_ours(&mut self) -> bool {
        let authorship = *self.state.authorship.lock();
        if authorship.own_changes(&self.state.status.progress()) != OwnChanges::Nothing {
            return false;
        }
        self.latest_sent = Some(authorship.latest);
        self.report_saved(authorship.latest);
        true
    }

    fn report_saved(&self, number: u64) {
        // The other side cannot have saved more than it has been sent, whatever it says.
        let saved = self.latest_sent.min(Some(number));
        self.state.status.report(|progress| {
            // For a client with a server, only the server's disk counts.
            if !(self.is_peer() && progress.has_server) {
                progress.saved = progress.saved.max(saved);
            }
        });
    }

    fn announce_presence(&mut self) {
        self.state.presence.renew_own();
        if self.is_peer() {
            self.send_presence(&self.state.presence.others());
        }
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) {
        for part in presence_parts(entries) {
            self.outbox.send_presence(self.protocol.send_presence(part));
        }
    }

    /// Sends `relays`, and all the others that are waiting in the queue.
    fn send_relays(&mut self, mut relays: Vec<Relay>) {
        while let Ok(relay) = self.registration.relays.try_recv() {
            relays.push(relay);
        }
        let mut updates = Vec::new();
        let mut presence = Vec::new();
        for relay in relays {
            match relay {
                Relay::OwnUpdate { bytes, number } => {
                    if self.latest_sent.is_some_and(|sent| number > sent) {
                        self.latest_sent = Some(number);
                        updates.push(bytes);
                    }
                }
                Relay::OthersUpdate(bytes) => {
                    if self.latest_sent.is_some() && self.sends == Sends::Everything {
                        updates.push(bytes);
                    }
                }
                Relay::OwnPresence(entry) => presence.push(Arc::unwrap_or_clone(entry)),
                Relay::OthersPresence(entries) => {
                    if self.is_peer() {
                        presence.extend_from_slice(&entries);
                    }
                }
            }
        }
        if !updates.is_empty()
            && let Some(latest) = self.latest_sent
        {
            self.outbox.send(self.protocol.send(&updates, latest));
            self.has_sent_updates = true;
        }
        self.send_presence(&presence);
    }

    /// Sends what is still queued, and tells a server that we have left.
    fn send_last_messages(&mut self) {
        self.send_relays(Vec::new());
        if let Some(entry) = self.state.presence.leaving_entry()
            && !self.is_peer()
        {
            // It is sent as an ordinary frame, because closing the outbox drops waiting presence.
            self.outbox.send(self.protocol.send_presence(&[entry]));
        }
    }
}

/// Waits for a frame, or returns `None` at a heartbeat. It is cancel safe.
async fn next_frame(
    heartbeat: &mut Heartbeat,
    incoming: &mut Incoming,
    max_silent_beats: u32,
) -> Result<Option<Frame>, LinkEnd> {
    match heartbeat.next_input(incoming).await {
        Input::Frame(frame) => Ok(Some(frame)),
        Input::Failed(error) => Err(error.into()),
        Input::Ended => Err(LinkEnd::lost("the connection was closed")),
        Input::Beat { silent_beats } if silent_beats >= max_silent_beats => {
            Err(LinkEnd::lost("the other side has gone quiet"))
        }
        Input::Beat { .. } => Ok(None),
    }
}

/// What the other side lacks.
struct Missing {
    updates: Vec<Bytes>,
    /// The number of the store's latest update that they are sure to cover.
    latest: u64,
}

fn export_missing(state: &ClientState, version: Bytes, in_parts: bool) -> pleach::Result<Missing> {
    // The number is read first. An update made before the export is then sent twice, which is harmless.
    let latest = state.replica.__tally()?.any;
    let updates = if in_parts {
        Document::copy_of(state.engine, &state.replica)?.catch_up_in_parts(Some(&version))?
    } else {
        vec![state.replica.export_since(&Version::from_bytes(version))?.into()]
    };
    Ok(Missing { updates, latest })
}
