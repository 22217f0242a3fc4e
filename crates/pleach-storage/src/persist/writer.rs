//! The task that loads a snapshot once, and then saves it.

use std::time::Duration;

use pleach::{Json, Model, Patch, Path, Signal, Snapshot, Store};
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

        // When the next write is due, and how late edits that keep coming may make it.
        let mut due = None::<(Instant, Instant)>;
        loop {
            let flush = tokio::select! {
                biased;
                flush = flushes.recv() => Some(flush),
                () = sleep_until(due.map_or_else(Instant::now, |(due, _)| due)), if due.is_some() => None,
                Ok(()) = changes.changed() => {
                    let (now, pause) = (Instant::now(), self.options.pause.min(Duration::from_hours(24)));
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
        let hydrate = || {
            let scratch = pleach::__private::without_hooks(|| Store::from_snapshot(initial))?;
            // A draft carries over what has been edited since the start.
            let edits = scratch.draft()?;
            scratch.apply_patches(&[Patch::Replace {
                path: Path::root(),
                value: Snapshot::from_json(&state)?,
            }])?;
            let unedited = self.selected(&scratch.snapshot());
            self.store.edit(|_| {
                edits.apply(&self.store.snapshot()).and_then(|()| edits.commit())?;
                self.is_hydrated.set(true);
                self.store.without_undo(|| self.store.apply(&scratch.snapshot())).map(|()| unedited)
            })
        };
        hydrate().map_err(|error: pleach::Error| Error::new(ErrorKind::Damaged, error))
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
