//! Taking a manager's latest step back, as an edit.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::ActionTags;
use super::managers::Managers;
use super::stacks::Direction;
use crate::session::Session;
use crate::tree::{FeedId, RecordedChange, undo};
use crate::{Error, ErrorKind, Result, UndoOutcome};

/// What to do when a step cannot be taken back whole.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnConflict {
    /// Take back the rest. If that would break a check, drop the step and report it as skipped.
    SkipOrDrop,
    /// Take back the rest. If that would break a check, fail and keep the step.
    Skip,
    /// Fail, and keep the step.
    Fail,
}

#[derive(Debug, thiserror::Error)]
#[error("a later change is in the way")]
struct LaterChange;

/// Undoes or redoes the latest step of the manager that has `feed`.
pub(super) fn reverse_step(
    session: &Session<'_>,
    feed: FeedId,
    direction: Direction,
    on_conflict: OnConflict,
) -> Result<UndoOutcome> {
    session.ensure_idle("undo and redo")?;
    let managers = session.extension::<Managers>();
    let Some(step) = managers.change(session, feed, |stacks, _| stacks.begin(direction)) else {
        return Ok(UndoOutcome::default());
    };
    let tags = ActionTags { reversing: step.action, ..ActionTags::of(session) };
    let edit = || session.edit(|| take_back(session, step.records, on_conflict));
    let cancel = || managers.change(session, feed, |stacks, _| stacks.cancel());
    let outcome = match catch_unwind(AssertUnwindSafe(|| tags.apply_during(session, edit))) {
        Ok(Ok(outcome)) => outcome,
        Ok(Err(error)) if on_conflict == OnConflict::SkipOrDrop && breaks_a_rule(&error) => {
            UndoOutcome { changed: false, skipped: error.path().cloned().into_iter().collect() }
        }
        Ok(Err(error)) => {
            cancel();
            return Err(error);
        }
        Err(panic) => {
            cancel();
            resume_unwind(panic)
        }
    };
    let (callbacks, state) = managers
        .change(session, feed, |stacks, tree| (stacks.state_callbacks(), stacks.finish(tree)));
    if outcome.changed
        && let Some(callbacks) = callbacks
        && let Some(state) = state
    {
        let runtime = &session.shared.runtime;
        runtime.batch(|| runtime.run_reporting(|| (callbacks.restore)(state)));
    }
    Ok(outcome)
}

/// Makes the changes that take `records` back, as part of the open edit.
pub(super) fn take_back(
    session: &Session<'_>,
    records: Vec<RecordedChange>,
    on_conflict: OnConflict,
) -> Result<UndoOutcome> {
    session.write(|editor| {
        let skipped = undo(editor, records)?;
        if on_conflict == OnConflict::Fail && !skipped.is_empty() {
            return Err(Error::custom(LaterChange));
        }
        Ok(UndoOutcome { changed: !editor.journal().is_empty(), skipped })
    })
}

/// Whether a step could not be taken back because of what has happened since.
pub(super) fn is_conflict(error: &Error) -> bool {
    error.cause().is::<LaterChange>() || breaks_a_rule(error)
}

fn breaks_a_rule(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::CheckFailed | ErrorKind::TooDeep)
}
