//! An edit, from its start to its commit or rollback.

use std::any::Any;
use std::cell::{Cell, RefCell, RefMut};
use std::panic::resume_unwind;

use pleach_reactive::__host::{Savepoint, catch};

use super::link::report;
use super::{Link, Session, outside_edit};
use crate::document::Writer;
use crate::tree::{
    Editor, Input, NodeTree, Operations, Receiver, RollbackPoint, Source, Transaction, rebase,
    write_operations,
};
use crate::value::data::Data;
use crate::{Error, Origin, Result};

type Panic = Box<dyn Any + Send>;

/// The transaction of the outermost edit, while there is one.
#[derive(Default)]
pub(super) struct OpenTransaction {
    open: RefCell<Option<Box<Transaction>>>,
    /// The last edit's, which is empty. Using it again spares each edit its allocations.
    spare: Cell<Option<Box<Transaction>>>,
}

impl OpenTransaction {
    #[inline]
    fn begin(&self) {
        // One is still open only after a panic while it was being published. The feeds refer to it.
        self.open.borrow_mut().get_or_insert_with(|| self.spare.take().unwrap_or_default());
    }

    #[inline]
    fn end(&self, tree: &mut NodeTree) {
        if let Some(mut transaction) = self.open.take() {
            transaction.close(tree);
            self.spare.set(Some(transaction));
        }
    }
}

/// One call of [`Session::edit`].
struct OpenEdit {
    is_outermost: bool,
    savepoint: Savepoint,
    start: RollbackPoint,
    progress: Progress,
}

/// How far a commit came.
#[derive(Default)]
struct Progress {
    is_rebased: bool,
    /// The document has begun to change, so there is no way back.
    is_written: bool,
}

