//! The steps of one undo manager.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use pleach_reactive::__host::Scope;

use super::ActionTags;
use crate::tree::{Change, NodeId, NodeTree, RecordedChange};

/// What the user keeps with a step, such as the selection.
pub(super) type UserState = Box<dyn Any + Send>;

pub(super) struct Options {
    pub limit: usize,
    pub typing_pause: Duration,
    pub state_callbacks: Option<Arc<StateCallbacks>>,
    /// The manager records only the steps of this async action.
    pub only_action: Option<u64>,
}

pub(super) struct StateCallbacks {
    pub save: Box<dyn Fn() -> UserState + Send + Sync>,
    pub restore: Box<dyn Fn(UserState) + Send + Sync>,
}

pub(super) struct Stacks {
    options: Options,
    /// The steps for each direction, with the latest last.
    steps: [VecDeque<Step>; 2],
    /// The direction of this manager's own undo or redo, while that runs.
    running: Option<Direction>,
    /// The user's state from before the open edit.
    saved: Option<UserState>,
    group: Weak<()>,
    joinable: Joinable,
    latest: Option<LatestStep>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Undo,
    Redo,
}

struct Step {
    records: Vec<RecordedChange>,
    state: Option<UserState>,
    /// The async action whose edits so far make up this step.
    action: Option<u64>,
}

/// A copy of the step that an undo or redo is about to take back.
pub(super) struct StepToReverse {
    pub records: Vec<RecordedChange>,
    pub action: Option<u64>,
}

/// What can still join the latest step.
enum Joinable {
    Nothing,
    Group,
    Typing { text: NodeId, caret: usize, at: Instant },
}

/// When the latest step was recorded, and the stack that it is on.
#[derive(Clone, Copy)]
struct LatestStep {
    /// An edit and the effects that it wakes run under one taking of the runtime's lock.
    lock_count: u64,
    direction: Direction,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            limit: 1000,
            typing_pause: Duration::from_millis(500),
            state_callbacks: None,
            only_action: None,
        }
    }
}

