//! One connection, to a server or a peer, from its greeting to its end.

#![allow(missing_docs)]

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use pleach::Version;
use pleach_storage::__sharing::PresenceEntry;

use crate::document::Document;
use crate::first_contact::FirstContact;
use crate::hub::{Hub, Plug, Relay};
use crate::outbox::Outbox;
use crate::own_changes::OwnChanges;
use crate::protocol::{Event, Protocol, YjsProtocol};
use crate::receipts::Receipts;
use crate::socket::{Fault, Frame, Socket, close};
use crate::traffic::Traffic;
use crate::wire::{Malformed, presence_parts};
use crate::{Error, ErrorKind};

pub(crate) const HEARTBEAT: Duration = Duration::from_secs(15);
const QUIET_BEATS: u32 = 3;
/// A server may say nothing while it loads a large document.
pub(crate) const QUIET_BEATS_WHILE_CATCHING_UP: u32 = 12;
const BACKLOG: usize = 64 << 20;
const FAREWELL: Duration = Duration::from_secs(1);

/// Why a link ended.
#[derive(Debug)]
pub enum Ended {
    /// The client went offline, or was closed.
    Left,
    Lost(Error),
    /// What the other side sent was not the protocol, or not this kind of document.
    Nonsense(Error),
    /// With the close code, if there was one.
    Refused(Option<u16>, String),
    /// The other side has not taken what it was sent, but may still let this client read.
    UpdateRefused(String),
}

impl Ended {
    pub(crate) fn closed_with(code: u16, reason: String) -> Self {
        if close::is_final(code) {
            return Self::Refused(Some(code), reason);
        }
        lost(format!("the connection was closed with {code}: {reason}"))
    }

    pub(crate) fn into_error(self) -> Error {
        match self {
            Self::Left => Error::closed(),
            Self::Lost(error) | Self::Nonsense(error) => error,
            Self::Refused(_, reason) | Self::UpdateRefused(reason) => {
                Error::new(ErrorKind::Refused, reason)
            }
        }
    }
}

/// Which updates a link sends. Every link receives, and shares presence.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sends {
    /// All that the other side lacks.
    Everything,
    /// Only what is made here from now on, if all else came from others.
    NewEdits,
    /// None. The status does not tell of such a link.
    Nothing,
}

impl From<Error> for Ended {
    fn from(error: Error) -> Self {
        let cause = error.cause().downcast_ref::<pleach::Error>().map(pleach::Error::kind);
        match cause {
            Some(pleach::ErrorKind::InvalidBytes | pleach::ErrorKind::TooDeep) => {
                Self::Nonsense(error)
            }
            _ => Self::Lost(error),
        }
    }
}

impl From<Malformed> for Ended {
    fn from(fault: Malformed) -> Self {
        Self::Nonsense(Error::new(ErrorKind::Connection, fault.to_string()))
    }
}

impl From<Fault> for Ended {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::TooLarge => Malformed("it is too large".into()).into(),
            Fault::Broken(cause) => lost(cause),
        }
    }
}

pub(crate) fn lost(cause: impl Into<String>) -> Ended {
    Ended::Lost(Error::new(ErrorKind::Connection, cause.into()))
}

/// What the other side lacks at `version`.
fn export_missing(hub: &Hub, version: Bytes, in_parts: bool) -> pleach::Result<Vec<Bytes>> {
    if !in_parts {
        return Ok(vec![hub.replica.export_since(&Version::from_bytes(version))?.into()]);
    }
    let copy = Document::reload(hub.document.engine(), false, &[hub.replica.export()?.into()])?;
    copy.catch_up_in_parts(Some(&version))
}

pub async fn link_to_peer(
    hub: &Arc<Hub>,
    socket: Socket,
    dialled: bool,
    leave: impl Future<Output = ()>,
) -> Ended {
    Link::new(hub, Box::new(YjsProtocol::new(dialled)), true, None).run(socket, leave).await.0
}

pub(crate) struct Link {
    hub: Arc<Hub>,
    plug: Plug,
    protocol: Box<dyn Protocol>,
    outbox: Arc<Outbox>,
    is_peer: bool,
    /// Until the first server has sent all that it has: what to do with that, and what it has sent.
    first_contact: Option<(FirstContact, Vec<Bytes>)>,
    their_version: Option<Bytes>,
    /// The latest update that has been sent. Until the offer, none are: it will cover them.
    sent: Option<u64>,
    sends: Sends,
    has_sent_updates: bool,
    caught_up: bool,
    receipts: Receipts,
}

