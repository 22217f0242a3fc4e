//! The task that loads a snapshot once, and then saves it.

use std::time::Duration;

use pleach::__private::without_hooks;
use pleach::{Draft, Json, Model, Patch, Path, Signal, Snapshot, Store};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};

use super::PersistedBuilder;
use super::selection::Selection;
use crate::{Error, ErrorKind, Result};

const RETRY_DELAY: Duration = Duration::from_secs(1);
/// A longer debounce is cut to this, so that a deadline cannot overflow.
const MAX_DEBOUNCE: Duration = Duration::from_hours(24);

/// A call of `flush`, which is sent the result of the write.
pub(super) type FlushRequest = oneshot::Sender<Result<()>>;

pub(super) struct Writer<T> {
    pub options: PersistedBuilder,
    pub selection: Selection,
    pub store: Store<T>,
    pub is_hydrated: Signal<bool>,
    pub error: Signal<Option<Error>>,
}

/// When the next write is to be made.
#[derive(Clone, Copy)]
struct Schedule {
    due: Instant,
    /// Further edits postpone the write, but not beyond this.
    latest: Instant,
}

/// Why a write is made.
enum Trigger {
    Due,
    Flush(FlushRequest),
    /// The last `Persisted` has been dropped.
    Closed,
}

impl<T: Model> Writer<T> {
    pub async fn run(
        self,
        initial: Snapshot<T>,
        load_result: watch::Sender<Option<Result<()>>>,
        mut flushes: mpsc::UnboundedReceiver<FlushRequest>,
    ) {
        let (changed, mut changes) = watch::channel(());
        let _listener = self.store.on_snapshot(move |_| changed.send_replace(()));
        let mut written = match self.load(&initial).await {
            Ok(state) => state,
            Err(error) => {
                let error = error.about(&self.options.location);
                self.error.set(Some(error.clone()));
                load_result.send_replace(Some(Err(error)));
                return;
            }
        };
        load_result.send_replace(Some(Ok(())));
        // An edit may have come before the listener did.
        changes.mark_changed();

        let mut schedule: Option<Schedule> = None;
        loop {
            let due = schedule.map_or_else(Instant::now, |schedule| schedule.due);
            let trigger = tokio::select! {
                biased;
                request = flushes.recv() => request.map_or(Trigger::Closed, Trigger::Flush),
                () = sleep_until(due), if schedule.is_some() => Trigger::Due,
                Ok(()) = changes.changed() => {
                    schedule = Some(self.schedule_after_edit(schedule));
                    continue;
                }
            };
            let result =
                self.write(&mut written).await.map_err(|error| error.about(&self.options.location));
            schedule = None;
            if result.is_err() {
                let retry = Instant::now() + RETRY_DELAY;
                schedule = Some(Schedule { due: retry, latest: retry });
            }
            self.error.set(result.clone().err());
            match trigger {
                Trigger::Due => {}
                Trigger::Flush(request) => {
                    let _ = request.send(result);
                }
                Trigger::Closed => return,
            }
        }
    }

    fn schedule_after_edit(&self, previous: Option<Schedule>) -> Schedule {
        let now = Instant::now();
        let debounce = self.options.debounce.min(MAX_DEBOUNCE);
        let latest = previous.map_or(now + 10 * debounce, |previous| previous.latest);
        Schedule { due: latest.min(now + debounce), latest }
    }

    /// Loads the saved state into the store. Returns its selected parts as they are without any
    /// early edits, since a store that has just those needs no write.
    async fn load(&self, initial: &Snapshot<T>) -> Result<Json> {
        let Some(saved) = self.options.location.load().await? else {
            self.is_hydrated.set(true);
            return Ok(self.selected(initial));
        };
        let state = self.options.state_to_load(&self.selection, saved, stored_form(initial))?;

        let damaged = |error: pleach::Error| Error::from_source(ErrorKind::Damaged, error);
        let restored = without_hooks(|| Store::from_snapshot(initial)).map_err(damaged)?;
        // The draft starts from the initial state, so that it can merge in the edits made since.
        let draft = restored.draft().map_err(damaged)?;
        let value = Snapshot::from_json(&state).map_err(damaged)?;
        restored.apply_patches(&[Patch::Replace { path: Path::root(), value }]).map_err(damaged)?;
        let unedited = self.selected(&restored.snapshot());

        let hydrated = self.store.edit(|_| {
            self.store.runtime().run_reporting(|| self.merge_early_edits(&draft));
            self.is_hydrated.set(true);
            self.store.without_undo(|| self.store.apply(&restored.snapshot()))
        });
        hydrated.map_err(|error| Error::from_source(ErrorKind::Unavailable, error))?;
        Ok(unedited)
    }

    /// Commits through `draft` the edits that were made during the load. An edit that does not fit
    /// the saved state is dropped, and the first such error is returned.
    fn merge_early_edits(&self, draft: &Draft<T>) -> pleach::Result<()> {
        draft.apply(&self.store.snapshot())?;
        let mut result = Ok(());
        while let Err(error) = draft.commit() {
            let was_dropped = error.path().is_some_and(|path| drop_edit(draft, path.as_ref()));
            if result.is_ok() {
                result = Err(error);
            }
            if !was_dropped {
                break;
            }
        }
        result
    }

    /// The parts of `snapshot` that are saved.
    fn selected(&self, snapshot: &Snapshot<T>) -> Json {
        let mut state = stored_form(snapshot);
        self.selection.trim(&mut state);
        state
    }

    /// Saves the state, unless it equals what was last `written`.
    async fn write(&self, written: &mut Json) -> Result<()> {
        let state = self.selected(&self.store.snapshot());
        if state == *written {
            return Ok(());
        }
        let saved = self.options.state_to_save(state.clone())?;
        self.options.location.save(saved).await?;
        *written = state;
        Ok(())
    }
}

/// Resets the draft's edit at `path`. Returns whether there was one, and it is now gone.
fn drop_edit<T: Model>(draft: &Draft<T>, path: &str) -> bool {
    draft.is_dirty_at(path) && draft.reset_at(path).is_ok() && !draft.is_dirty_at(path)
}

/// The state in the form that patches use. Paths refer to that form, even if a model has a JSON form
/// of its own.
fn stored_form<T>(snapshot: &Snapshot<T>) -> Json {
    snapshot.at("").map_or(Json::Null, |whole| whole.to_json())
}
