//! Following the document.
//!
//! A diff that keeps a node's type is applied where it lands. Anything odder, such as a new variant
//! or a required field going bad, has the node read again from the mirror.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::interpret::{Found, check_name};
use super::node::Reason;
use super::{Body, Cause, Change, Entry, Mode, NodeId, Place, Slot, Tree, kept_ids, order};
use crate::document::{Container, ContainerId, Content, Diff, ListOp, Raw};
use crate::value::data::Key;

/// Puts an entry in: silently for a new node, as a change for one that exists.
type Put<'a> = dyn FnMut(&mut Tree, Place, Entry) + 'a;

fn as_change(tree: &mut Tree, place: Place, entry: Entry) {
    tree.put(place, entry, Cause::Upkeep);
}

impl Tree {
    /// Makes the tree mirror `root`, keeping every node that it can.
    pub fn load(&mut self, root: &Raw) {
        self.reserve_for(root);
        self.in_mode(Mode::Receiving, |tree| tree.receive(&tree.root(), Some(root)));
        self.out_of_step = false;
        self.settle();
    }

    /// Applies one transaction.
    pub fn receive_changes(&mut self, mut changes: Vec<(ContainerId, Diff)>) {
        // Removals first, so that a node moved from one container to another is free to be reused.
        changes.sort_by_key(|(_, diff)| match diff {
            Diff::Map(entries) => {
                entries.iter().any(|(_, raw)| matches!(raw, Some(Raw::Container(_))))
            }
            Diff::List(ops) => ops.iter().any(|op| matches!(op, ListOp::Insert(_))),
            _ => false,
        });
        self.in_mode(Mode::Receiving, |tree| {
            let mut changed = SmallVec::<[ContainerId; 2]>::new();
            for (container, diff) in changes {
                if !tree.out_of_step && tree.receive_diff(&container, diff).is_none() {
                    tree.out_of_step = true;
                }
                changed.push(container);
            }
            // Only now, since a later diff may have moved what an earlier one changed.
            changed.iter().for_each(|container| tree.unsettle_around(container));
        });
        self.settle();
    }

