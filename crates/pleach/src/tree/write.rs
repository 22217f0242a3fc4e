//! This peer's changes to fields, map entries and counters, and the first write to a default.

use smol_str::ToSmolStr;

use super::export::{ensure_copyable, tag_entry};
use super::lay_out::lay_out;
use super::node::Reason;
use super::operations::Action;
use super::plain::has_text;
use super::{Body, Cause, Change, Entry, Mode, NodeId, Place, Slot, Tree, Value, gone, order};
use crate::document::{Kind, Raw};
use crate::schema::{Form, Layout, Template};
use crate::value::data::{Data, MAX_DEPTH, MAX_EXACT, too_deep};
use crate::value::seq::Count;
use crate::{Error, ErrorKind, Result};

/// What a user puts somewhere.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum Input {
    /// Complete, and of the right shape.
    Data(Data),
    /// The same, to be stored as one plain value. There is no model where it goes.
    Plain(Data),
    /// A node that this edit took out of the tree.
    Taken(NodeId),
}

impl Tree {
    /// Sets `place` as a setter does. A permanent container is changed in place, so that other
    /// peers' edits in it survive; anything else is replaced whole.
    pub fn assign(&mut self, place: &Place, input: Input) -> Result<()> {
        self.ensure_writable(place.node)?;
        match input {
            Input::Data(data) if self.is_simple_overwrite(place, &data) => {
                self.overwrite(place, data)
            }
            input => self.assign_any(place, input),
        }
    }

    /// Most edits put one simple value in place of another, which needs no drafting or laying out.
    fn is_simple_overwrite(&self, place: &Place, data: &Data) -> bool {
        let (Some(field), old) = (self.field(place), self.entry(place)) else { return false };
        old.is_plain()
            && !field.is_id
            && field.aliases.is_empty()
            && field.shape.get().reads_as_is(data)
    }

    fn overwrite(&mut self, place: &Place, data: Data) -> Result<()> {
        if matches!(&self.entry(place).value, Some(Value::Plain(old)) if *old == data) {
            return Ok(());
        }
        self.prepare(place.node)?;
        if self.writes() {
            self.emit(place.node, Action::Set(self.stored_key(place), Raw::Plain(data.clone())));
        }
        self.put(place.clone(), Entry::exact(Value::Plain(data)), Cause::User);
        Ok(())
    }

    fn assign_any(&mut self, place: &Place, input: Input) -> Result<()> {
        let permanent = self.is_fixed(place)
            || (matches!(place.slot, Slot::Field(_)) && self.shape_at(place).is_permanent());
        let data = match input {
            Input::Data(data) => data,
            Input::Plain(data) if self.is_fixed(place) => data,
            // A value would leave behind what the model does not read.
            Input::Taken(node)
                if self.is_fixed(place) || (permanent && !self.holds_unknown_data(node)) =>
            {
                self.snapshot_of(node)
            }
            Input::Plain(_) | Input::Taken(_) => return self.replace(place, input),
        };
        let current = self.entry(place).shown().cloned();
        let same_id =
            self.id_at(place).is_some_and(|id| self.shape_at(place).id_in(&data) == Some(id));
        match current {
            Some(value @ Value::Node(_))
                if !permanent && !same_id && self.snapshot(&value) == data =>
            {
                Ok(())
            }
            Some(Value::Node(_)) if !permanent && !same_id => {
                self.replace(place, Input::Data(data))
            }
            _ => self.reconcile(place, &data),
        }
    }

    /// Whether the container at `place` is one that the document cannot replace.
    pub(super) fn is_fixed(&self, place: &Place) -> bool {
        place.slot == Slot::Top || self.is_document(place.node)
    }

    pub(super) fn replace(&mut self, place: &Place, input: Input) -> Result<()> {
        let entry = self.entry_from(place, input)?;
        self.write(place, entry, Cause::User)
    }

