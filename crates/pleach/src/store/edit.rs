//! An edit, from its start to its commit or rollback.

use std::any::Any;
use std::panic::resume_unwind;

use pleach_reactive::__host::{Savepoint, catch};

use super::Session;
use super::link::Link;
use crate::tree::{Checked, Mark, Tree};
use crate::{Error, Origin, Result};

type Panic = Box<dyn Any + Send>;

struct OpenEdit {
    /// How many edits lie around it.
    depth: u32,
    savepoint: Savepoint,
    mark: Mark,
    progress: Progress,
}

/// How far a commit came.
#[derive(Default)]
struct Progress {
    rebased: bool,
    /// The document has begun to change, so there is no way back.
    written: bool,
}

impl Session<'_> {
    /// Runs `change` as an edit, or as part of the one that is open. Effects are not run.
    #[inline]
    pub fn edit<R, E: From<Error>>(&self, change: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        let mut open = self.begin_edit()?;
        let result: Result<Result<R, E>, Panic> = catch(|| {
            let value = change()?;
            if open.depth == 0 {
                self.commit(&mut open.progress)?;
            }
            Ok(value)
        });
        self.end_edit(open, matches!(result, Ok(Ok(_))));
        result.unwrap_or_else(|payload| Err(self.raised_error(payload).into()))
    }

    fn begin_edit(&self) -> Result<OpenEdit> {
        self.ensure_can_write()?;
        let depth = self.state().edits.get();
        if depth == 0 {
            self.synchronize()?;
            if !self.state().histories.borrow().is_empty() {
                self.save_attached_state();
            }
        }
        self.state().edits.set(depth + 1);
        let savepoint = self.scope.savepoint();
        let mark = self.tree().mark();
        Ok(OpenEdit { depth, savepoint, mark, progress: Progress::default() })
    }

    fn end_edit(&self, OpenEdit { depth, savepoint, mark, progress }: OpenEdit, succeeded: bool) {
        self.state().edits.set(depth);
        if succeeded || progress.written {
            if depth == 0 {
                self.conclude();
            }
            self.scope.keep(savepoint);
        } else {
            self.change(|tree| tree.roll_back(mark));
            if progress.rebased {
                self.scope.keep_topics();
            }
            self.scope.roll_back(savepoint);
        }
        if depth == 0 {
            self.after_transaction();
        }
    }

    /// The error that a call with no `Result` raised. Any other panic goes on.
    #[cold]
    fn raised_error(&self, payload: Panic) -> Error {
        match payload.downcast::<pleach_reactive::Error>() {
            Ok(raised) => Error::from(*raised),
            Err(payload) => {
                // Effects will not be run on the way out, and a remote change may have woken some.
                if self.link().is_some() {
                    self.shared.runtime.flush_later();
                }
                resume_unwind(payload)
            }
        }
    }

    /// Refuses an edit that repeats an id or breaks a check.
    #[inline]
    pub fn check_edit(&self) -> Result<Vec<Checked>> {
        if !self.tree().has_loose_ends() {
            return Ok(Vec::new());
        }
        self.change(|tree| tree.drop_dangling().and_then(|()| tree.finish_edit()))?;
        let checked = self.run_checks();
        let refusal = checked.iter().find_map(|checked| self.tree().refusal(checked));
        refusal.map_or(Ok(checked), Err)
    }

    fn commit(&self, progress: &mut Progress) -> Result<()> {
        let checked = self.check_edit()?;
        self.change(Tree::write_plain_values)?;
        if self.tree().has_operations()
            && let Some(link) = self.link()
        {
            self.write_document(&link, progress)?;
        }
        // After a rebase the checks are due again, and what fails then is a matter of merging.
        if !progress.rebased && !checked.is_empty() {
            self.change(|tree| tree.record_checks(checked));
        }
        Ok(())
    }

    fn write_document(&self, link: &Link, progress: &mut Progress) -> Result<()> {
        let result = self.call_engine(link, |engine| {
            engine.write(&mut |writer| {
                self.change(|tree| {
                    if link.inbox.has_changes() {
                        progress.rebased = true;
                        tree.rebase(|tree| {
                            self.receive(link, tree, Origin::Remote);
                            if tree.out_of_step {
                                tree.load(&writer.read()?.into());
                                tree.publish(Origin::Remote);
                            }
                            Ok(())
                        })?;
                    }
                    writer.begin(&tree.new_roots())?;
                    progress.written = true;
                    // It stays set if the engine fails or panics half way.
                    tree.out_of_step = true;
                    Ok::<_, Error>(())
                })?;
                Tree::carry_out(&self.state().tree, writer)?;
                self.tree_mut().out_of_step = false;
                Ok(())
            })
        });
        result.inspect_err(|_| self.tree_mut().out_of_step |= progress.written)
    }

    fn conclude(&self) {
        let recorded = self.change(|tree| {
            tree.settle();
            tree.note_copied_moves();
            let recorded = tree.publish(Origin::Local);
            tree.close_edit();
            recorded
        });
        if !recorded.is_empty() {
            self.record_steps(recorded);
        }
        // If a batch or another store's edit around this one fails, this one still stands.
        self.scope.keep_topics();
    }

    fn after_transaction(&self) {
        self.note_failed_checks();
        self.catch_up();
        if self.tree().out_of_step
            && let Err(error) = self.synchronize()
        {
            self.report(error);
        }
    }
}