impl Session<'_> {
    /// Runs `change` as an edit, or as part of the one that is open. Effects are not run.
    #[inline]
    pub fn edit<R, E: From<Error>>(&self, change: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        let mut open = self.begin_edit()?;
        let outcome = catch(|| {
            let value = change()?;
            if open.is_outermost {
                self.commit(&mut open.progress)?;
            }
            Ok(value)
        });
        self.end_edit(open, matches!(outcome, Ok(Ok(_))));
        outcome.unwrap_or_else(|panic| Err(self.raised_error(panic).into()))
    }

    /// Gives a new store its first value. Nothing can be watching yet, so this is allowed even inside
    /// a computed value.
    pub fn initialize(&self, value: Data) -> Result<()> {
        self.state.transaction.begin();
        self.with_editor(|editor| editor.assign(&editor.root(), Input::Data(value)))?;
        let results = self.check_edit()?;
        self.change(|tree| {
            tree.record_checks(results);
            self.state.transaction.end(tree);
        });
        Ok(())
    }

    /// One step of the open edit. It is made whole or not at all.
    #[inline]
    pub fn write<R>(&self, write: impl FnOnce(&mut Editor<'_>) -> Result<R>) -> Result<R> {
        let mut start = RollbackPoint::default();
        let mut written = self.with_editor(|editor| {
            start = editor.rollback_point();
            write(editor)
        });
        if written.is_ok()
            && !self.state.extensions.is_empty()
            && let Err(refusal) = self.check_write(start)
        {
            written = Err(refusal);
        }
        if written.is_err() {
            self.roll_back(start);
        }
        written
    }

    fn check_write(&self, start: RollbackPoint) -> Result<()> {
        for extension in self.state.extensions.iter() {
            extension.check_write(self, start)?;
        }
        Ok(())
    }

    /// Several steps of the open edit, which are made all or not at all.
    #[inline]
    pub fn atomically<R>(&self, steps: impl FnOnce() -> Result<R>) -> Result<R> {
        let start = self.rollback_point();
        steps().inspect_err(|_| self.roll_back(start))
    }

    /// Runs `write`, and has the presence log say that the nodes which it adds are from `source`.
    #[inline]
    pub fn with_source<R>(&self, source: Source, write: impl FnOnce() -> R) -> R {
        if source == Source::New {
            return write();
        }
        let start = self.tree().presence_log().len();
        let result = write();
        self.tree_mut().presence_log_mut().set_source(start..usize::MAX, source);
        result
    }

    /// Keeps the changes that `run` makes out of every feed of records, and so out of undo.
    pub fn without_records<R>(&self, run: impl FnOnce() -> R) -> R {
        let skipped_before = self.tree_mut().set_skips_records(true);
        scopeguard::defer! {
            self.tree_mut().set_skips_records(skipped_before);
        }
        run()
    }

    /// The transaction of the open edit.
    #[inline]
    pub fn transaction(&self) -> Result<RefMut<'_, Transaction>> {
        let open = self.state.transaction.open.borrow_mut();
        RefMut::filter_map(open, |open| open.as_deref_mut()).map_err(|_| outside_edit())
    }

    #[inline]
    pub(super) fn with_editor<R>(
        &self,
        edit: impl FnOnce(&mut Editor<'_>) -> Result<R>,
    ) -> Result<R> {
        let mut transaction = self.transaction()?;
        self.change(|tree| edit(&mut Editor::new(tree, &mut transaction)))
    }

    #[inline]
    fn rollback_point(&self) -> RollbackPoint {
        match &*self.state.transaction.open.borrow() {
            Some(transaction) => transaction.rollback_point(&self.tree()),
            None => RollbackPoint::default(),
        }
    }

    #[cold]
    fn roll_back(&self, point: RollbackPoint) {
        if let Ok(mut transaction) = self.transaction() {
            self.change(|tree| transaction.roll_back(tree, point));
        }
    }

    fn begin_edit(&self) -> Result<OpenEdit> {
        self.ensure_can_write()?;
        let is_outermost = !self.state.access.is_editing();
        if is_outermost {
            self.synchronize()?;
            for extension in self.state.extensions.iter() {
                extension.before_edit(self);
            }
            self.state.transaction.begin();
        }
        self.state.access.enter_edit();
        let savepoint = self.scope.savepoint();
        Ok(OpenEdit {
            is_outermost,
            savepoint,
            start: self.rollback_point(),
            progress: Progress::default(),
        })
    }

    fn end_edit(&self, edit: OpenEdit, succeeded: bool) {
        let OpenEdit { is_outermost, savepoint, start, progress } = edit;
        self.state.access.leave_edit();
        if succeeded || progress.is_written {
            if is_outermost {
                self.publish_edit();
            }
            self.scope.keep(savepoint);
        } else {
            self.roll_back(start);
            if is_outermost {
                self.state.transaction.end(&mut self.tree_mut());
            }
            // The remote changes that overtook the edit stay, so their readers must still be woken.
            if progress.is_rebased {
                self.scope.keep_topics();
            }
            self.scope.roll_back(savepoint);
        }
        if is_outermost {
            self.after_transaction();
        }
    }

    /// The error that a call with no `Result` raised. Any other panic goes on.
    #[cold]
    fn raised_error(&self, panic: Panic) -> Error {
        match panic.downcast::<pleach_reactive::Error>() {
            Ok(raised) => Error::from(*raised),
            Err(panic) => {
                // Effects will not be run on the way out, and a remote change may have woken some.
                if self.link().is_some() {
                    self.shared.runtime.flush_later();
                }
                resume_unwind(panic)
            }
        }
    }

    fn commit(&self, progress: &mut Progress) -> Result<()> {
        let results = self.check_edit()?;
        let has_operations = self.with_editor(|editor| {
            editor.write_plain_values()?;
            Ok(editor.has_operations())
        })?;
        if has_operations && let Some(link) = self.link() {
            let written = self.call_engine(&link, |engine| {
                engine.write(&mut |writer| self.write_document(&link, writer, progress))
            });
            if written.is_err() && progress.is_written {
                self.tree_mut().set_out_of_step(true);
            }
            written?;
        }
        // After a rebase the checks are due again, and what fails then is a matter of merging.
        if !progress.is_rebased && !results.is_empty() {
            self.change(|tree| tree.record_checks(results));
        }
        Ok(())
    }

    /// It is called with the document locked.
    fn write_document(
        &self,
        link: &Link,
        writer: &mut dyn Writer,
        progress: &mut Progress,
    ) -> Result<()> {
        if link.inbox.has_changes() {
            progress.is_rebased = true;
            self.rebase_edit(link, writer)?;
        }
        let mut operations = Operations::default();
        {
            let mut tree = self.tree_mut();
            let mut transaction = self.transaction()?;
            writer.begin(&transaction.new_roots(&tree))?;
            progress.is_written = true;
            // This stays set if the engine fails or panics half way.
            tree.set_out_of_step(true);
            transaction.swap_operations(&mut operations);
        }
        write_operations(&self.state.tree, &mut operations, writer)?;
        self.transaction()?.swap_operations(&mut operations);
        self.tree_mut().set_out_of_step(false);
        Ok(())
    }

    /// Puts the diffs that came in during the edit underneath it.
    #[cold]
    fn rebase_edit(&self, link: &Link, writer: &mut dyn Writer) -> Result<()> {
        self.with_editor(|editor| {
            rebase(editor, |receiver| {
                self.receive_inbox(link, receiver, Origin::Remote);
                if receiver.is_out_of_step() {
                    receiver.load_and_publish(&writer.read()?.into());
                }
                Ok(())
            })
        })
    }

    /// Hands the outermost edit's patches and records to those who want them.
    fn publish_edit(&self) {
        self.change(|tree| Receiver::new(tree).reread_pending());
        for extension in self.state.extensions.iter() {
            extension.before_publish(self);
        }
        let mut records = self.change(|tree| {
            let records = self.transaction().map(|transaction| transaction.publish(tree));
            self.state.transaction.end(tree);
            records.unwrap_or_default()
        });
        for extension in self.state.extensions.iter() {
            extension.after_edit(self, &mut records);
        }
        // If a batch or another store's edit around this one fails, this one still stands.
        self.scope.keep_topics();
    }

    fn after_transaction(&self) {
        self.note_failed_checks();
        self.catch_up();
        if self.tree().is_out_of_step()
            && let Err(error) = self.synchronize()
        {
            report(&self.shared.runtime, error);
        }
    }
}
