//! Undo and redo.

mod stacks;

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use stacks::Histories;
use stacks::{Attachment, Direction, Stacks};

use crate::store::{OnDrop, Session, Shared};
use crate::tree::{Facet, FeedId, NodeId, Record, Replay, Wants};
use crate::{ErrorKind, Handle, Model, Path, Result, Store};

/// Undo and redo of this store's own edits, bound or not. Clones share it, and it stops recording
/// when the last is dropped.
///
/// It knows nodes and characters by identity, so remote changes never make it hit the wrong one. It
/// leaves alone whatever someone else has changed since, and says so. An effect's edits join the
/// step that woke it.
///
/// ```
/// let store = pleach::Store::new(vec![1])?;
/// let undo = store.undo_manager().limit(100).start()?;
/// store.edit(|numbers| numbers.push(2))?;
///
/// undo.undo()?;
/// assert_eq!((store.get(), undo.can_redo()), (vec![1], true));
/// undo.redo()?;
/// assert_eq!(store.get(), [1, 2]);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct UndoManager {
    guard: Arc<OnDrop>,
    feed: FeedId,
}

/// The options of an [`UndoManager`].
#[must_use = "nothing is recorded until `start` is called"]
pub struct UndoBuilder {
    shared: Arc<Shared>,
    scope: FindScope,
    stacks: Stacks,
}

type FindScope = Box<dyn FnOnce(&Session<'_>) -> Result<NodeId> + Send>;

/// What an undo or a redo did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct UndoOutcome {
    changed: bool,
    skipped: Vec<Path>,
}

/// While it lives, the edits of a store join into one undo step. From [`UndoManager::group`].
#[must_use = "the group ends when this is dropped"]
#[derive(Debug)]
pub struct UndoGroup {
    _group: Arc<()>,
}

impl<T: Model> Store<T> {
    /// Starts to set up undo for the whole store.
    pub fn undo_manager(&self) -> UndoBuilder {
        UndoBuilder::of_store(&self.shared)
    }

    /// Keeps the changes that `run` makes out of every undo manager. It can be called inside an edit.
    #[track_caller]
    pub fn without_undo<R>(&self, run: impl FnOnce() -> R) -> R {
        Session::open_or_raise(&self.shared).without_undo(run)
    }
}

impl<T: Model> Handle<T> {
    /// Starts to set up undo for the changes inside this node.
    pub fn undo_manager(&self) -> UndoBuilder {
        let handle = self.clone();
        let scope = Box::new(move |session: &Session<'_>| Ok(handle.locate(session)?.node));
        UndoBuilder { shared: self.shared.clone(), scope, stacks: Stacks::default() }
    }
}

impl UndoBuilder {
    fn of_store(shared: &Arc<Shared>) -> Self {
        Self {
            shared: shared.clone(),
            scope: Box::new(|session| Ok(session.tree().top)),
            stacks: Stacks::default(),
        }
    }

    pub(crate) fn of_action(shared: &Arc<Shared>, action: u64) -> Self {
        let mut builder = Self::of_store(shared);
        builder.stacks.only = Some(action);
        builder
    }

    /// Keeps at most this many steps: 1,000 by default. A step keeps what it removed in memory.
    pub fn limit(mut self, steps: usize) -> Self {
        self.stacks.limit = steps;
        self
    }

    /// Joins typing into one step while it goes on in one place, with pauses shorter than `pause`:
    /// half a second by default. Zero makes each edit a step.
    pub fn merge_typing(mut self, pause: Duration) -> Self {
        self.stacks.typing_pause = pause;
        self
    }

    /// Keeps state of your own, such as the selection, with each step. `save` is called before each
    /// edit. After an undo or redo, and before the effects, `restore` is given what it returned.
    pub fn attach<S: Send + 'static>(
        mut self,
        save: impl Fn() -> S + Send + Sync + 'static,
        restore: impl Fn(S) + Send + Sync + 'static,
    ) -> Self {
        self.stacks.attachment = Some(Arc::new(Attachment {
            save: Box::new(move || Box::new(save())),
            restore: Box::new(move |state: Box<dyn Any + Send>| {
                state.downcast().into_iter().for_each(|state| restore(*state))
            }),
        }));
        self
    }

    /// Starts recording.
    ///
    /// # Errors
    ///
    /// If it is for a node that is gone.
    pub fn start(self) -> Result<UndoManager> {
        let session = Session::open(&self.shared)?;
        let node = pleach_reactive::untracked(|| (self.scope)(&session))?;
        let feed = session.tree_mut().open_feed(node, Wants::Records);
        session.state().histories.borrow_mut().insert(feed, self.stacks);
        let guard = OnDrop::new(&self.shared, move |session| {
            session.with_stacks(feed, |stacks, tree| stacks.clear(tree));
            let _stacks = session.state().histories.borrow_mut().remove(&feed);
            session.tree_mut().close_feed(feed);
        });
        Ok(UndoManager { guard: Arc::new(guard), feed })
    }
}

impl UndoManager {
    /// Takes back the latest step, as an edit of its own. With no step it does nothing.
    ///
    /// A step that would now break a check is dropped, and reported as skipped.
    ///
    /// # Errors
    ///
    /// Inside an edit, or if the document is locked. The step is then kept.
    pub fn undo(&self) -> Result<UndoOutcome> {
        self.travel(Direction::Undo)
    }

    /// Takes back the latest undo. A new edit leaves nothing to redo.
    pub fn redo(&self) -> Result<UndoOutcome> {
        self.travel(Direction::Redo)
    }

    /// Whether there is a step to undo. The read is tracked.
    #[track_caller]
    pub fn can_undo(&self) -> bool {
        self.has_step(Direction::Undo)
    }