    pub(super) fn entry_from(&mut self, place: &Place, input: Input) -> Result<Entry> {
        match input {
            Input::Data(data) | Input::Plain(data)
                if data.is_deeper_than(MAX_DEPTH.saturating_sub(self.depth(place))) =>
            {
                Err(too_deep().under(&self.path(place)))
            }
            Input::Plain(data) if self.plain_value_around(place.node).is_some() => {
                self.entry_from(place, Input::Data(data))
            }
            Input::Plain(data) => self.draft(place, &Raw::Plain(data)),
            Input::Data(data) if self.wants_plain_value(place) && !has_text(&data) => {
                self.draft(place, &Raw::Plain(data))
            }
            Input::Data(data) => {
                let raw = lay_out(&data, self.shape_at(place), self.profile());
                let first_newcomer = self.newcomers.len();
                let entry = self.draft(place, &raw)?;
                let is_twin = |node: &&NodeId| {
                    self[**node].parent.as_ref().is_some_and(|place| self.entry(place).masked)
                };
                if let Some(&twin) = self.newcomers[first_newcomer..].iter().find(is_twin) {
                    return Err(self
                        .duplicate_id(twin, &self[twin].id().unwrap_or_default())
                        .under(&self.path(place)));
                }
                self.carry_unknown_data(place, entry)
            }
            Input::Taken(node) if self[node].parent.is_some() => {
                Err(self.error_at(place, ErrorKind::Misuse, "the taken node is in the tree again"))
            }
            Input::Taken(node) if self.plain_value_around(place.node).is_some() => {
                self.entry_inside_plain_value(place, node)
            }
            Input::Taken(node) => {
                self.check_key(place).map_err(|error| error.under(&self.path(place)))?;
                let is_plain = !self.is_fixed(place) && self.was_plain_value(node);
                if is_plain || self.bound.is_none() {
                    self.ensure_fits_depth(place, node)?;
                }
                if is_plain {
                    return Ok(self.plain_entry(node));
                }
                // It may inherit other defaults here.
                if matches!(place.slot, Slot::Field(_)) {
                    self.unsettled.push(place.clone());
                }
                Ok(Entry::exact(Value::Node(node)))
            }
        }
    }

    pub(super) fn ensure_fits_depth(&mut self, place: &Place, node: NodeId) -> Result<()> {
        match self.snapshot_of(node).is_deeper_than(MAX_DEPTH.saturating_sub(self.depth(place))) {
            true => Err(too_deep().under(&self.path(place))),
            false => Ok(()),
        }
    }

    /// Builds an entry for `place` without putting it there.
    pub(super) fn draft(&mut self, place: &Place, raw: &Raw) -> Result<Entry> {
        self.reserve_for(raw);
        let entry = self
            .in_mode(Mode::Drafting, |tree| tree.entry_for(place, Some(raw), tree.depth(place)));
        entry.iter().flat_map(Entry::nodes).for_each(|node| self.cast_off(node));
        match entry {
            Some(entry) if !matches!(entry.reason(), Some(Reason::Unfit(_))) => Ok(entry),
            _ => {
                let read = || self.site(place, self.depth(place)).read(raw).err();
                let error = self.check_key(place).err().or_else(read);
                Err(error
                    .unwrap_or_else(|| Error::new(ErrorKind::WrongType, "it does not fit here"))
                    .under(&self.path(place)))
            }
        }
    }

    pub(super) fn draft_copy(&mut self, place: &Place, original: NodeId) -> Result<Entry> {
        let mut content = self.export(original);
        content.visit(&mut |container| container.id = None);
        self.draft(place, &content.into())
    }

    /// Puts `new` at `place`, in the tree and in the document.
    pub(super) fn write(&mut self, place: &Place, new: Entry, cause: Cause) -> Result<()> {
        self.prepare(place.node)?;
        let old = self.entry(place).clone();
        let adds_root = matches!(place.slot, Slot::Key(_))
            && old.is_vacant()
            && new.is_exact()
            && new.node().is_some();
        if self.writes() && self.is_fixed(place) && !adds_root {
            let cause = "a root of a document is a map, list or text for good: its content can change, but not its type";
            return Err(self.error_at(place, ErrorKind::Unsupported, cause));
        }
        let old_key = self.key_in_document(place);
        if new.stored {
            self.forestall_first_write(place);
        }
        if let Slot::Item(item) = place.slot {
            self.make_room_for(place.node, item, new.node())?;
        }
        if self.field(place).is_some_and(|field| !field.aliases.is_empty()) && !new.stored {
            self.unsettled.push(place.clone());
        }
        let node = new.node();
        let mergeable = matches!(cause, Cause::Creation(_));
        self.put(place.clone(), new, cause);

        match (node, &place.slot) {
            (Some(_), &Slot::Item(item)) if self[place.node].is_keyed() => {
                self.give_order_key(place.node, item, false)?
            }
            (Some(node), _) if self[node].layout().is_some() => {
                self.put(node.key(order::KEY), Entry::default(), Cause::Upkeep)
            }
            _ => {}
        }
        if old.stored && self[place.node].is_keyed() && old_key != self.key_in_document(place) {
            self.emit(place.node, Action::Delete(old_key));
        }
        self.emit_entry(place, old.stored, mergeable)
    }

