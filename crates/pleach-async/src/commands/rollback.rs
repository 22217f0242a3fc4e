//! Taking a failed command back from under the commands that came after it.

use std::sync::{Arc, OnceLock};

use pleach::{Error, Model, Result};

use crate::Flow;
use crate::place::Place;

pub(super) type Optimistic<T> = dyn for<'a> Fn(<T as Model>::Edit<'a>) -> Result<()> + Send + Sync;

/// A command that has not ended.
pub(super) struct Command<T: Model> {
    pub flow: Flow<T>,
    optimistic: Box<Optimistic<T>>,
    /// Why its optimistic step could not be made, at first or again.
    failure: OnceLock<Error>,
}

/// What a dry run found out about one command.
struct Finding {
    /// All of its changes were still there.
    is_intact: bool,
    made_again: Result<()>,
}

impl<T: Model> Command<T> {
    pub fn new(flow: Flow<T>, optimistic: Box<Optimistic<T>>) -> Self {
        Self { flow, optimistic, failure: OnceLock::new() }
    }

    /// Asks the middleware, and makes the optimistic step.
    pub fn start(&self) {
        match self.flow.steps().start() {
            Ok(()) => self.make_step(),
            Err(error) => self.fail(error),
        }
    }

    pub fn ensure_not_failed(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    fn make_step(&self) {
        if let Err(error) = self.flow.step(&*self.optimistic) {
            self.fail(error);
        }
    }

    /// Takes its optimistic step back, if that can be done whole and then be made again.
    fn lift(&self) -> Result<bool> {
        let can_be_made_again = !self.has_failed() && !self.flow.has_edited();
        Ok(can_be_made_again && self.flow.steps().revert(true)?.is_some())
    }

    fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.flow.stop();
    }
}

/// Takes `failed` back. Of the `later` commands, those that cannot do without it fail, and those that
/// built on it in another way are made again. The rest are left as they are, since making a step again
/// would lose what has been done to its items since.
pub(super) fn take_back<T: Model>(
    place: &Place<T>,
    failed: &Command<T>,
    later: &[Arc<Command<T>>],
) -> Result<()> {
    let later: Vec<_> = later.iter().filter(|command| !command.has_failed()).cloned().collect();
    let loses_changes = fail_dependents(place, failed, &later)?;
    for (index, command) in later.iter().enumerate().rev() {
        if command.has_failed() {
            // If a check keeps it in, that is reported when the command ends and tries again.
            let _ = take_back(place, command, &later[index + 1..]);
        }
    }

    // A command that would lose changes is lifted off first, with all that lie on top of it.
    let is_losing =
        |(command, loses_changes): (&Arc<Command<T>>, bool)| loses_changes && !command.has_failed();
    let first_losing = later.iter().zip(loses_changes).position(is_losing);
    let (below, above) = later.split_at(first_losing.unwrap_or(later.len()));
    let mut lifted = Vec::new();
    for command in above.iter().rev() {
        if command.lift()? {
            lifted.push(command);
        }
    }
    // If a later command has set the same field, taking that one back in its turn would bring this
    // one's value back. So then the rest are lifted off too. So are those that changed nothing, since
    // that may have been thanks to this one.
    let is_hindered = failed.flow.steps().revert(true)?.is_none();
    for command in below.iter().rev() {
        if (is_hindered || !command.flow.steps().has_changes()) && command.lift()? {
            lifted.push(command);
        }
    }
    let reverted = failed.flow.steps().revert(false);
    for command in lifted.into_iter().rev() {
        command.make_step();
    }
    reverted.map(drop)
}

/// Fails each of the `later` commands whose optimistic step can be made with `failed` and not without
/// it. Says for each whether some of its changes would go with those of `failed`.
fn fail_dependents<T: Model>(
    place: &Place<T>,
    failed: &Command<T>,
    later: &[Arc<Command<T>>],
) -> Result<Vec<bool>> {
    let steps = failed.flow.steps();
    if later.is_empty() || !steps.has_changes() {
        return Ok(Vec::new());
    }
    let without = steps.dry_run(|| {
        steps.revert_in_dry_run();
        make_all_again(place, later)
    })?;
    if without.iter().all(|finding| finding.is_intact && finding.made_again.is_ok()) {
        return Ok(Vec::new());
    }
    // A step may also be unrepeatable for reasons that have nothing to do with `failed`.
    let with = steps.dry_run(|| make_all_again(place, later))?;
    let mut loses_changes = Vec::new();
    for ((command, with), without) in later.iter().zip(with).zip(without) {
        loses_changes.push(with.is_intact && !without.is_intact);
        if let (Ok(()), Err(error)) = (with.made_again, without.made_again) {
            command.fail(error);
        }
    }
    Ok(loses_changes)
}

/// Inside a dry run: takes all the commands back, and makes their optimistic steps again.
fn make_all_again<T: Model>(place: &Place<T>, commands: &[Arc<Command<T>>]) -> Vec<Finding> {
    let intact: Vec<_> =
        commands.iter().rev().map(|command| command.flow.steps().revert_in_dry_run()).collect();
    let finding = |(command, is_intact): (&Arc<Command<T>>, bool)| Finding {
        is_intact,
        made_again: place.edit(&*command.optimistic),
    };
    commands.iter().zip(intact.into_iter().rev()).map(finding).collect()
}
