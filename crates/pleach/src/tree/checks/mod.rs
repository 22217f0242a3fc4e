//! Which of the user's checks are due, and which have failed. The session runs them.

mod problems;
mod site;

pub(crate) use problems::list_problems;
use rustc_hash::FxHashMap;
pub(crate) use site::CheckSite;

use crate::tree::arena::{Arena, Node, NodeId};
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub(crate) struct Checks {
    /// Checks whose subtree has changed. A rollback forgets those that its changes made due.
    due: Vec<DueCheck>,
    /// Checks that stay due whatever is rolled back.
    overdue: Vec<DueCheck>,
    failed: FxHashMap<CheckSite, String>,
}

#[derive(Clone, Copy)]
pub(crate) struct DueCheck {
    pub site: CheckSite,
    /// The edit set the very value that the check is on.
    pub is_assigned: bool,
}

/// A check that has been run.
pub(crate) struct CheckResult {
    pub check: DueCheck,
    pub result: Result<(), String>,
}

impl Checks {
    #[inline]
    pub fn has_due(&self) -> bool {
        !self.due.is_empty() || !self.overdue.is_empty()
    }

    /// Makes the checks over one field of a node due.
    #[inline]
    pub fn queue_field(&mut self, id: NodeId, node: &Node, field: usize, is_assigned: bool) {
        let [own, record, union] = CheckSite::over_field(id, field);
        if own.exists(node) {
            self.due.push(DueCheck { site: own, is_assigned });
        }
        for site in [record, union] {
            if site.exists(node) {
                self.due.push(DueCheck { site, is_assigned: false });
            }
        }
    }

    pub fn queue_all(&mut self, id: NodeId, node: &Node) {
        let sites = CheckSite::all(id, node);
        self.due.extend(sites.map(|site| DueCheck { site, is_assigned: false }));
    }

    #[inline]
    pub fn due_count(&self) -> usize {
        self.due.len()
    }

    pub fn truncate_due(&mut self, count: usize) {
        self.due.truncate(count);
    }

    /// Moves the due checks out, for them to come back as overdue.
    pub fn move_due_into(&mut self, checks: &mut Vec<DueCheck>) {
        checks.append(&mut self.due);
    }

    #[inline]
    pub fn add_overdue(&mut self, checks: &mut Vec<DueCheck>) {
        if !checks.is_empty() {
            self.overdue.append(checks);
        }
    }

    pub fn make_due_overdue(&mut self) {
        self.overdue.append(&mut self.due);
    }

    /// The checks that are due on live nodes, each once.
    pub fn take_due(&mut self, arena: &Arena) -> Vec<DueCheck> {
        self.due.append(&mut self.overdue);
        let mut positions = FxHashMap::default();
        let mut distinct: Vec<DueCheck> = Vec::new();
        for check in std::mem::take(&mut self.due) {
            let node = arena.get(check.site.node);
            if !node.is_some_and(|node| node.live && check.site.exists(node)) {
                continue;
            }
            let position = *positions.entry(check.site).or_insert(distinct.len());
            match distinct.get_mut(position) {
                Some(earlier) => earlier.is_assigned |= check.is_assigned,
                None => distinct.push(check),
            }
        }
        distinct
    }

    /// An edit is refused for breaking a check, but not for one that a merge had broken already.
    pub fn refusal(&self, arena: &Arena, checked: &CheckResult) -> Option<Error> {
        let message = checked.result.as_ref().err()?;
        let DueCheck { site, is_assigned } = checked.check;
        if !is_assigned && self.failed.contains_key(&site) {
            return None;
        }
        let path = site.path(arena, &mut |_, _| {});
        Some(Error::new(ErrorKind::CheckFailed, message.clone()).under(&path))
    }

    /// Returns whether that changed the list of problems.
    pub fn record(&mut self, checked: CheckResult) -> bool {
        let site = checked.check.site;
        let old = match &checked.result {
            Ok(()) => self.failed.remove(&site),
            Err(message) => self.failed.insert(site, message.clone()),
        };
        old != checked.result.err()
    }

    pub fn forget_node(&mut self, id: NodeId, node: &Node) {
        if self.failed.is_empty() {
            return;
        }
        for site in CheckSite::all(id, node) {
            self.failed.remove(&site);
        }
    }
}
