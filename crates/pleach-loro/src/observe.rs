//! Turning the document's events into diffs.

use std::sync::atomic::{AtomicBool, Ordering};

use loro::event::{ContainerDiff, Diff as LoroDiff, DiffEvent, ListDiffItem};
use loro::{ContainerID, ContainerTrait, EventTriggerKind, LoroDoc, TextDelta, ValueOrContainer};
use parking_lot::Mutex;
use pleach::__binding::{
    Container, ContainerId, Content, DeltaOp, Diff, Inbox, Key, Kind, ListOp, Raw, VERSIONS_ROOT,
};
use pleach::{MAX_DEPTH, Text};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::read;
use crate::roots::{Roots, Scope};
use crate::values::{container_id, kind_of, to_marks};

pub(crate) struct Observer {
    pub scope: Scope,
    pub inbox: Inbox,
    /// The origin of the store's own commits.
    pub own: String,
    pub roots: Mutex<Roots>,
    /// Set by each of those, so that a writer can tell if someone else made one for it.
    pub committed: AtomicBool,
    /// The roots that changes may have emptied. A callback has no hold of the document to look.
    pub shrunk_roots: Mutex<FxHashSet<ContainerID>>,
}

impl Observer {
    pub fn note(&self, event: &DiffEvent<'_>) {
        for diff in event.events.iter().filter(|diff| self.may_empty_a_root(diff)) {
            self.shrunk_roots.lock().insert(diff.target.clone());
        }
        if event.origin == self.own {
            return self.committed.store(true, Ordering::SeqCst);
        }
        match self.changes(event) {
            Some(changes) => self.inbox.push_changes(changes),
            None => self.inbox.push_out_of_step(),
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

    /// Has the store read the document again if a root is to be read as another type from now on.
    pub fn check_shrunk_roots(&self, doc: &LoroDoc) {
        let shrunk = std::mem::take(&mut *self.shrunk_roots.lock());
        if shrunk.iter().any(|root| self.scope.is_displaced(doc, root)) {
            self.inbox.push_out_of_step();
        }
    }

    /// `None` if only reading everything again will do.
    fn changes(&self, event: &DiffEvent<'_>) -> Option<Vec<(ContainerId, Diff)>> {
        // Loro sends parents before their children.
        let diffs = &event.events;
        let mut batch = Batch {
            diffs: FxHashMap::default(),
            used: FxHashSet::default(),
            local: event.triggered_by == EventTriggerKind::Local,
        };
        for diff in diffs {
            if batch.diffs.insert(diff.target, &diff.diff).is_some() {
                return None;
            }
        }
        let mut changes = Vec::new();
        for diff in diffs {
            if !batch.used.is_empty()
                && diff.path.iter().any(|(container, _)| batch.used.contains(container))
            {
                continue;
            }
            match self.coverage(diff, &batch)? {
                Coverage::Outside => {}
                Coverage::Inside => changes.extend(
                    batch.diff(&diff.diff).map(|change| (container_id(diff.target), change)),
                ),
                Coverage::NewRoot(name) => {
                    let root = batch.container(diff.target, MAX_DEPTH);
                    changes
                        .push((ContainerId::Document, Diff::Map(vec![(name, Some(root.into()))])));
                }
            }
        }
        Some(changes)
    }

    fn coverage(&self, diff: &ContainerDiff<'_>, batch: &Batch<'_>) -> Option<Coverage> {
        let mut path = diff.path.iter().map(|(container, _)| container);
        if let Scope::Nested(target) = &self.scope {
            let Some(depth) = path.clone().position(|container| container == target) else {
                return Some(Coverage::Outside);
            };
            // A container that comes back from being deleted is sent whole, not as a change.
            let revived =
                diff.path[..=depth].windows(2).any(|pair| batch.inserts(&pair[0].0, &pair[1].0));
            return (!revived).then_some(Coverage::Inside);
        }
        let Some(root @ ContainerID::Root { name, .. }) = path.next() else {
            return Some(Coverage::Outside);
        };
        let mut roots = self.roots.lock();
        match roots.get(name.as_str()) {
            Some(&kind) => {
                // A root of another type than the model's gives way to that once it is empty.
                let is_list = |kind| matches!(kind, Kind::List | Kind::MovableList);
                let is_foreign =
                    |declared| declared != kind && !(is_list(declared) && is_list(kind));
                let may_give_way =
                    diff.target == root && self.scope.declared(name).is_some_and(is_foreign);
                (kind == kind_of(root) && !may_give_way).then_some(Coverage::Inside)
            }
            None if matches!(self.scope, Scope::AllRoots) && name.as_str() != VERSIONS_ROOT => {
                roots.insert(name.as_str().into(), kind_of(root));
                (diff.target == root).then(|| Coverage::NewRoot(name.as_str().into()))
            }
            None => Some(Coverage::Outside),
        }
    }
}

enum Coverage {
    Outside,
    Inside,
    NewRoot(Key),
}

/// The diffs of one event. Loro sends a new container's content as diffs of its own, and the
/// document may be ahead of the event by now, so new containers are put together from those.
struct Batch<'a> {
    diffs: FxHashMap<&'a ContainerID, &'a LoroDiff<'a>>,
    /// Containers that have been sent whole, with all that is in them.
    used: FxHashSet<ContainerID>,
    local: bool,
}

impl Batch<'_> {
    fn diff(&mut self, diff: &LoroDiff<'_>) -> Option<Diff> {
        Some(match diff {
            LoroDiff::Map(delta) => {
                let entry =
                    |(key, value): (&std::borrow::Cow<'_, str>, &Option<ValueOrContainer>)| {
                        (
                            Key::from(&**key),
                            value.as_ref().map(|value| self.value(value, MAX_DEPTH)),
                        )
                    };
                let mut entries: Vec<_> = delta.updated.iter().map(entry).collect();
                entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
                Diff::Map(entries)
            }
            LoroDiff::List(steps) => {
                let mut ops = Vec::new();
                for step in steps {
                    match step {
                        ListDiffItem::Retain { retain } => ops.push(ListOp::Retain(*retain)),
                        ListDiffItem::Delete { delete } => ops.push(ListOp::Delete(*delete)),
                        ListDiffItem::Insert { insert, is_move } => {
                            ops.extend(insert.iter().map(|item| match item {
                                ValueOrContainer::Container(moved) if *is_move => {
                                    ListOp::Moved(container_id(&moved.id()))
                                }
                                _ => ListOp::Insert(self.value(item, MAX_DEPTH)),
                            }))
                        }
                    }
                }
                Diff::List(ops)
            }
            LoroDiff::Text(steps) => {
                let op = |step: &TextDelta| match step {
                    TextDelta::Retain { retain, attributes } => {
                        DeltaOp::Retain(*retain, to_marks(attributes.as_ref()))
                    }
                    TextDelta::Insert { insert, attributes } => {
                        DeltaOp::Insert(Text::marked(insert, to_marks(attributes.as_ref())))
                    }
                    TextDelta::Delete { delete } => DeltaOp::Delete(*delete),
                };
                Diff::Text(steps.iter().map(op).collect())
            }
            LoroDiff::Counter(amount) => Diff::Counter(*amount),
            LoroDiff::Tree(_) | LoroDiff::Unknown => return None,
        })
    }

