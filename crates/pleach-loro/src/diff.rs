//! Converting the diffs of one Loro event into a store's diffs.

use loro::event::{Diff as LoroDiff, DiffEvent, ListDiffItem, MapDelta};
use loro::{ContainerID, ContainerTrait, EventTriggerKind, TextDelta, ValueOrContainer};
use pleach::__binding::{Container, Content, DeltaOp, Diff, Key, ListOp, Raw};
use pleach::{MAX_DEPTH, Text};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::read;
use crate::values::{container_id, to_marks};

/// The diffs of one event. Loro sends a new container's content as diffs of its own, and the
/// document may be ahead of the event by now, so new containers are put together from those.
pub(crate) struct EventDiffs<'a> {
    diffs: FxHashMap<&'a ContainerID, &'a LoroDiff<'a>>,
    /// The containers that have been converted whole, with all that is in them.
    converted_whole: FxHashSet<ContainerID>,
    is_local: bool,
}

impl<'a> EventDiffs<'a> {
    /// Returns `None` if the event has two diffs for one container.
    pub fn new(event: &'a DiffEvent<'a>) -> Option<Self> {
        let mut diffs = FxHashMap::default();
        for diff in &event.events {
            if diffs.insert(diff.target, &diff.diff).is_some() {
                return None;
            }
        }
        let is_local = event.triggered_by == EventTriggerKind::Local;
        Some(Self { diffs, converted_whole: FxHashSet::default(), is_local })
    }

    /// Whether a container on `path` has been converted whole, so that diffs below it are
    /// redundant.
    pub fn is_converted(&self, path: &[(ContainerID, loro::Index)]) -> bool {
        !self.converted_whole.is_empty()
            && path.iter().any(|(container, _)| self.converted_whole.contains(container))
    }

    /// Returns `None` for a kind of container that a store does not read, such as a tree.
    pub fn convert(&mut self, diff: &LoroDiff<'_>) -> Option<Diff> {
        match diff {
            LoroDiff::Map(delta) => Some(self.map_diff(delta)),
            LoroDiff::List(steps) => Some(self.list_diff(steps)),
            LoroDiff::Text(steps) => Some(Diff::Text(steps.iter().map(text_op).collect())),
            LoroDiff::Counter(amount) => Some(Diff::Counter(*amount)),
            LoroDiff::Tree(_) | LoroDiff::Unknown => None,
        }
    }

    fn map_diff(&mut self, delta: &MapDelta<'_>) -> Diff {
        let mut entries = Vec::with_capacity(delta.updated.len());
        for (key, value) in &delta.updated {
            let value = value.as_ref().map(|value| self.value(value, MAX_DEPTH));
            entries.push((Key::from(&**key), value));
        }
        // Loro gives the keys in hash order, and patches should not depend on that.
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Diff::Map(entries)
    }

    fn list_diff(&mut self, steps: &[ListDiffItem]) -> Diff {
        let mut ops = Vec::new();
        for step in steps {
            match step {
                ListDiffItem::Retain { retain } => ops.push(ListOp::Retain(*retain)),
                ListDiffItem::Delete { delete } => ops.push(ListOp::Delete(*delete)),
                ListDiffItem::Insert { insert, is_move } => {
                    ops.extend(insert.iter().map(|item| self.insertion(item, *is_move)));
                }
            }
        }
        Diff::List(ops)
    }

    fn insertion(&mut self, item: &ValueOrContainer, is_move: bool) -> ListOp {
        match item {
            ValueOrContainer::Container(moved) if is_move => {
                ListOp::Moved(container_id(&moved.id()))
            }
            _ => ListOp::Insert(self.value(item, MAX_DEPTH)),
        }
    }

    fn value(&mut self, value: &ValueOrContainer, levels: usize) -> Raw {
        let container = match value {
            ValueOrContainer::Value(value) => return read::plain(value),
            ValueOrContainer::Container(container) => container,
        };
        // When a local commit brings a mergeable container back, Loro 1.17.1 does not send its old
        // content, so that is read from the document.
        if self.is_local && container.id().is_mergeable() {
            self.converted_whole.insert(container.id());
            return read::container(container).into();
        }
        self.new_container(&container.id(), levels).into()
    }

    /// Puts together a container that is new in this event, down to `levels` levels.
    pub fn new_container(&mut self, id: &ContainerID, levels: usize) -> Container {
        self.converted_whole.insert(id.clone());
        let Some(diff) = self.diffs.get(id).copied() else {
            return Container::empty(container_id(id));
        };
        let content = match diff {
            LoroDiff::Text(steps) => Content::Text(read::text(steps)),
            LoroDiff::Counter(total) => Content::Counter(*total),
            LoroDiff::Map(_) | LoroDiff::List(_) if levels == 0 => Content::Opaque,
            LoroDiff::Map(delta) => {
                let mut entries = Vec::new();
                for (key, value) in &delta.updated {
                    if let Some(value) = value {
                        entries.push((Key::from(&**key), self.value(value, levels - 1)));
                    }
                }
                Content::Map(entries)
            }
            LoroDiff::List(steps) => {
                let mut items = Vec::new();
                for step in steps {
                    if let ListDiffItem::Insert { insert, .. } = step {
                        items.extend(insert.iter().map(|item| self.value(item, levels - 1)));
                    }
                }
                Content::List(items)
            }
            LoroDiff::Tree(_) | LoroDiff::Unknown => Content::Opaque,
        };
        Container::new(container_id(id), content)
    }

    /// Whether the event puts `child` into `parent`, other than by moving it there.
    pub fn inserts(&self, parent: &ContainerID, child: &ContainerID) -> bool {
        let is_child = |value: &ValueOrContainer| {
            value.as_container().is_some_and(|container| container.id() == *child)
        };
        let Some(diff) = self.diffs.get(parent) else { return false };
        match diff {
            LoroDiff::Map(delta) => delta.updated.values().flatten().any(is_child),
            LoroDiff::List(steps) => steps.iter().any(|step| match step {
                ListDiffItem::Insert { insert, is_move } => !is_move && insert.iter().any(is_child),
                ListDiffItem::Retain { .. } | ListDiffItem::Delete { .. } => false,
            }),
            LoroDiff::Text(_) | LoroDiff::Counter(_) | LoroDiff::Tree(_) | LoroDiff::Unknown => {
                false
            }
        }
    }
}

fn text_op(step: &TextDelta) -> DeltaOp {
    match step {
        TextDelta::Retain { retain, attributes } => {
            DeltaOp::Retain(*retain, to_marks(attributes.as_ref()))
        }
        TextDelta::Insert { insert, attributes } => {
            DeltaOp::Insert(Text::marked(insert, to_marks(attributes.as_ref())))
        }
        TextDelta::Delete { delete } => DeltaOp::Delete(*delete),
    }
}
