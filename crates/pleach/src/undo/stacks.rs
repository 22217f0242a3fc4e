//! The steps of one undo manager.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use pleach_reactive::__host::Scope;
use rustc_hash::FxHashMap;

use crate::store::Session;
use crate::toolkit::action::Underway;
use crate::tree::{Change, Facet, FeedId, NodeId, Record, Tree};

pub(crate) type Histories = FxHashMap<FeedId, Stacks>;

type State = Box<dyn Any + Send>;

pub(crate) struct Stacks {
    pub limit: usize,
    pub typing_pause: Duration,
    pub attachment: Option<Arc<Attachment>>,
    /// It records only the steps of this async action.
    pub only: Option<u64>,
    /// By direction, the latest last.
    steps: [VecDeque<Step>; 2],
    /// Set while this manager's own edit runs.
    travelling: Option<Direction>,
    /// The attached state from before the open edit.
    saved: Option<State>,
    group: Weak<()>,
    /// What the latest step can still be joined by.
    open: Open,
    /// The visit to the store in which the latest step was recorded, and the stack that it is on.
    latest: Option<(u64, Direction)>,
}

pub(crate) struct Attachment {
    pub save: Box<dyn Fn() -> State + Send + Sync>,
    pub restore: Box<dyn Fn(State) + Send + Sync>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Undo,
    Redo,
}

struct Step {
    records: Vec<Record>,
    state: Option<State>,
    /// The async action that it is the whole of so far.
    action: Option<u64>,
}

enum Open {
    Nothing,
    Group,
    Typing { text: NodeId, caret: usize, at: Instant },
}

impl Default for Stacks {
    fn default() -> Self {
        Self {
            limit: 1000,
            typing_pause: Duration::from_millis(500),
            attachment: None,
            only: None,
            steps: Default::default(),
            travelling: None,
            saved: None,
            group: Weak::new(),
            open: Open::Nothing,
            latest: None,
        }
    }
}

impl Stacks {
    pub(super) fn has_step(&self, direction: Direction) -> bool {
        !self.steps[direction as usize].is_empty()
    }

    pub(super) fn open_group(&mut self) -> Arc<()> {
        self.group.upgrade().unwrap_or_else(|| {
            let group = Arc::new(());
            (self.group, self.open) = (Arc::downgrade(&group), Open::Nothing);
            group
        })
    }

    /// The latest step's records, and its async action.
    pub(super) fn begin(&mut self, direction: Direction) -> Option<(Vec<Record>, Option<u64>)> {
        let step = self.steps[direction as usize].back()?;
        let step = (step.records.clone(), step.action);
        (self.travelling, self.open, self.latest) = (Some(direction), Open::Nothing, None);
        Some(step)
    }

    /// Gives the state to restore, if the step is `used` up.
    pub(super) fn end(
        &mut self,
        direction: Direction,
        used: bool,
        tree: &mut Tree,
    ) -> Option<(Arc<Attachment>, State)> {
        self.travelling = None;
        let step = self.steps[direction as usize].pop_back_if(|_| used)?;
        self.attachment.clone().zip(step.release(tree))
    }

    pub(super) fn clear(&mut self, tree: &mut Tree) {
        self.open = Open::Nothing;
        self.steps
            .iter_mut()
            .flat_map(|steps| steps.drain(..))
            .for_each(|step| drop(step.release(tree)));
    }

    pub(super) fn forget(&mut self, action: u64, tree: &mut Tree) {
        for direction in [Direction::Undo, Direction::Redo] {
            while let Some(step) = self.take_step_of(Some(action), direction) {
                step.release(tree);
            }
        }
    }

    fn take_step_of(&mut self, action: Option<u64>, direction: Direction) -> Option<Step> {
        let steps = &mut self.steps[direction as usize];
        let step = steps.remove(steps.iter().rposition(|step| step.action == action)?);
        self.end_typing();
        self.latest = None;
        step
    }

    fn end_typing(&mut self) {
        if matches!(self.open, Open::Typing { .. }) {
            self.open = Open::Nothing;
        }
    }

    /// Moves the latest step of an async action, or of none, up past what has been done since.
    fn raise_step_of(&mut self, action: Option<u64>) -> bool {
        let steps = &self.steps[Direction::Undo as usize];
        steps.back().is_some_and(|step| step.action == action)
            || (self.take_step_of(action, Direction::Undo))
                .map(|step| self.steps[Direction::Undo as usize].push_back(step))
                .is_some()
    }

