//! Receiving the document's events, and passing the diffs of the bound part to the store.

use std::sync::atomic::{AtomicBool, Ordering};

use loro::event::{ContainerDiff, Diff as LoroDiff, DiffEvent, ListDiffItem};
use loro::{ContainerID, LoroDoc, TextDelta};
use parking_lot::Mutex;
use pleach::__binding::{ContainerId, Diff, Inbox, Key, Kind, VERSIONS_ROOT};
use pleach::MAX_DEPTH;
use rustc_hash::FxHashSet;

use crate::diff::EventDiffs;
use crate::roots::{self, Roots, Scope};
use crate::values::{container_id, kind_of};

pub(crate) struct Observer {
    pub scope: Scope,
    pub inbox: Inbox,
    /// The origin of the store's own commits.
    pub own_origin: String,
    pub roots: Mutex<Roots>,
    /// Each commit with that origin sets this, so an edit can tell that another thread has
    /// committed it.
    pub committed: AtomicBool,
    /// Another thread has committed part of an edit, and its event may not have come yet. Loro
    /// 1.17.1 sends a commit's event after it has unlocked the document, so that event can follow
    /// the read that includes the commit.
    pub awaits_late_event: AtomicBool,
    /// The roots that changes may have emptied. They are checked later, since a callback cannot
    /// read the document.
    pub shrunk_roots: Mutex<FxHashSet<ContainerID>>,
}

impl Observer {
    pub fn on_event(&self, event: &DiffEvent<'_>) {
        for diff in event.events.iter().filter(|diff| self.may_empty_a_root(diff)) {
            self.shrunk_roots.lock().insert(diff.target.clone());
        }
        if event.origin == self.own_origin {
            self.committed.store(true, Ordering::SeqCst);
            return;
        }
        let is_commit = event.triggered_by.is_local();
        match self.changes(event) {
            Some(_) if is_commit && self.awaits_late_event.load(Ordering::SeqCst) => {}
            Some(changes) => self.inbox.push_changes(changes),
            None => self.inbox.push_out_of_step(),
        }
        // This comes after the push, since the store may have read the document at any time before it.
        if is_commit && self.awaits_late_event.swap(false, Ordering::SeqCst) {
            self.inbox.push_out_of_step();
        }
        if self.inbox.wants_updates() {
            self.inbox.wake();
        }
    }

    fn may_empty_a_root(&self, diff: &ContainerDiff<'_>) -> bool {
        let ContainerID::Root { name, .. } = diff.target else { return false };
        let removes = match &diff.diff {
            LoroDiff::Map(delta) => delta.updated.values().any(Option::is_none),
            LoroDiff::List(steps) => {
                steps.iter().any(|step| matches!(step, ListDiffItem::Delete { .. }))
            }
            LoroDiff::Text(steps) => {
                steps.iter().any(|step| matches!(step, TextDelta::Delete { .. }))
            }
            LoroDiff::Counter(_) | LoroDiff::Tree(_) | LoroDiff::Unknown => true,
        };
        removes && self.roots.lock().contains_key(name.as_str())
    }

    /// Makes the store read the document again if a root is to be read as another type from now on.
    pub fn check_shrunk_roots(&self, doc: &LoroDoc) {
        let shrunk = std::mem::take(&mut *self.shrunk_roots.lock());
        if shrunk.iter().any(|root| roots::is_displaced(&self.scope, doc, root)) {
            self.inbox.push_out_of_step();
        }
    }

    /// The event's diffs of the bound part, or `None` if the store must read the document again.
    fn changes(&self, event: &DiffEvent<'_>) -> Option<Vec<(ContainerId, Diff)>> {
        let mut diffs = EventDiffs::new(event)?;
        let mut changes = Vec::new();
        // Loro sends parents before their children.
        for diff in &event.events {
            if diffs.is_converted(diff.path) {
                continue;
            }
            match self.coverage(diff, &diffs) {
                Coverage::Outside => {}
                Coverage::Inside => {
                    if let Some(change) = diffs.convert(&diff.diff) {
                        changes.push((container_id(diff.target), change));
                    }
                }
                Coverage::NewRoot(name) => {
                    let root = diffs.new_container(diff.target, MAX_DEPTH);
                    let entry = (name, Some(root.into()));
                    changes.push((ContainerId::Document, Diff::Map(vec![entry])));
                }
                Coverage::OutOfStep => return None,
            }
        }
        Some(changes)
    }

    fn coverage(&self, diff: &ContainerDiff<'_>, diffs: &EventDiffs<'_>) -> Coverage {
        if let Scope::Nested(target) = &self.scope {
            return nested_coverage(target, diff, diffs);
        }
        let Some((root @ ContainerID::Root { name, .. }, _)) = diff.path.first() else {
            return Coverage::Outside;
        };
        let is_of_root = diff.target == root;
        let mut roots = self.roots.lock();
        if let Some(&kind) = roots.get(name.as_str()) {
            // A root of another type than the model's is read as the model's type once it is empty.
            let may_change_kind = is_of_root
                && self.scope.declared(name).is_some_and(|declared| !reads_as(kind, declared));
            if kind != kind_of(root) || may_change_kind {
                return Coverage::OutOfStep;
            }
            return Coverage::Inside;
        }
        if !matches!(self.scope, Scope::AllRoots) || name.as_str() == VERSIONS_ROOT {
            return Coverage::Outside;
        }
        roots.insert(name.as_str().into(), kind_of(root));
        if is_of_root { Coverage::NewRoot(name.as_str().into()) } else { Coverage::OutOfStep }
    }
}

/// How a diff relates to the bound part of the document.
enum Coverage {
    Outside,
    Inside,
    /// It is the first content of a root, and the store shows every root.
    NewRoot(Key),
    /// It cannot be applied to what the store has, so the store must read the document again.
    OutOfStep,
}

/// The coverage of `diff` for a store that is bound to the container `target`.
fn nested_coverage(
    target: &ContainerID,
    diff: &ContainerDiff<'_>,
    diffs: &EventDiffs<'_>,
) -> Coverage {
    let Some(depth) = diff.path.iter().position(|(container, _)| container == target) else {
        return Coverage::Outside;
    };
    // A container that comes back from being deleted is sent whole, not as a change.
    let is_restored =
        diff.path[..=depth].windows(2).any(|pair| diffs.inserts(&pair[0].0, &pair[1].0));
    if is_restored { Coverage::OutOfStep } else { Coverage::Inside }
}

/// Whether a root of the kind `actual` fits a model that declares the kind `declared`.
fn reads_as(actual: Kind, declared: Kind) -> bool {
    match declared {
        Kind::List | Kind::MovableList => matches!(actual, Kind::List | Kind::MovableList),
        Kind::Map | Kind::Text | Kind::Counter | Kind::Other => actual == declared,
    }
}