    fn value(&mut self, value: &ValueOrContainer, levels: usize) -> Raw {
        match value {
            ValueOrContainer::Value(value) => read::plain(value),
            // A local commit that brings a mergeable container back does not send its old content.
            ValueOrContainer::Container(container)
                if self.local && container.id().is_mergeable() =>
            {
                self.used.insert(container.id());
                read::container(container).into()
            }
            ValueOrContainer::Container(container) => {
                self.container(&container.id(), levels).into()
            }
        }
    }

    fn container(&mut self, id: &ContainerID, levels: usize) -> Container {
        self.used.insert(id.clone());
        let content = match self.diffs.get(id).copied() {
            None => return Container::empty(container_id(id)),
            Some(LoroDiff::Text(steps)) => Content::Text(read::text(steps)),
            Some(LoroDiff::Counter(total)) => Content::Counter(*total),
            Some(LoroDiff::Map(delta)) if levels > 0 => Content::Map(
                delta
                    .updated
                    .iter()
                    .filter_map(|(key, value)| {
                        Some((Key::from(&**key), self.value(value.as_ref()?, levels - 1)))
                    })
                    .collect(),
            ),
            Some(diff @ LoroDiff::List(_)) if levels > 0 => Content::List(
                inserted(diff).map(|(item, _)| self.value(item, levels - 1)).collect(),
            ),
            Some(_) => Content::Opaque,
        };
        Container::new(container_id(id), content)
    }

    fn inserts(&self, parent: &ContainerID, child: &ContainerID) -> bool {
        let mut values = self.diffs.get(parent).into_iter().flat_map(|diff| inserted(diff));
        values.any(|(value, is_move)| {
            !is_move && value.as_container().is_some_and(|container| container.id() == *child)
        })
    }
}

/// The values that a diff puts in, each with whether it was only moved.
fn inserted<'a>(diff: &'a LoroDiff<'_>) -> impl Iterator<Item = (&'a ValueOrContainer, bool)> {
    let entries = diff
        .as_map()
        .into_iter()
        .flat_map(|delta| delta.updated.values().flatten())
        .map(|value| (value, false));
    let items = diff.as_list().into_iter().flatten().filter_map(|step| match step {
        ListDiffItem::Insert { insert, is_move } => {
            Some(insert.iter().map(|item| (item, *is_move)))
        }
        _ => None,
    });
    entries.chain(items.flatten())
}