    /// If `place` shows a node that has no container yet, a peer's first edit to it makes one, which
    /// would compete with an assignment. So the assignment makes that container and overwrites it.
    fn forestall_first_write(&mut self, place: &Place) {
        let entry = self.entry(place);
        if let Some(node) = entry.node()
            && !entry.is_exact()
            && !self.is_plain_value(entry)
            && !self.is_fixed(place)
            && !matches!(place.slot, Slot::Item(_))
        {
            self.emit(place.node, Action::EnsureEmpty(self.stored_key(place), self[node].kind));
        }
    }

    /// Makes the operation that gives the document what the mirror now has at `place`.
    pub(super) fn emit_entry(
        &mut self,
        place: &Place,
        was_stored: bool,
        mergeable: bool,
    ) -> Result<()> {
        if !self.writes() {
            return Ok(());
        }
        // A plain value that becomes a container is one too.
        let is_copy = was_stored || !mergeable;
        if let Some(node) =
            self.entry(place).node().filter(|_| is_copy && self.entry(place).is_exact())
        {
            self.keep_derived_ids(node);
        }
        let raw = self.export_entry(place);
        if let Some(Raw::Container(container)) = &raw {
            ensure_copyable(container, self.depth(place))
                .map_err(|error| error.under(&self.path(place)))?;
        }
        let key = self.key_in_document(place);
        let action = match (&place.slot, raw) {
            (&Slot::Item(item), raw) if !self[place.node].is_keyed() => {
                let index = self[place.node].items().index_of(item, Count::Stored);
                match raw {
                    Some(Raw::Container(container)) if mergeable => {
                        Action::EnsureItem(index, *container)
                    }
                    Some(raw) if was_stored => Action::Replace(index, raw),
                    Some(raw) => Action::Insert(index, raw),
                    None => Action::Remove(index),
                }
            }
            (Slot::Field(_) | Slot::Key(_) | Slot::Item(_), Some(Raw::Container(container)))
                if mergeable && !self.is_document(place.node) =>
            {
                Action::Ensure(key, *container)
            }
            (_, Some(raw)) => Action::Set(key, raw),
            (Slot::Field(_) | Slot::Key(_), None) if was_stored => Action::Delete(key),
            (_, None) => return Ok(()),
        };
        self.emit(place.node, action);
        Ok(())
    }

    #[inline]
    pub(super) fn ensure_writable(&self, node: NodeId) -> Result<()> {
        if self[node].live || self.mode == Mode::Drafting { Ok(()) } else { Err(gone()) }
    }

    /// Makes sure that `node` is in the document, so that it can be written to.
    pub fn prepare(&mut self, node: NodeId) -> Result<()> {
        self.ensure_writable(node)?;
        // Nothing encloses the root, so no first write of a parent gives it its tags and id.
        if self.writes()
            && matches!(&self[self.top].shape.form, Form::Record(root) if root.id.is_some() || root.name.is_some())
            && let Some(root) =
                self.entry(&self.root()).node().filter(|&root| !self.is_document(root))
        {
            self.write_identity(root, true);
        }
        if self.has_unwritten { self.make_stored(self.node_to_store(node)) } else { Ok(()) }
    }

    fn make_stored(&mut self, node: NodeId) -> Result<()> {
        let Some(place) =
            self[node].parent.clone().filter(|_| self[node].container.is_none() || !self.writes())
        else {
            return Ok(());
        };
        self.make_stored(place.node)?;
        let entry = self.entry(&place);
        if entry.is_exact() {
            return Ok(());
        }
        if self.writes() && self.is_fixed(&place) {
            return Err(self.error_at(
                &place,
                ErrorKind::WrongType,
                "the document's root of this name is of another type",
            ));
        }
        let was_stored = entry.stored;
        self.put(place.clone(), Entry::exact(Value::Node(node)), Cause::Upkeep);
        self.emit_entry(&place, was_stored, true)?;
        self.write_identity(node, true);
        Ok(())
    }

    /// Writes the tags and the id of a model that was a default, without which mobx-keystone cannot
    /// read it. They need no operation if the node is about to be written whole.
    pub(super) fn write_identity(&mut self, node: NodeId, emit: bool) {
        let Body::Record { record, variant, tags: old, .. } = self[node].body else { return };
        let layout = Layout { record, variant };
        if let Some(place) = layout.record.id.map(|index| node.at(Slot::Field(index)))
            && let Entry { stored: false, value: Some(Value::Plain(id)), .. } = self.entry(&place)
        {
            let id = id.clone();
            if emit {
                self.emit(node, Action::Set(self.stored_key(&place), Raw::Plain(id.clone())));
            }
            self.put(place, Entry::exact(Value::Plain(id)), Cause::Upkeep);
        }
        let mut new = old;
        for (stored, tag) in new.iter_mut().zip(self[node].shape.tags(layout)) {
            // A root with another model's name keeps it.
            if let Some(tag) = tag.filter(|(key, _)| !*stored && !self.entry(&node.key(key)).stored)
            {
                let (key, name) = tag_entry(tag);
                if emit {
                    self.emit(node, Action::Set(key, name));
                }
                *stored = true;
            }
        }
        if new != old {
            self.apply(Change::Tags { node, old, new }, Cause::Upkeep);
        }
    }

