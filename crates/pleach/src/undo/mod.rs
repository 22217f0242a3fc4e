//! Undo and redo.

mod managers;
mod reverse;
mod stacks;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use managers::ActionTags;
use managers::Managers;
pub(crate) use reverse::OnConflict;
use reverse::{is_conflict, reverse_step, take_back};
use stacks::{Direction, Options, Stacks, StateCallbacks, UserState};

use crate::session::{OnDrop, Session, Shared};
use crate::tree::{FeedId, FeedKind, NodeId, NodeTree};
use crate::{Handle, Model, Path, Result};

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
    options: Options,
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

impl UndoBuilder {
    pub(crate) fn of_node<T: Model>(handle: Handle<T>) -> Self {
        let shared = handle.shared.clone();
        let scope = Box::new(move |session: &Session<'_>| Ok(handle.locate(session)?.node));
        Self { shared, scope, options: Options::default() }
    }

    pub(crate) fn of_store(shared: &Arc<Shared>) -> Self {
        Self {
            shared: shared.clone(),
            scope: Box::new(|session| Ok(session.tree().top())),
            options: Options::default(),
        }
    }

    /// For a manager that records only the steps of the async action with this number.
    pub(crate) fn of_action(shared: &Arc<Shared>, action: u64) -> Self {
        let mut builder = Self::of_store(shared);
        builder.options.only_action = Some(action);
        builder
    }

    /// Keeps at most this many steps: 1,000 by default. A step keeps what it removed in memory.
    pub fn limit(mut self, steps: usize) -> Self {
        self.options.limit = steps;
        self
    }

    /// Joins typing into one step while it goes on in one place, with pauses shorter than `pause`:
    /// half a second by default. Zero makes each edit a step.
    pub fn merge_typing(mut self, pause: Duration) -> Self {
        self.options.typing_pause = pause;
        self
    }

    /// Keeps state of your own, such as the selection, with each step. `save` is called before each
    /// edit. After an undo or redo, and before the effects, `restore` is given what it returned.
    pub fn attach<S: Send + 'static>(
        mut self,
        save: impl Fn() -> S + Send + Sync + 'static,
        restore: impl Fn(S) + Send + Sync + 'static,
    ) -> Self {
        let restore = move |state: UserState| {
            if let Ok(state) = state.downcast() {
                restore(*state);
            }
        };
        let callbacks =
            StateCallbacks { save: Box::new(move || Box::new(save())), restore: Box::new(restore) };
        self.options.state_callbacks = Some(Arc::new(callbacks));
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
        let feed = session.tree_mut().open_feed(node, FeedKind::Records);
        session.extension::<Managers>().insert(feed, Stacks::new(self.options));
        let guard = OnDrop::new(&self.shared, move |session| {
            let managers = session.extension::<Managers>();
            managers.change(session, feed, Stacks::clear);
            let _stacks = managers.remove(feed);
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
        self.reverse(Direction::Undo)
    }

    /// Takes back the latest undo. A new edit leaves nothing to redo.
    pub fn redo(&self) -> Result<UndoOutcome> {
        self.reverse(Direction::Redo)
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
    /// for n in 1..=3 {
    ///     store.edit(|numbers| numbers.push(n))?;
    /// }
    /// drop(group);
    /// undo.undo()?;
    /// assert_eq!(store.get(), [0; 0]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    #[track_caller]
    pub fn group(&self) -> UndoGroup {
        let session = Session::open_or_raise(self.guard.shared());
        UndoGroup { _group: self.change_stacks(&session, |stacks, _| stacks.open_group()) }
    }

    /// Forgets every step.
    pub fn clear(&self) -> Result<()> {
        Session::run(self.guard.shared(), |session| {
            session.ensure_can_write()?;
            self.change_stacks(session, Stacks::clear);
            Ok(())
        })
    }

    /// Takes back the steps of an async action, which then leaves every manager's history. With
    /// [`OnConflict::Fail`], it gives `None` if a later change is in the way.
    pub(crate) fn revert(
        &self,
        action: u64,
        on_conflict: OnConflict,
    ) -> Result<Option<UndoOutcome>> {
        Session::run(self.guard.shared(), |session| {
            let undo = || reverse_step(session, self.feed, Direction::Undo, on_conflict);
            let outcome = match session.shared.runtime.batch(|| session.without_records(undo)) {
                Err(error) if on_conflict == OnConflict::Fail && is_conflict(&error) => {
                    return Ok(None);
                }
                outcome => outcome?,
            };
            let managers = session.extension::<Managers>();
            for feed in managers.feeds() {
                managers.change(session, feed, |stacks, tree| stacks.forget(action, tree));
            }
            Ok(Some(outcome))
        })
    }

    /// Makes the changes of an undo as part of an edit that will be rolled back, so the step is kept.
    pub(crate) fn undo_in_open_edit(&self) -> Result<UndoOutcome> {
        let session = Session::open(self.guard.shared())?;
        session.ensure_editing()?;
        let step = self.change_stacks(&session, |stacks, _| {
            let step = stacks.begin(Direction::Undo);
            stacks.cancel();
            step
        });
        take_back(&session, step.map(|step| step.records).unwrap_or_default(), OnConflict::Skip)
    }

    fn reverse(&self, direction: Direction) -> Result<UndoOutcome> {
        Session::run(self.guard.shared(), |session| {
            reverse_step(session, self.feed, direction, OnConflict::SkipOrDrop)
        })
    }

    fn change_stacks<R>(
        &self,
        session: &Session<'_>,
        change: impl FnOnce(&mut Stacks, &mut NodeTree) -> R,
    ) -> R {
        session.extension::<Managers>().change(session, self.feed, change)
    }

    #[track_caller]
    fn has_step(&self, direction: Direction) -> bool {
        let session = Session::open_or_raise(self.guard.shared());
        session.extension::<Managers>().has_step(&session, self.feed, direction)
    }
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
