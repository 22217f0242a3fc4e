//! A loaded document, with the stores that are bound to it.

use std::sync::mpsc;

use bytes::Bytes;
use pleach::{Json, Origin, Patch, Snapshot, Store};
use pleach_protocol::document::{Document, Gaps, Rejection};
use pleach_sync::Part;

use crate::DocumentId;
use crate::refusal::Refusal;
use crate::rule::{Trial, bind_quietly, follow};
use crate::shared::Shared;

const LIKELY_SNAPSHOT: usize = 4096;

pub(super) struct Content {
    pub document: Document,
    trials: Vec<Box<dyn Trial>>,
    /// Bound when HTTP first asks.
    json: Option<Store<Json>>,
}

/// An update that was not taken.
pub(super) struct Rejected {
    pub refusal: Refusal,
    /// The content has some of it, and must be loaded again.
    pub tainted: bool,
}

impl Rejected {
    fn tainted(refusal: Refusal) -> Self {
        Self { refusal, tainted: true }
    }
}

impl From<Rejection> for Rejected {
    fn from(Rejection { error, tainted }: Rejection) -> Self {
        Self { refusal: Refusal::Malformed(error.to_string()), tainted }
    }
}

/// Who an update is from, if rules apply to them.
pub(super) type Sender<'a> = Option<Option<&'a str>>;

impl Content {
    pub fn load(
        shared: &Shared,
        id: &DocumentId,
        keeps_history: bool,
        updates: &[Bytes],
    ) -> pleach::Result<Self> {
        let engine = id.engine().try_into()?;
        let mut document = match shared.authors.last_of(id) {
            Some(author) => Document::load_as_author(engine, keeps_history, updates, author)?,
            None => Document::load(engine, keeps_history, updates)?,
        };
        document.limit_nesting(shared.limits.nesting);
        let rules = shared.rules.iter().filter(|rule| id.name().starts_with(&rule.prefix));
        let trials = rules.map(|rule| (rule.bind)(id, &document)).collect::<Result<_, _>>()?;
        Ok(Self { document, trials, json: None })
    }

    /// Gives what to store, if the update had anything new.
    pub fn admit(
        &mut self,
        update: Bytes,
        sender: Sender<'_>,
        gaps: &mut Gaps,
    ) -> Result<Option<Bytes>, Rejected> {
        let admitted = self.document.admit(update)?;
        if admitted.is_some() {
            gaps.note_admitted(&self.document);
            self.judge(sender)?;
        }
        Ok(admitted)
    }

    /// Applies what another server has stored, and gives what members lack of it.
    pub fn take_stored(&mut self, update: Bytes) -> Result<Vec<Bytes>, Rejected> {
        // It may be a compacted log, which is all of the document again.
        let before = (update.len() > LIKELY_SNAPSHOT).then(|| self.document.version());
        if !self.document.apply(&update)? {
            return Ok(Vec::new());
        }
        self.judge(None)?;
        let news = before.and_then(|before| self.document.export(Some(&before)).ok());
        Ok(news.unwrap_or_else(|| vec![update]))
    }

    fn judge(&mut self, sender: Sender<'_>) -> Result<(), Rejected> {
        self.json.take_if(|json| follow(json).is_err());
        let Some(subject) = sender.filter(|_| !self.trials.is_empty()) else {
            self.trials.iter_mut().for_each(|trial| trial.pass());
            return Ok(());
        };
        // It would take effect later, as part of someone else's update.
        if self.document.is_missing_updates() {
            return Err(Rejected::tainted(Refusal::Unavailable(
                "an update came before one that it builds on".into(),
            )));
        }
        self.trials
            .iter_mut()
            .try_for_each(|trial| trial.judge(subject))
            .map_err(|reason| Rejected::tainted(Refusal::Rule(reason)))
    }

    fn json(&mut self) -> Result<Store<Json>, Refusal> {
        let store =
            self.json.take().map_or_else(|| bind_quietly(&self.document, &Part::Document), Ok);
        Ok(self.json.insert(store.map_err(|error| Refusal::Conflict(error.to_string()))?).clone())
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
        let clean = |refusal| Rejected { refusal, tainted: false };
        let store = self.json().map_err(clean)?;
        let (sender, made) = mpsc::channel();
        let listener = store.replica().on_update(move |update| {
            if update.origin() == Origin::Local {
                let _ = sender.send(Bytes::from(update.into_bytes()));
            }
        });
        let patched = listener.and_then(|_listener| store.apply_patches(patches));
        let updates: Vec<_> = made.try_iter().collect();
        patched.map_err(|error| Rejected {
            refusal: Refusal::Conflict(error.to_string()),
            tainted: !updates.is_empty(),
        })?;
        if !updates.is_empty() {
            self.judge(Some(subject))?;
        }
        Ok(updates)
    }
}