impl Link {
    pub fn new(
        hub: &Arc<Hub>,
        protocol: Box<dyn Protocol>,
        is_peer: bool,
        first_contact: Option<FirstContact>,
    ) -> Self {
        let first_contact = first_contact
            .filter(|_| !hub.has_synced.load(Ordering::SeqCst))
            .map(|take_in| (take_in, Vec::new()));
        Self {
            hub: hub.clone(),
            plug: hub.plug_in(is_peer),
            protocol,
            outbox: Arc::new(Outbox::new(BACKLOG)),
            is_peer,
            first_contact,
            their_version: None,
            sent: None,
            sends: Sends::Everything,
            has_sent_updates: false,
            caught_up: false,
            receipts: Receipts::default(),
        }
    }

    pub fn sending(self, sends: Sends) -> Self {
        Self { sends, ..self }
    }

    /// Also says whether it ever was in sync.
    pub async fn run(
        mut self,
        Socket { mut incoming, mut outgoing, traffic }: Socket,
        leave: impl Future<Output = ()>,
    ) -> (Ended, bool) {
        let outbox = self.outbox.clone();
        let mut pump = std::pin::pin!(async {
            let pumped = outbox.pump(&mut outgoing).await;
            // A write fails once the other side has closed, and its reason is still to be read.
            tokio::time::sleep(if pumped.is_err() { FAREWELL } else { Duration::ZERO }).await;
            pumped
        });
        let ended = tokio::select! {
            Err(ended) = self.converse(&mut incoming, &traffic) => ended,
            () = leave => Ended::Left,
            pumped = &mut pump => return (pumped.map_or_else(Ended::from, |()| lost("the other side has fallen too far behind")), self.caught_up),
        };
        match &ended {
            Ended::Left => {
                self.pass_on(Vec::new());
                let farewell = self.hub.farewell().filter(|_| !self.is_peer);
                farewell
                    .into_iter()
                    .for_each(|entry| outbox.send(self.protocol.send_presence(&[entry])));
                outbox.close(close::DONE, "");
            }
            Ended::Nonsense(error) => outbox.close(close::MALFORMED, error),
            _ => return (ended, self.caught_up),
        }
        let _ =
            tokio::time::timeout(FAREWELL, async { (pump.await, incoming.count().await) }).await;
        (ended, self.caught_up)
    }

    async fn converse(
        &mut self,
        incoming: &mut BoxStream<'static, Result<Frame, Fault>>,
        traffic: &Traffic,
    ) -> Result<std::convert::Infallible, Ended> {
        let version = match self.first_contact {
            Some(_) => Document::new(self.hub.document.engine(), false).version(),
            None => self.hub.replica.version().map_err(Error::from)?.as_bytes().to_vec(),
        };
        self.outbox.send(self.protocol.greet(version.into())?);
        self.introduce();
        let period = self.hub.heartbeat;
        let mut heartbeat = tokio::time::interval_at(tokio::time::Instant::now() + period, period);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut progress = self.hub.progress.subscribe();
        loop {
            self.outbox.send(self.receipts.take_due(&self.hub)?);
            tokio::select! {
                Ok(()) = progress.changed(), if !self.receipts.is_empty() => {}
                frame = incoming.next() => {
                    traffic.note_sign_of_life();
                    self.take(frame.ok_or_else(|| lost("the connection was closed"))??).await?;
                }
                Some(first) = self.plug.relays.recv() => self.pass_on(vec![first]),
                _ = heartbeat.tick() => {
                    let limit = if self.caught_up { QUIET_BEATS } else { QUIET_BEATS_WHILE_CATCHING_UP };
                    if traffic.beat() >= limit {
                        return Err(lost("the other side has gone quiet"));
                    }
                    self.outbox.send_frames([Frame::Ping]);
                }
            }
        }
    }

    async fn take(&mut self, frame: Frame) -> Result<(), Ended> {
        match frame {
            Frame::Binary(bytes) => {
                for event in self.protocol.receive(&bytes)? {
                    self.handle(event).await?;
                }
            }
            Frame::Text(text) if text == "ping" => {
                self.outbox.send_frames([Frame::Text("pong".into())])
            }
            Frame::Close(close::MALFORMED | close::FORBIDDEN | close::TOO_LARGE, reason)
                if self.has_sent_updates =>
            {
                return Err(Ended::UpdateRefused(reason));
            }
            Frame::Close(code, reason) => return Err(Ended::closed_with(code, reason)),
            _ => {}
        }
        Ok(())
    }

