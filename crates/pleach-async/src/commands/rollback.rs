//! Rolling back a failed command, when later commands have already made their steps.

use std::sync::{Arc, OnceLock};

use pleach::{Error, Model, Result};

use crate::Flow;
use crate::store_or_node::StoreOrNode;

pub(super) type Optimistic<T> = dyn for<'a> Fn(<T as Model>::Edit<'a>) -> Result<()> + Send + Sync;

/// A command that has not ended.
pub(super) struct Command<T: Model> {
    pub flow: Flow<T>,
    optimistic: Box<Optimistic<T>>,
    /// Why the optimistic step could not be made, at first or again.
    failure: OnceLock<Error>,
}

/// What a dry run found out about one command.
struct DryRun {
    /// Whether all of the command's changes were still there to be reverted.
    is_intact: bool,
    /// The result of making its optimistic step again.
    redone: Result<()>,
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
        match self.failure.get() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    fn make_step(&self) {
        if let Err(error) = self.flow.step(&*self.optimistic) {
            self.fail(error);
        }
    }

    /// Reverts the optimistic step, if that can be done whole and the step can then be made again.
    /// Returns whether it did.
    fn revert_for_redo(&self) -> Result<bool> {
        if self.has_failed() || self.flow.has_edited() {
            return Ok(false);
        }
        Ok(self.flow.steps().revert(true)?.is_some())
    }

    fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.flow.stop();
    }
}

/// Reverts `failed`. Of the `later` commands, those that cannot do without it fail, and those that
/// built on it in another way are redone. The rest are left as they are, since redoing a step would
/// lose what has been done to its items since.
pub(super) fn roll_back<T: Model>(
    target: &StoreOrNode<T>,
    failed: &Command<T>,
    later: &[Arc<Command<T>>],
) -> Result<()> {
    let later: Vec<_> = later.iter().filter(|command| !command.has_failed()).cloned().collect();
    let losing_changes = fail_dependents(target, failed, &later)?;
    for (index, command) in later.iter().enumerate().rev() {
        if command.has_failed() {
            // A check may forbid this. The command tries again when it ends, and reports it then.
            let _ = roll_back(target, command, &later[index + 1..]);
        }
    }

    // A command that would lose changes is reverted first, with all the commands after it.
    let first_losing = losing_changes.into_iter().find(|&index| !later[index].has_failed());
    let (before, after) = later.split_at(first_losing.unwrap_or(later.len()));
    let mut to_redo = Vec::new();
    for command in after.iter().rev() {
        if command.revert_for_redo()? {
            to_redo.push(command);
        }
    }
    // If a later command has set the same field as `failed`, reverting that command some day would
    // bring the failed value back. So in that case the remaining commands are redone too. Commands
    // that changed nothing are always redone, since `failed` may be why they had nothing to change.
    let was_overwritten = failed.flow.steps().revert(true)?.is_none();
    for command in before.iter().rev() {
        let needs_redo = was_overwritten || !command.flow.steps().has_changes();
        if needs_redo && command.revert_for_redo()? {
            to_redo.push(command);
        }
    }
    let reverted = failed.flow.steps().revert(false);
    for command in to_redo.into_iter().rev() {
        command.make_step();
    }
    reverted?;
    Ok(())
}

/// Fails each of the `later` commands whose optimistic step can be made with `failed` and not without
/// it. Returns the indexes of the commands that would lose changes if `failed` were reverted.
fn fail_dependents<T: Model>(
    target: &StoreOrNode<T>,
    failed: &Command<T>,
    later: &[Arc<Command<T>>],
) -> Result<Vec<usize>> {
    let steps = failed.flow.steps();
    if later.is_empty() || !steps.has_changes() {
        return Ok(Vec::new());
    }
    let without = steps.dry_run(|| {
        steps.revert_in_dry_run();
        redo_all(target, later)
    })?;
    if without.iter().all(|run| run.is_intact && run.redone.is_ok()) {
        return Ok(Vec::new());
    }
    // A step may also be unrepeatable for reasons that have nothing to do with `failed`.
    let with = steps.dry_run(|| redo_all(target, later))?;
    let mut losing_changes = Vec::new();
    for (index, command) in later.iter().enumerate() {
        if with[index].is_intact && !without[index].is_intact {
            losing_changes.push(index);
        }
        if with[index].redone.is_ok()
            && let Err(error) = &without[index].redone
        {
            command.fail(error.clone());
        }
    }
    Ok(losing_changes)
}

/// Reverts all the commands, and makes their optimistic steps again. It must be called in a dry run.
fn redo_all<T: Model>(target: &StoreOrNode<T>, commands: &[Arc<Command<T>>]) -> Vec<DryRun> {
    let mut intact = Vec::new();
    for command in commands.iter().rev() {
        intact.push(command.flow.steps().revert_in_dry_run());
    }
    intact.reverse();
    let mut runs = Vec::new();
    for (command, is_intact) in commands.iter().zip(intact) {
        runs.push(DryRun { is_intact, redone: target.edit(&*command.optimistic) });
    }
    runs
}