    fn record(
        &mut self,
        mut records: Vec<Record>,
        underway: &Underway,
        scope: &Scope<'_>,
        tree: &mut Tree,
    ) {
        // An action's own record has the user's undo of it too, so that it is not taken back twice.
        let action = match self.travelling.is_some() || self.only.is_some() {
            true => {
                underway.replayed_steps.or(underway.steps.filter(|_| self.travelling.is_none()))
            }
            false => underway.steps,
        };
        if self.only.is_some() && self.only != action && self.travelling.is_none() {
            return;
        }
        records.iter().flat_map(Record::pins).for_each(|pin| tree.pin(pin));
        // As a step of its own, an effect's edit would be made again by undoing its cause.
        if let Some((_, direction)) =
            self.latest.filter(|(visit, _)| scope.is_in_effect() && *visit == scope.visit_number())
            && let Some(step) = self.steps[direction as usize].back_mut()
        {
            return step.records.append(&mut records);
        }
        let joins = match action {
            _ if self.travelling.is_some() => false,
            Some(_) => {
                self.end_typing();
                self.raise_step_of(action)
            }
            None => self.join(&records) && self.raise_step_of(None),
        };
        if self.travelling.is_none() {
            self.steps[Direction::Redo as usize]
                .drain(..)
                .for_each(|step| drop(step.release(tree)));
        }
        let direction = if self.travelling == Some(Direction::Undo) {
            Direction::Redo
        } else {
            Direction::Undo
        };
        self.latest = Some((scope.visit_number(), direction));
        let steps = &mut self.steps[direction as usize];
        match steps.back_mut().filter(|_| joins) {
            Some(step) => step.records.append(&mut records),
            None => steps.push_back(Step { records, state: self.saved.take(), action }),
        }
        let excess = steps.len().saturating_sub(self.limit);
        steps.drain(..excess).for_each(|step| drop(step.release(tree)));
    }

    /// Whether an edit continues the latest step.
    fn join(&mut self, records: &[Record]) -> bool {
        if self.group.strong_count() > 0 {
            return matches!(std::mem::replace(&mut self.open, Open::Group), Open::Group);
        }
        let [Record { change: Change::Splice { node, at, removed, inserted }, .. }] = records
        else {
            self.open = Open::Nothing;
            return false;
        };
        let now = Instant::now();
        let typing = Open::Typing { text: *node, caret: at + inserted.text.char_count(), at: now };
        match std::mem::replace(&mut self.open, typing) {
            Open::Typing { text, caret, at: last } => {
                text == *node
                    && (caret == *at || caret == at + removed.text.char_count())
                    && now - last < self.typing_pause
            }
            _ => false,
        }
    }
}

impl Step {
    fn release(self, tree: &mut Tree) -> Option<State> {
        self.records.iter().flat_map(Record::pins).for_each(|pin| tree.unpin(pin));
        self.state
    }
}

impl Session<'_> {
    /// Empties the stacks of every undo manager of the store.
    pub(crate) fn clear_histories(&self) {
        let feeds: Vec<_> = self.state().histories.borrow().keys().copied().collect();
        for feed in feeds {
            self.with_stacks(feed, |stacks, tree| stacks.clear(tree));
        }
    }

    /// Changes one manager's stacks, and wakes the readers of `can_undo` and `can_redo` if need be.
    pub(super) fn with_stacks<R>(
        &self,
        feed: FeedId,
        change: impl FnOnce(&mut Stacks, &mut Tree) -> R,
    ) -> R {
        let mut histories = self.state().histories.borrow_mut();
        let stacks = histories.get_mut(&feed).expect("a manager's stacks last as long as its feed");
        let directions = [Direction::Undo, Direction::Redo];
        let before = directions.map(|direction| stacks.has_step(direction));
        let result = change(stacks, &mut self.tree_mut());
        for direction in directions
            .into_iter()
            .filter(|&direction| stacks.has_step(direction) != before[direction as usize])
        {
            self.touch(Facet::History(feed, direction == Direction::Undo));
            // The stacks are not rolled back with an edit around this.
            self.scope.keep_topics();
        }
        result
    }

    pub fn record_steps(&self, recorded: Vec<(FeedId, Vec<Record>)>) {
        let underway = self.state().underway.borrow().clone();
        for (feed, records) in recorded {
            self.with_stacks(feed, |stacks, tree| {
                stacks.record(records, &underway, &self.scope, tree)
            });
        }
    }

    pub fn save_attached_state(&self) {
        let histories = self.state().histories.borrow();
        let attached: Vec<_> = histories
            .iter()
            .filter_map(|(feed, stacks)| Some((*feed, stacks.attachment.clone()?)))
            .collect();
        drop(histories);
        for (feed, attachment) in attached {
            let mut state = None;
            self.freeze("an undo manager's `save`", || {
                self.shared.runtime.run_reporting(|| state = Some((attachment.save)()))
            });
            let _old =
                self.with_stacks(feed, |stacks, _| std::mem::replace(&mut stacks.saved, state));
        }
    }

    pub fn without_undo<R>(&self, run: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a Session<'a>, bool);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.tree_mut().undoable = self.1;
            }
        }
        let _restore = Restore(self, std::mem::replace(&mut self.tree_mut().undoable, false));
        run()
    }
}