    async fn handle(&mut self, event: Event) -> Result<(), Ended> {
        let link = self.plug.id;
        match event {
            Event::Version(version) => self.their_version = Some(version),
            Event::Update(update) => match &mut self.first_contact {
                Some((_, updates)) => updates.push(update),
                None if self.is_peer => self.hub.import_from_peer(update, link).await?,
                None => self.hub.import(update, link).await?,
            },
            Event::CaughtUp => {
                if let Some((take_in, updates)) = self.first_contact.take() {
                    self.hub.blocking(move |hub| take_in(hub, &updates, link)).await?;
                    // Once anything has been sent, the old document must not be what a restart finds.
                    if self.hub.is_moving.load(Ordering::SeqCst) {
                        self.hub.all_stored().await?;
                    }
                }
                self.caught_up = true;
                if self.sends != Sends::Nothing {
                    self.plug.show_synced();
                }
            }
            Event::Presence(entries) => self.hub.hear_presence(entries, link),
            Event::AskedForPresence => self.introduce(),
            Event::Saved(mark) => self.note_saved(mark),
            Event::WantsReceipt(receipt) if self.is_peer && self.hub.storage.is_some() => {
                self.receipts.add(receipt)
            }
            Event::WantsReceipt(_) => {}
            Event::UpdateRefused(reason) if self.has_sent_updates => {
                return Err(Ended::UpdateRefused(reason));
            }
            Event::Refused(reason) | Event::UpdateRefused(reason) => {
                return Err(Ended::Refused(None, reason));
            }
            Event::Interrupted(reason) => return Err(lost(reason)),
        }
        match self.their_version.take_if(|_| self.first_contact.is_none()) {
            Some(version) => self.offer(version).await,
            None => Ok(()),
        }
    }

    async fn offer(&mut self, version: Bytes) -> Result<(), Ended> {
        self.hub.has_synced.store(true, Ordering::SeqCst);
        if self.sends == Sends::Nothing || (self.sends == Sends::NewEdits && self.skip_offer()) {
            return Ok(());
        }
        // Counted first: an update that comes between the two is sent twice, which is harmless.
        let in_parts = self.protocol.needs_offer_in_parts();
        let export = move |hub: &Arc<Hub>| {
            let mark = hub.replica.__tally()?.any;
            Ok((mark, export_missing(hub, version, in_parts)?))
        };
        let (mark, missing) = self.hub.blocking(export).await?;
        if self.is_peer {
            // A disk that fails must not keep our own edits from getting somewhere safe.
            let _ = self.hub.stored_through(mark).await;
        }
        let (frames, event) = match &missing[..] {
            [whole] => self.protocol.offer(whole.clone(), mark),
            parts => (self.protocol.send(parts, mark), None),
        };
        self.outbox.send(frames);
        self.sent = Some(mark);
        self.has_sent_updates = true;
        if let Some(Event::Saved(mark)) = event {
            self.note_saved(mark);
        }
        Ok(())
    }

    /// Counts all so far as saved if none of it was made here, and says whether that is so.
    fn skip_offer(&mut self) -> bool {
        let authorship = *self.hub.authorship.lock();
        if authorship.own_changes(&self.hub.progress.borrow()) != OwnChanges::Nothing {
            return false;
        }
        self.sent = Some(authorship.latest);
        self.note_saved(authorship.latest);
        true
    }

    fn note_saved(&self, mark: u64) {
        self.hub.report(|progress| {
            if !(self.is_peer && progress.has_server) {
                progress.saved = progress.saved.max(self.sent.min(Some(mark)));
            }
        });
    }

    fn introduce(&mut self) {
        self.hub.say(|state| state);
        if self.is_peer {
            self.send_presence(&self.hub.others_present());
        }
    }

    fn send_presence(&mut self, entries: &[PresenceEntry]) {
        for part in presence_parts(entries) {
            self.outbox.send_presence(self.protocol.send_presence(part));
        }
    }

    /// Sends `relays`, and all the others that are waiting.
    fn pass_on(&mut self, mut relays: Vec<Relay>) {
        relays.extend(std::iter::from_fn(|| self.plug.relays.try_recv().ok()));
        let mut updates = Vec::new();
        let mut presence = Vec::new();
        let sends_others = self.sends == Sends::Everything;
        for relay in relays {
            match (relay, &mut self.sent) {
                (Relay::Update(bytes, number), Some(sent))
                    if number.map_or(sends_others, |number| number > *sent) =>
                {
                    *sent = number.unwrap_or(*sent);
                    updates.push(bytes);
                }
                (Relay::Presence(entries, is_own), _) if is_own || self.is_peer => {
                    presence.extend_from_slice(&entries)
                }
                _ => {}
            }
        }
        if let Some(mark) = self.sent.filter(|_| !updates.is_empty()) {
            self.outbox.send(self.protocol.send(&updates, mark));
            self.has_sent_updates = true;
        }
        self.send_presence(&presence);
    }
}