    /// `None` if the diff does not match the mirror.
    fn receive_diff(&mut self, container: &ContainerId, diff: Diff) -> Option<()> {
        // Unknown containers lie inside something opaque, or have been removed.
        let Some(node) = self.node_for(container) else { return Some(()) };
        let keyed = self[node].is_keyed();
        match (&self[node].body, diff) {
            (Body::Opaque, _) => {}
            (Body::List(_), Diff::List(ops)) if !keyed => self.receive_list_ops(node, ops)?,
            (Body::Text { .. }, Diff::Text(ops)) => {
                self.apply_delta(node, &ops, self.profile().unit).ok()?
            }
            (Body::Counter(_), Diff::Counter(amount)) => {
                self.apply(Change::Add { node, amount }, Cause::Upkeep)
            }
            (_, Diff::Map(entries)) if self[node].kind == crate::document::Kind::Map => {
                for (key, raw) in entries {
                    // Looked up each time, because a key may have had the node rebuilt.
                    if let Some(node) = self.node_for(container) {
                        self.receive_key(node, &key, raw);
                    }
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn receive_key(&mut self, node: NodeId, key: &Key, raw: Option<Raw>) {
        let place = node.key(key);
        let Some(layout) = self[node].layout() else {
            self.receive(&place, raw.as_ref());
            return self.retotal(node);
        };
        let field = layout.record.field_index(key);
        let is_tag = self[node].shape.tags(layout).into_iter().flatten().any(|(tag, _)| tag == key);
        match field {
            Some(index)
                if layout.record.id != Some(index)
                    && layout.record.fields[index].aliases.is_empty() =>
            {
                self.receive(&node.at(Slot::Field(index)), raw.as_ref());
            }
            Some(index) if layout.record.id != Some(index) => {
                self.receive_renamed(node, index, Some((key, raw)))
            }
            None if !is_tag && key != kept_ids::KEY => {
                self.receive(&place, raw.as_ref());
                if key == order::KEY {
                    self.reposition(node);
                }
            }
            _ => self.read_again(node, key, raw),
        }
    }

    /// Reads a field that has old names from whichever of its keys the document has.
    fn receive_renamed(&mut self, node: NodeId, index: usize, change: Option<(&Key, Option<Raw>)>) {
        let place = node.at(Slot::Field(index));
        let Some(field) = self.field(&place) else { return };
        let mut keys = Container::unwritten(crate::document::Kind::Map, Content::Map(Vec::new()));
        for key in field.aliases {
            keys.set(key, self.export_entry(&node.key(key)));
        }
        keys.set(&self.stored_key(&place), self.export_entry(&place));
        if let Some((key, raw)) = &change {
            keys.set(key, raw.clone());
        }
        if self.fill_field(node, index, &keys, self.depth(&place), &mut as_change).is_none() {
            let (key, raw) = change.map_or_else(
                || (self.stored_key(&place), self.export_entry(&place)),
                |(key, raw)| (key.clone(), raw),
            );
            self.read_again(node, &key, raw);
        }
    }

    /// Sets what the document has at `place`.
    pub(super) fn receive(&mut self, place: &Place, raw: Option<&Raw>) {
        let node = place.node;
        let depth = self.depth(place);
        match (&self[node].body, &place.slot) {
            (Body::List(_), Slot::Key(key)) => self.receive_keyed(node, key, raw),
            (Body::List(_), Slot::Item(item)) => {
                match self.id_at(place).filter(|_| self[node].is_keyed()) {
                    Some(key) => self.receive_keyed(node, &key, raw),
                    None => self.receive_item(node, *item, raw, depth),
                }
            }
            (Body::Record { .. } | Body::Counter(_), Slot::Key(_)) => {
                let entry = self.unread_entry(place, raw, Reason::Unknown, depth);
                as_change(self, place.clone(), entry);
            }
            _ => match self.entry_for(place, raw, depth) {
                Some(entry) => {
                    as_change(self, place.clone(), self.masked_if_empty_root(place, entry))
                }
                None => self.read_again(node, &self.stored_key(place), raw.cloned()),
            },
        }
    }

    /// Reads `node` afresh in its place, with one key changed. It may turn out not to fit there.
    fn read_again(&mut self, node: NodeId, key: &str, raw: Option<Raw>) {
        let Some(place) = self[node].parent.clone() else { return };
        let mut container = self.export(node);
        container.set(key, raw);
        self.receive(&place, Some(&container.into()));
    }

    /// Makes `node` mirror another container, changing only what differs.
    pub(super) fn adopt(&mut self, node: NodeId, found: &Found<'_>, depth: usize) {
        let container = &*found.container;
        self.set_container(node, container.id.clone());
        self[node].kind = container.kind;
        match (&self[node].body, &container.content) {
            (Body::List(_), _) => self.adopt_list(node, container, depth + 1),
            (_, Content::Text(text)) => self.receive_text(node, text),
            _ => {
                let kept: FxHashSet<_> = container.entries().iter().map(|(key, _)| key).collect();
                let keys = self[node]
                    .entries()
                    .filter(|(slot, _)| matches!(slot, Slot::Key(key) if !kept.contains(key)));
                for slot in keys.map(|(slot, _)| slot).collect::<Vec<_>>() {
                    as_change(self, node.at(slot), Entry::default());
                }
                self.fill(node, container, depth + 1, &mut as_change);
            }
        }
        if matches!(self[node].body, Body::Counter(_)) {
            self.set_total(node, self.stored_total(node, container));
        }
    }

    /// Gives a model, map or counter the keys of `container`, which is known to fit.
    pub(super) fn fill(
        &mut self,
        node: NodeId,
        container: &Container,
        depth: usize,
        put: &mut Put<'_>,
    ) {
        let layout = self[node].layout();
        let tags = layout.map(|layout| self[node].shape.tags(layout)).unwrap_or_default();
        if let Some(record) = layout.map(|layout| layout.record) {
            // These and the id come first, because the ids in defaults depend on them.
            if let Some(raw) = container.get(kept_ids::KEY) {
                let place = node.key(kept_ids::KEY);
                let entry = self.unread_entry(&place, Some(raw), Reason::Unknown, depth);
                put(self, place, entry);
            }
            for index in record
                .id
                .into_iter()
                .chain((0..record.fields.len()).filter(|&index| Some(index) != record.id))
            {
                self.fill_field(node, index, container, depth, put);
            }
        }
        let mut stored_tags = [false; 2];
        let is_filled = |key: &Key| {
            layout.is_some_and(|layout| {
                layout.record.field_index(key).is_some() || key == kept_ids::KEY
            })
        };
        for (key, raw) in container.entries().iter().filter(|(key, _)| !is_filled(key)) {
            let place = node.at(Slot::Key(key.clone()));
            let entry = match tags.iter().position(|tag| tag.is_some_and(|(tag, _)| tag == key)) {
                Some(which) => match tags[which]
                    .filter(|_| which == 1)
                    .map_or(Ok(()), |(_, name)| check_name(raw, name))
                {
                    Ok(()) => {
                        stored_tags[which] = true;
                        Entry::default()
                    }
                    Err(error) => self.unread_entry(&place, Some(raw), Reason::Unfit(error), depth),
                },
                None if matches!(self[node].body, Body::Map { .. }) => {
                    let entry = self.entry_for(&place, Some(raw), depth).unwrap_or_default();
                    self.masked_if_empty_root(&place, entry)
                }
                None => self.unread_entry(&place, Some(raw), Reason::Unknown, depth),
            };
            put(self, place, entry);
        }
        if let Body::Record { tags, .. } = &mut self[node].body {
            *tags = stored_tags;
        }
    }

    fn fill_field(
        &mut self,
        node: NodeId,
        index: usize,
        container: &Container,
        depth: usize,
        put: &mut Put<'_>,
    ) -> Option<()> {
        let place = node.at(Slot::Field(index));
        let field = self.field(&place)?;
        let used = field.find(|key| container.get(key));
        let entry = self.entry_for(&place, used.map(|(_, raw)| raw), depth)?;
        put(self, place, entry);

        if field.aliases.is_empty() {
            return Some(());
        }
        let used = used.map_or(0, |(which, _)| which);
        for (which, key) in field.keys().enumerate().skip(1) {
            let place = node.key(key);
            let entry = self.unread_entry(
                &place,
                container.get(key).filter(|_| which > used),
                Reason::Shadowed,
                depth,
            );
            put(self, place, entry);
        }
        match used {
            0 => self.aliases.remove(&(node, index)),
            _ => self.aliases.insert((node, index), used),
        };
        Some(())
    }

    pub(super) fn unread_entry(
        &mut self,
        place: &Place,
        raw: Option<&Raw>,
        reason: Reason,
        depth: usize,
    ) -> Entry {
        raw.map(|raw| Entry::hiding(self.keep_unread(place, raw, depth), reason))
            .unwrap_or_default()
    }

    /// The key that the document has, or will have, for a field or map entry.
    pub(super) fn stored_key(&self, place: &Place) -> Key {
        match (&place.slot, self.field(place)) {
            (_, Some(field)) if field.aliases.is_empty() => Key::new_static(field.key),
            (Slot::Field(index), Some(field)) => {
                let which = self.aliases.get(&(place.node, *index)).copied().unwrap_or(0);
                Key::new_static(field.keys().nth(which).unwrap_or(field.key))
            }
            (Slot::Key(key), _) => key.clone(),
            _ => Key::default(),
        }
    }

    pub(super) fn stored_total(&self, counter: NodeId, container: &Container) -> f64 {
        match container.content {
            Content::Counter(total) => total,
            _ => self.sum_of_shares(counter),
        }
    }

    fn sum_of_shares(&self, counter: NodeId) -> f64 {
        let shares =
            self[counter].extra.iter().filter_map(|(_, entry)| entry.stored()?.plain()?.as_f64());
        shares.filter(|share| share.is_finite()).fold(0.0, |sum, share| sum + share)
    }

    fn retotal(&mut self, node: NodeId) {
        if matches!(self[node].body, Body::Counter(_)) {
            self.set_total(node, self.sum_of_shares(node));
        }
    }

    fn set_total(&mut self, node: NodeId, total: f64) {
        if total != self[node].total() {
            self.apply(Change::Add { node, amount: total - self[node].total() }, Cause::Upkeep);
            // The sum may have rounded.
            self[node].body = Body::Counter(total);
        }
    }

    /// A change inside something hidden may make it readable, or change what is read from it.
    fn unsettle_around(&mut self, container: &ContainerId) {
        let mut next = self.node_for(container).filter(|&node| !self[node].live);
        while let Some((node, place)) =
            next.and_then(|node| Some((node, self[node].parent.as_ref()?)))
        {
            let entry = self.entry(place);
            if entry.node() != Some(node) {
                // Under a model's key there is only a tag to be unfit, and no container is a tag.
                let is_tag =
                    matches!(place.slot, Slot::Key(_)) && self[place.node].layout().is_some();
                if !is_tag && matches!(entry.reason(), Some(Reason::Source | Reason::Unfit(_))) {
                    self.unsettled.push(place.clone());
                }
                return;
            }
            next = Some(place.node);
        }
    }

    /// Reads the unsettled places again from the mirror.
    #[inline]
    pub fn settle(&mut self) {
        if !self.unsettled.is_empty() || !self.changed_roots.is_empty() {
            self.read_unsettled();
        }
    }

    fn read_unsettled(&mut self) {
        self.in_mode(Mode::Receiving, |tree| {
            let mut done = FxHashSet::default();
            for place in std::mem::take(&mut tree.unsettled) {
                if tree.get(place.node).is_none()
                    || tree.entry(&place).is_vacant()
                    || !done.insert(place.clone())
                {
                    continue;
                }
                match (&place.slot, tree.field(&place)) {
                    (Slot::Field(index), Some(field)) if !field.aliases.is_empty() => {
                        tree.receive_renamed(place.node, *index, None)
                    }
                    _ => tree.receive(&place, tree.export_entry(&place).as_ref()),
                }
            }
            tree.settle_roots();
        });
    }

    pub(super) fn note_if_root(&mut self, node: NodeId) {
        if let Some(Place { node: parent, slot: Slot::Key(_) }) = self[node].parent
            && self.is_document(parent)
        {
            self.changed_roots.insert(node);
        }
    }

    /// An empty root leaves no trace in a document, so with no schema it must count as absent.
    pub(super) fn masked_if_empty_root(&self, place: &Place, entry: Entry) -> Entry {
        let is_empty = |node: NodeId| match &self[node].body {
            Body::Text { text, .. } => text.is_empty(),
            Body::Counter(total) => *total == 0.0,
            _ => !self[node].entries().any(|(_, entry)| entry.stored),
        };
        let masked = matches!(place.slot, Slot::Key(_))
            && self.is_document(place.node)
            && entry.node().is_some_and(is_empty);
        Entry { masked, ..entry }
    }

    pub(super) fn settle_roots(&mut self) {
        if self.changed_roots.is_empty() {
            return;
        }
        for node in std::mem::take(&mut self.changed_roots) {
            let Some(place) = self.get(node).and_then(|node| node.parent.clone()) else { continue };
            let entry = self.masked_if_empty_root(&place, self.entry(&place).clone());
            if entry.masked != self.entry(&place).masked {
                self.put(place, entry, Cause::Upkeep);
            }
        }
    }
}
