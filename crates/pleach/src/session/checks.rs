//! Running the user's checks.

use pleach_reactive::__host::catch;

use super::{AnyView, Session};
use crate::Result;
use crate::tree::CheckResult;

impl Session<'_> {
    /// Refuses an edit that repeats an id or breaks a check. The caller records the results once the
    /// edit is sure to stand.
    #[inline]
    pub fn check_edit(&self) -> Result<Vec<CheckResult>> {
        if !self.transaction()?.needs_validation(&self.tree()) {
            return Ok(Vec::new());
        }
        self.with_editor(|editor| editor.prepare_for_checks())?;
        let results = self.run_due_checks();
        match self.tree().refusal(&results) {
            Some(refusal) => Err(refusal),
            None => Ok(results),
        }
    }

    /// Runs the checks that are due, and lists those that fail as problems.
    #[inline]
    pub fn note_failed_checks(&self) {
        if self.tree().has_due_checks() {
            let results = self.run_due_checks();
            self.change(|tree| tree.record_checks(results));
        }
    }

    fn run_due_checks(&self) -> Vec<CheckResult> {
        let due = self.tree_mut().take_due_checks();
        let mut results = Vec::with_capacity(due.len());
        for check in due {
            let functions = check.site.functions(&self.tree());
            let view = AnyView { session: self, node: check.site.node };
            let run = || {
                for function in functions {
                    function(view)?;
                }
                Ok(())
            };
            let result = self.freeze("a check", || catch(run));
            let result = result.unwrap_or_else(|_| Err("the check panicked".into()));
            results.push(CheckResult { check, result });
        }
        results
    }
}
