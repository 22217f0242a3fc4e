//! The task that loads a snapshot once, and then saves it.

use std::time::Duration;

use pleach::__private::without_hooks;
use pleach::{Draft, Json, Model, Patch, Path, Signal, Snapshot, Store};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};

use super::PersistedBuilder;
use super::selection::Selection;
use crate::{Error, ErrorKind, Result};

const RETRY_AFTER: Duration = Duration::from_secs(1);

pub(super) type Flush = oneshot::Sender<Result<()>>;

pub(super) struct Writer<T> {
    pub options: PersistedBuilder,
    pub selection: Selection,
    pub store: Store<T>,
    pub is_hydrated: Signal<bool>,
    pub error: Signal<Option<Error>>,
}

/// As patches have it, which is what paths name, whatever JSON a model has of its own.
fn stored_form<T>(snapshot: &Snapshot<T>) -> Json {
    snapshot.at("").map_or(Json::Null, |whole| whole.to_json())
}

impl<T: Model> Writer<T> {
    pub async fn run(
        self,
        initial: Snapshot<T>,
        announce: watch::Sender<Option<Result<()>>>,
        mut flushes: mpsc::UnboundedReceiver<Flush>,
    ) {
        let (changed, mut changes) = watch::channel(());
        let _listener = self.store.on_snapshot(move |_| changed.send_replace(()));
        let loaded = self.load(&initial).await.map_err(|error| error.about(&self.options.place));
        self.error.set(loaded.as_ref().err().cloned());
        announce.send_replace(Some(loaded.as_ref().map(drop).map_err(Clone::clone)));
        let Ok(mut written) = loaded else { return };
        // An edit may have come before the listener did.
        changes.mark_changed();

        // When the next write is due, and how late edits that keep coming may make it.
        let mut due = None::<(Instant, Instant)>;
        loop {
            let flush = tokio::select! {
                biased;
                flush = flushes.recv() => Some(flush),
                () = sleep_until(due.map_or_else(Instant::now, |(due, _)| due)), if due.is_some() => None,
                Ok(()) = changes.changed() => {
                    let now = Instant::now();
                    let pause = self.options.pause.min(Duration::from_hours(24));
                    let latest = due.map_or(now + 10 * pause, |(_, latest)| latest);
                    due = Some((latest.min(now + pause), latest));
                    continue;
                }
            };
            let result =
                self.write(&mut written).await.map_err(|error| error.about(&self.options.place));
            due = result
                .is_err()
                .then(|| (Instant::now() + RETRY_AFTER, Instant::now() + RETRY_AFTER));
            self.error.set(result.clone().err());
            match flush {
                Some(Some(flush)) => drop(flush.send(result)),
                Some(None) => return,
                None => {}
            }
        }
    }

    /// Gives the state that needs no writing.
    async fn load(&self, initial: &Snapshot<T>) -> Result<Json> {
        let Some(saved) = self.options.place.load().await? else {
            self.is_hydrated.set(true);
            return Ok(self.selected(initial));
        };
        let state = self.options.inward(&self.selection, saved, stored_form(initial))?;
        let restore = || {
            let scratch = without_hooks(|| Store::from_snapshot(initial))?;
            // A draft carries over what has been edited since the start.
            let edits = scratch.draft()?;
            let value = Snapshot::from_json(&state)?;
            scratch.apply_patches(&[Patch::Replace { path: Path::root(), value }])?;
            Ok((scratch, edits))
        };
        let (scratch, edits) = restore()
            .map_err(|error: pleach::Error| Error::from_source(ErrorKind::Damaged, error))?;
        let unedited = self.selected(&scratch.snapshot());
        let hydrated = self.store.edit(|_| {
            self.carry_over(&edits);
            self.is_hydrated.set(true);
            self.store.without_undo(|| self.store.apply(&scratch.snapshot()))
        });
        hydrated
            .map(|()| unedited)
            .map_err(|error| Error::from_source(ErrorKind::Unavailable, error))
    }

    /// An early edit that does not fit the saved state gives way, and the error handler is told.
    fn carry_over(&self, edits: &Draft<T>) {
        self.store.runtime().run_reporting(|| {
            edits.apply(&self.store.snapshot())?;
            let mut outcome = Ok(());
            while let Err(error) = edits.commit() {
                let path = error.path().map(ToString::to_string);
                let dropped = path
                    .filter(|path| edits.is_dirty_at(path))
                    .map(|path| edits.reset_at(&path).is_ok() && !edits.is_dirty_at(&path));
                outcome = outcome.and(Err(error));
                if dropped != Some(true) {
                    break;
                }
            }
            outcome
        });
    }

    fn selected(&self, snapshot: &Snapshot<T>) -> Json {
        let mut state = stored_form(snapshot);
        self.selection.trim(&mut state);
        state
    }

    async fn write(&self, written: &mut Json) -> Result<()> {
        let state = self.selected(&self.store.snapshot());
        if state != *written {
            self.options
                .place
                .save(self.options.version(), self.options.outward(state.clone())?)
                .await?;
            *written = state;
        }
        Ok(())
    }
}
