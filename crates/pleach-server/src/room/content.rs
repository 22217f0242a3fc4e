//! A loaded document, with the stores that are bound to it for rules and for HTTP. It does no I/O.

use std::sync::mpsc;

use bytes::Bytes;
use pleach::{Json, Origin, Patch, Snapshot, Store};
use pleach_protocol::EngineKind;
use pleach_protocol::document::{Document, Gaps, Rejection};
use pleach_sync::Part;

use crate::refusal::Refusal;
use crate::rule::BoundRule;
use crate::state::ServerState;
use crate::{DocumentId, passive_store};

/// A stored update that is larger than this may be a compacted log.
const LIKELY_SNAPSHOT_BYTES: usize = 4096;

pub(super) struct Content {
    pub document: Document,
    rules: Vec<Box<dyn BoundRule>>,
    /// It is bound when an HTTP request first needs it.
    json: Option<Store<Json>>,
}

/// The reason why an update was not accepted.
pub(super) struct Rejected {
    pub refusal: Refusal,
    /// The content may hold a part of the update, and must be loaded again.
    pub tainted: bool,
}

impl Rejected {
    pub fn tainted(refusal: Refusal) -> Self {
        Self { refusal, tainted: true }
    }
}

impl From<Rejection> for Rejected {
    fn from(Rejection { error, tainted }: Rejection) -> Self {
        Self { refusal: Refusal::Malformed(error.to_string()), tainted }
    }
}

/// Who an update is from.
#[derive(Clone, Copy)]
pub(super) enum Sender<'a> {
    /// The backend or another server sent it, so the rules are not asked.
    Trusted,
    Client {
        subject: Option<&'a str>,
    },
}

impl Content {
    pub fn load(
        server: &ServerState,
        id: &DocumentId,
        engine: EngineKind,
        keeps_history: bool,
        updates: &[Bytes],
    ) -> pleach::Result<Self> {
        let mut document = match server.authors.last_of(id) {
            Some(author) => Document::load_as_author(engine, keeps_history, updates, author)?,
            None => Document::load(engine, keeps_history, updates)?,
        };
        document.limit_nesting(server.limits.nesting);
        let mut rules = Vec::new();
        for rule in server.rules.iter().filter(|rule| rule.applies_to(id)) {
            rules.push(rule.bind(id, &document)?);
        }
        Ok(Self { document, rules, json: None })
    }

    /// Applies a member's update. Returns the bytes to store, if the update had anything new.
    pub fn admit(
        &mut self,
        update: Bytes,
        sender: Sender<'_>,
        gaps: &mut Gaps,
    ) -> Result<Option<Bytes>, Rejected> {
        let admitted = self.document.admit(update)?;
        if admitted.is_some() {
            gaps.note_admitted(&self.document);
            self.check_change(sender)?;
        }
        Ok(admitted)
    }

    /// Applies an update that another server has stored. Returns what the members lack of it.
    pub fn apply_stored(&mut self, update: Bytes) -> Result<Vec<Bytes>, Rejected> {
        // A compacted log is the whole document again, so only the difference is relayed.
        let before = (update.len() > LIKELY_SNAPSHOT_BYTES).then(|| self.document.version());
        if !self.document.apply(&update)? {
            return Ok(Vec::new());
        }
        self.check_change(Sender::Trusted)?;
        let difference = before.and_then(|before| self.document.export(Some(&before)).ok());
        Ok(difference.unwrap_or_else(|| vec![update]))
    }

    /// Brings the bound stores up to date after any change to the document, and asks the rules about it.
    fn check_change(&mut self, sender: Sender<'_>) -> Result<(), Rejected> {
        if let Some(json) = &self.json
            && passive_store::refresh(json).is_err()
        {
            self.json = None;
        }
        let Sender::Client { subject } = sender else {
            for rule in &mut self.rules {
                rule.accept_unchecked();
            }
            return Ok(());
        };
        // A waiting update would take effect later, and be checked as a part of someone else's.
        if !self.rules.is_empty() && self.document.is_missing_updates() {
            let reason = "an update came before one that it builds on";
            return Err(Rejected::tainted(Refusal::Unavailable(reason.into())));
        }
        for rule in &mut self.rules {
            rule.check(subject).map_err(|reason| Rejected::tainted(Refusal::Rule(reason)))?;
        }
        Ok(())
    }

    fn json(&mut self) -> Result<Store<Json>, Refusal> {
        if let Some(store) = &self.json {
            return Ok(store.clone());
        }
        let store = passive_store::bind(&self.document, &Part::Document)
            .map_err(|error| Refusal::Conflict(error.to_string()))?;
        self.json = Some(store.clone());
        Ok(store)
    }

    pub fn snapshot(&mut self) -> Result<Snapshot, Refusal> {
        Ok(self.json()?.snapshot())
    }

    /// Returns the updates that the patches made.
    pub fn patch(
        &mut self,
        patches: &[Patch],
        subject: Option<&str>,
    ) -> Result<Vec<Bytes>, Rejected> {
        let store = self.json().map_err(|refusal| Rejected { refusal, tainted: false })?;
        let (sender, made) = mpsc::channel();
        let applied = apply_patches(&store, patches, sender);
        let updates: Vec<_> = made.try_iter().collect();
        if let Err(error) = applied {
            let refusal = Refusal::Conflict(error.to_string());
            return Err(Rejected { refusal, tainted: !updates.is_empty() });
        }
        if !updates.is_empty() {
            self.check_change(Sender::Client { subject })?;
        }
        Ok(updates)
    }
}

/// Sends each update that the patches make to `updates`, even if they then fail.
fn apply_patches(
    store: &Store<Json>,
    patches: &[Patch],
    updates: mpsc::Sender<Bytes>,
) -> pleach::Result<()> {
    let _subscription = store.replica().on_update(move |update| {
        if update.origin() == Origin::Local {
            let _ = updates.send(Bytes::from(update.into_bytes()));
        }
    })?;
    store.apply_patches(patches)
}