    /// Whether there is a step to redo. The read is tracked.
    #[track_caller]
    pub fn can_redo(&self) -> bool {
        self.has_step(Direction::Redo)
    }

    /// Joins all edits into one step until the group is dropped, as for a drag. Groups can overlap.
    /// It takes in every thread's edits. An empty group ends a run of typing.
    ///
    /// ```
    /// let store = pleach::Store::new(Vec::new())?;
    /// let undo = store.undo_manager().start()?;
    /// let group = undo.group();
    /// (1..=3).try_for_each(|n| store.edit(|numbers| numbers.push(n)))?;
    /// drop(group);
    /// undo.undo()?;
    /// assert_eq!(store.get(), [0; 0]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    #[track_caller]
    pub fn group(&self) -> UndoGroup {
        let session = Session::open_or_raise(self.guard.shared());
        UndoGroup { _group: session.with_stacks(self.feed, |stacks, _| stacks.open_group()) }
    }

    /// Forgets every step.
    pub fn clear(&self) -> Result<()> {
        Session::run(self.guard.shared(), |session| {
            session.ensure_can_write()?;
            session.with_stacks(self.feed, |stacks, tree| stacks.clear(tree));
            Ok(())
        })
    }

    #[track_caller]
    fn has_step(&self, direction: Direction) -> bool {
        let session = Session::open_or_raise(self.guard.shared());
        session.track(Facet::History(self.feed, direction == Direction::Undo));
        session.state().histories.borrow()[&self.feed].has_step(direction)
    }

    /// See [`Steps::revert`](crate::toolkit::action::Steps::revert). The action leaves every manager's history.
    pub(crate) fn revert(&self, action: u64, whole: bool) -> Result<Option<UndoOutcome>> {
        Session::run(self.guard.shared(), |session| {
            let reverted = session
                .shared
                .runtime
                .batch(|| session.without_undo(|| self.travel_with(Direction::Undo, Some(whole))));
            let is_hindered =
                |error: &crate::Error| error.cause().is::<Hindered>() || breaks_a_rule(error);
            if whole && reverted.as_ref().is_err_and(is_hindered) {
                return Ok(None);
            }
            let feeds: Vec<_> = session
                .state()
                .histories
                .borrow()
                .keys()
                .copied()
                .filter(|_| reverted.is_ok())
                .collect();
            feeds.into_iter().for_each(|feed| {
                session.with_stacks(feed, |stacks, tree| stacks.forget(action, tree))
            });
            reverted.map(Some)
        })
    }

    /// Makes the changes of an undo as part of an edit that will be rolled back, so the step is kept.
    pub(crate) fn undo_in_open_edit(&self) -> Result<UndoOutcome> {
        let session = Session::open(self.guard.shared())?;
        session.ensure_editing()?;
        let records = session.with_stacks(self.feed, |stacks, tree| {
            let step = stacks.begin(Direction::Undo);
            stacks.end(Direction::Undo, false, tree);
            step.map(|(records, _)| records)
        });
        take_back(&session, records.unwrap_or_default(), false)
    }

    fn travel(&self, direction: Direction) -> Result<UndoOutcome> {
        self.travel_with(direction, None)
    }

    /// For a revert, `whole` says whether it must be all or nothing.
    fn travel_with(&self, direction: Direction, whole: Option<bool>) -> Result<UndoOutcome> {
        Session::run(self.guard.shared(), |session| {
            session.ensure_idle("undo and redo")?;
            let Some((records, action)) =
                session.with_stacks(self.feed, |stacks, _| stacks.begin(direction))
            else {
                return Ok(UndoOutcome::default());
            };
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                session.during(
                    |underway| underway.replayed_steps = action,
                    || session.edit(|| take_back(session, records, whole == Some(true))),
                )
            }));
            let outcome = match &result {
                Ok(Ok(outcome)) => Some(outcome.clone()),
                Ok(Err(error)) if whole.is_none() && breaks_a_rule(error) => Some(UndoOutcome {
                    changed: false,
                    skipped: error.path().cloned().into_iter().collect(),
                }),
                _ => None,
            };
            let restore = session.with_stacks(self.feed, |stacks, tree| {
                stacks.end(direction, outcome.is_some(), tree)
            });
            let result = result.unwrap_or_else(|payload| std::panic::resume_unwind(payload));
            if let Some((attachment, state)) =
                restore.filter(|_| outcome.as_ref().is_some_and(|outcome| outcome.changed))
            {
                let runtime = &session.shared.runtime;
                runtime.batch(|| runtime.run_reporting(|| (attachment.restore)(state)));
            }
            outcome.map_or(result, Ok)
        })
    }
}

fn breaks_a_rule(error: &crate::Error) -> bool {
    matches!(error.kind(), ErrorKind::CheckFailed | ErrorKind::TooDeep)
}

#[derive(Debug)]
struct Hindered;

impl fmt::Display for Hindered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a later change is in the way")
    }
}

impl std::error::Error for Hindered {}

fn take_back(session: &Session<'_>, records: Vec<Record>, whole: bool) -> Result<UndoOutcome> {
    session.write(|tree| {
        let skipped = Replay::undo(tree, records)?;
        if whole && !skipped.is_empty() {
            return Err(crate::Error::custom(Hindered));
        }
        Ok(UndoOutcome { changed: !tree.journal.is_empty(), skipped })
    })
}

impl UndoOutcome {
    /// Whether the tree changed.
    pub fn changed(&self) -> bool {
        self.changed
    }

    /// Where the step was left as it is, because something else had changed or removed that place.
    pub fn skipped(&self) -> &[Path] {
        &self.skipped
    }
}

impl fmt::Debug for UndoManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UndoManager").finish_non_exhaustive()
    }
}

impl fmt::Debug for UndoBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UndoBuilder").finish_non_exhaustive()
    }
}