impl Stacks {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            steps: Default::default(),
            running: None,
            saved: None,
            group: Weak::new(),
            joinable: Joinable::Nothing,
            latest: None,
        }
    }

    pub fn has_step(&self, direction: Direction) -> bool {
        !self.steps[direction as usize].is_empty()
    }

    pub fn state_callbacks(&self) -> Option<Arc<StateCallbacks>> {
        self.options.state_callbacks.clone()
    }

    /// Returns the state that was saved before, for the caller to drop.
    pub fn save_state(&mut self, state: Option<UserState>) -> Option<UserState> {
        std::mem::replace(&mut self.saved, state)
    }

    pub fn open_group(&mut self) -> Arc<()> {
        if let Some(group) = self.group.upgrade() {
            return group;
        }
        let group = Arc::new(());
        self.group = Arc::downgrade(&group);
        self.joinable = Joinable::Nothing;
        group
    }

    /// Begins an undo or a redo, if there is a step for it.
    pub fn begin(&mut self, direction: Direction) -> Option<StepToReverse> {
        let step = self.steps[direction as usize].back()?;
        let step = StepToReverse { records: step.records.clone(), action: step.action };
        self.running = Some(direction);
        self.joinable = Joinable::Nothing;
        self.latest = None;
        Some(step)
    }

    /// Ends an undo or a redo, and keeps its step.
    pub fn cancel(&mut self) {
        self.running = None;
    }

    /// Ends an undo or a redo, and drops its step. Returns the user's state to restore.
    pub fn finish(&mut self, tree: &mut NodeTree) -> Option<UserState> {
        let direction = self.running.take()?;
        self.steps[direction as usize].pop_back()?.release(tree)
    }

    pub fn clear(&mut self, tree: &mut NodeTree) {
        self.joinable = Joinable::Nothing;
        for steps in &mut self.steps {
            drop_oldest(steps, steps.len(), tree);
        }
    }

    /// Drops the steps of an async action.
    pub fn forget(&mut self, action: u64, tree: &mut NodeTree) {
        for direction in [Direction::Undo, Direction::Redo] {
            while let Some(step) = self.take_step_of(Some(action), direction) {
                step.release(tree);
            }
        }
    }

    /// Takes in the records of an edit, as a new step or as part of the latest.
    pub fn record(
        &mut self,
        mut records: Vec<RecordedChange>,
        tags: ActionTags,
        scope: &Scope<'_>,
        tree: &mut NodeTree,
    ) {
        let action = if self.running.is_some() {
            tags.reversing
        } else if self.options.only_action.is_some() {
            // An action's own manager has the user's undo of it too, so it is not taken back twice.
            tags.reversing.or(tags.running)
        } else {
            tags.running
        };
        if self.running.is_none()
            && self.options.only_action.is_some_and(|only| Some(only) != action)
        {
            return;
        }
        for pin in records.iter().flat_map(RecordedChange::pins) {
            tree.pin(pin);
        }
        // An effect's edit joins the step that woke it. If it were a step of its own, undoing its
        // cause would make the edit again.
        if let Some(latest) = self.latest
            && scope.is_in_effect()
            && latest.lock_count == scope.lock_count()
            && let Some(step) = self.steps[latest.direction as usize].back_mut()
        {
            step.records.append(&mut records);
            return;
        }

        let mut joins = false;
        if self.running.is_none() {
            joins = self.joins_a_step(&records, action);
            let redo_steps = &mut self.steps[Direction::Redo as usize];
            drop_oldest(redo_steps, redo_steps.len(), tree);
        }
        let direction =
            if self.running == Some(Direction::Undo) { Direction::Redo } else { Direction::Undo };
        self.latest = Some(LatestStep { lock_count: scope.lock_count(), direction });
        let steps = &mut self.steps[direction as usize];
        match steps.back_mut() {
            Some(step) if joins => step.records.append(&mut records),
            _ => steps.push_back(Step { records, state: self.saved.take(), action }),
        }
        drop_oldest(steps, steps.len().saturating_sub(self.options.limit), tree);
    }

    /// Whether a new edit joins an earlier step, which is then the latest.
    fn joins_a_step(&mut self, records: &[RecordedChange], action: Option<u64>) -> bool {
        if action.is_some() {
            self.end_typing();
        } else if !self.continues_group_or_typing(records) {
            return false;
        }
        self.move_step_to_top(action)
    }

    fn continues_group_or_typing(&mut self, records: &[RecordedChange]) -> bool {
        if self.group.strong_count() > 0 {
            let before = std::mem::replace(&mut self.joinable, Joinable::Group);
            return matches!(before, Joinable::Group);
        }
        let [RecordedChange { change: Change::Splice(splice), .. }] = records else {
            self.joinable = Joinable::Nothing;
            return false;
        };
        let now = Instant::now();
        let caret = splice.at + splice.inserted.text.char_count();
        let typing = Joinable::Typing { text: splice.node, caret, at: now };
        let Joinable::Typing { text, caret, at } = std::mem::replace(&mut self.joinable, typing)
        else {
            return false;
        };
        let is_at_caret =
            caret == splice.at || caret == splice.at + splice.removed.text.char_count();
        text == splice.node && is_at_caret && now - at < self.options.typing_pause
    }

    /// Moves the latest step of an async action, or of none, up past what has been done since. Returns
    /// whether there is such a step.
    fn move_step_to_top(&mut self, action: Option<u64>) -> bool {
        if self.steps[Direction::Undo as usize].back().is_some_and(|step| step.action == action) {
            return true;
        }
        let Some(step) = self.take_step_of(action, Direction::Undo) else { return false };
        self.steps[Direction::Undo as usize].push_back(step);
        true
    }

    fn take_step_of(&mut self, action: Option<u64>, direction: Direction) -> Option<Step> {
        let steps = &mut self.steps[direction as usize];
        let step = steps.remove(steps.iter().rposition(|step| step.action == action)?);
        self.end_typing();
        self.latest = None;
        step
    }

    fn end_typing(&mut self) {
        if matches!(self.joinable, Joinable::Typing { .. }) {
            self.joinable = Joinable::Nothing;
        }
    }
}

fn drop_oldest(steps: &mut VecDeque<Step>, count: usize, tree: &mut NodeTree) {
    for step in steps.drain(..count) {
        step.release(tree);
    }
}

impl Step {
    /// Lets the tree free what the step has kept.
    fn release(self, tree: &mut NodeTree) -> Option<UserState> {
        for pin in self.records.iter().flat_map(RecordedChange::pins) {
            tree.unpin(pin);
        }
        self.state
    }
}
