//! All the undo managers of one store, and how they hear of its edits.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::stacks::{Direction, Stacks};
use crate::session::{Extension, Session};
use crate::tree::{Facet, FeedId, NodeTree, RecordedChange};

#[derive(Default)]
pub(super) struct Managers {
    stacks: RefCell<FxHashMap<FeedId, Stacks>>,
    tags: Cell<ActionTags>,
}

/// The async actions that the present edits belong to, each by its number.
#[derive(Clone, Copy, Default)]
pub(crate) struct ActionTags {
    /// The action that they are steps of.
    pub running: Option<u64>,
    /// The action whose steps they undo or redo.
    pub reversing: Option<u64>,
}

impl ActionTags {
    pub fn of(session: &Session<'_>) -> Self {
        session.find_extension::<Managers>().map(|managers| managers.tags.get()).unwrap_or_default()
    }

    /// The edits that `run` makes have these tags.
    pub fn apply_during<R>(self, session: &Session<'_>, run: impl FnOnce() -> R) -> R {
        let tags = &session.extension::<Managers>().tags;
        let outer = tags.replace(self);
        scopeguard::defer! {
            tags.set(outer);
        }
        run()
    }
}

impl Managers {
    pub fn insert(&self, feed: FeedId, stacks: Stacks) {
        self.stacks.borrow_mut().insert(feed, stacks);
    }

    pub fn remove(&self, feed: FeedId) -> Option<Stacks> {
        self.stacks.borrow_mut().remove(&feed)
    }

    pub fn feeds(&self) -> Vec<FeedId> {
        self.stacks.borrow().keys().copied().collect()
    }

    /// The read is tracked.
    pub fn has_step(&self, session: &Session<'_>, feed: FeedId, direction: Direction) -> bool {
        session.track(has_step_facet(feed, direction));
        self.stacks.borrow()[&feed].has_step(direction)
    }

    /// Changes one manager's stacks, and wakes the readers of `can_undo` and `can_redo` if need be.
    pub fn change<R>(
        &self,
        session: &Session<'_>,
        feed: FeedId,
        change: impl FnOnce(&mut Stacks, &mut NodeTree) -> R,
    ) -> R {
        let mut all = self.stacks.borrow_mut();
        let stacks = all.get_mut(&feed).expect("a manager's stacks last as long as its feed");
        let directions = [Direction::Undo, Direction::Redo];
        let had_step = directions.map(|direction| stacks.has_step(direction));
        let result = change(stacks, &mut session.tree_mut());
        for (direction, had_step) in directions.into_iter().zip(had_step) {
            if stacks.has_step(direction) != had_step {
                session.invalidate(has_step_facet(feed, direction));
                // The stacks are not rolled back with an edit around this.
                session.scope.keep_topics();
            }
        }
        result
    }
}

impl Extension for Managers {
    /// Saves the user's state, to keep with the step that the edit may become.
    fn before_edit(&self, session: &Session<'_>) {
        let all = self.stacks.borrow();
        let with_state: Vec<_> = all
            .iter()
            .filter_map(|(feed, stacks)| Some((*feed, stacks.state_callbacks()?)))
            .collect();
        drop(all);
        for (feed, callbacks) in with_state {
            let mut state = None;
            session.freeze("an undo manager's `save`", || {
                session.shared.runtime.run_reporting(|| state = Some((callbacks.save)()));
            });
            self.change(session, feed, |stacks, _| stacks.save_state(state));
        }
    }

    fn after_edit(&self, session: &Session<'_>, records: &mut Vec<(FeedId, Vec<RecordedChange>)>) {
        let is_ours = |(feed, _): &mut (FeedId, _)| self.stacks.borrow().contains_key(feed);
        for (feed, records) in records.extract_if(.., is_ours) {
            self.change(session, feed, |stacks, tree| {
                stacks.record(records, self.tags.get(), &session.scope, tree)
            });
        }
    }

    fn forget_edits(&self, session: &Session<'_>) {
        for feed in self.feeds() {
            self.change(session, feed, Stacks::clear);
        }
    }
}

fn has_step_facet(feed: FeedId, direction: Direction) -> Facet {
    Facet::External(feed.to_number().rotate_left(1) ^ direction as u64)
}