    /// Empties a list item or a map entry, and returns what it showed.
    pub fn vacate(&mut self, place: &Place) -> Result<Option<Value>> {
        self.ensure_writable(place.node)?;
        let Some(value) = self.entry(place).shown().cloned() else { return Ok(None) };
        match &value {
            Value::Node(root) if self.is_document(place.node) => {
                // A root is emptied where it is, so what it held lives on only in a copy.
                let copy = self.draft_copy(place, *root)?;
                let empty = self.snapshot_of(*root).emptied();
                self.reconcile(place, &empty).map(|()| copy.value)
            }
            _ => self.write(place, Entry::default(), Cause::User).map(|()| Some(value)),
        }
    }

    /// Makes an absent map entry in a way that merges with other peers doing the same.
    pub fn create(&mut self, place: &Place, template: &Template) -> Result<()> {
        let data = template.derive_ids(|| self.stable_path(place));
        if self.entry(place).masked {
            return self.reconcile(place, &data);
        }
        let entry = self.entry_from(place, Input::Data(data.clone()))?;
        self.write(place, entry, Cause::Creation(data))
    }

    pub fn add(&mut self, node: NodeId, amount: f64) -> Result<()> {
        self.ensure_writable(node)?;
        if amount == 0.0 {
            return Ok(());
        }
        self.prepare(node)?;
        let share = (self[node].kind == Kind::Map).then(|| {
            let key = self.profile().author.to_smolstr();
            let own =
                self.entry(&node.key(&key)).stored().and_then(|share| share.plain()?.as_f64());
            (key, own.filter(|own| own.is_finite()).unwrap_or(0.0))
        });
        let in_range = |before: f64| (before as i128 + amount as i128).abs() <= MAX_EXACT.into();
        if !in_range(0.0)
            || !in_range(self[node].total())
            || share.as_ref().is_some_and(|(_, own)| !in_range(*own))
        {
            return Err(self.error_in(
                node,
                ErrorKind::OutOfRange,
                "a counter holds integers within ±2^53",
            ));
        }
        match share {
            Some((key, own)) => self.write_extra(node, &key, Data::number(own + amount), true),
            None => self.emit(node, Action::Add(amount)),
        }
        self.apply(Change::Add { node, amount }, Cause::User);
        Ok(())
    }

    /// Sets a key that belongs to the layout. It needs no operation if its node is about to be
    /// written whole.
    pub(super) fn write_extra(&mut self, node: NodeId, key: &str, data: Data, emit: bool) {
        self.put(
            node.key(key),
            Entry::hiding(Value::Plain(data.clone()), Reason::Unknown),
            Cause::Upkeep,
        );
        if emit {
            self.emit(node, Action::Set(key.into(), Raw::Plain(data)));
        }
    }

    /// Whether the end of the edit has anything to do or to check.
    #[inline]
    pub fn has_loose_ends(&self) -> bool {
        self.has_checks_due()
            || !(self.departed.is_empty()
                && self.newcomers.is_empty()
                && self.changed_roots.is_empty())
    }

    /// The last step of an edit, before its checks.
    pub fn finish_edit(&mut self) -> Result<()> {
        self.settle_roots();
        let clash =
            |&node: &NodeId| self[node].live && self.namesakes(node).any(|other| self[other].live);
        match self.newcomers.iter().find(|node| clash(node)) {
            Some(&node) => Err(self.duplicate_id(node, &self[node].id().unwrap_or_default())),
            None => Ok(()),
        }
    }

    pub(super) fn duplicate_id(&self, node: NodeId, id: &str) -> crate::Error {
        self.error_in(node, ErrorKind::DuplicateId, format!("the id {id:?} is already in use"))
    }
}

impl Data {
    fn emptied(&self) -> Self {
        match self {
            Self::Array(_) => Self::Array([].into_iter().collect()),
            Self::Object(_) => Self::Object([].into_iter().collect()),
            Self::Text(_) => "".into(),
            _ => Self::Int(0),
        }
    }
}
