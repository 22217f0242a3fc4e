//! Making a subtree equal to a value, keeping every node that the value still has.

use rustc_hash::FxHashSet;

use super::{Body, Cause, Entry, Facet, Input, Mode, NodeId, Place, Slot, Tree, Value};
use crate::schema::{Form, MODEL_TYPE, Shape, conform_over};
use crate::value::align::{Match, Print, align};
use crate::value::data::{Array, Data, Object};
use crate::{ErrorKind, Result};

impl Tree {
    /// `data` is complete and of the right shape.
    pub fn reconcile(&mut self, place: &Place, data: &Data) -> Result<()> {
        self.ensure_writable(place.node)?;
        let entry = self.entry(place).clone();
        match &entry.value {
            Some(Value::Plain(old)) if old == data && !matches!(data, Data::Text(_)) => Ok(()),
            &Some(Value::Node(node)) if self.can_become(node, data) => {
                if entry.masked {
                    self.put(place.clone(), Entry { masked: false, ..entry }, Cause::Upkeep);
                    self.note_if_root(node);
                }
                self.reconcile_node(node, data)
            }
            &Some(Value::Node(node))
                if self.is_fixed(place)
                    && self.has_layout_of(node, data)
                    && self[node].id().is_some() =>
            {
                Err(self.id_cannot_change(node))
            }
            _ => {
                self.replace(place, Input::Data(data.clone()))?;
                self.entry(place).node().into_iter().for_each(|node| self.note_if_root(node));
                Ok(())
            }
        }
    }

    /// Like [`Tree::reconcile`], for a node that must stay itself if it has an id.
    pub fn reconcile_keeping_id(&mut self, node: NodeId, data: &Data) -> Result<()> {
        self.ensure_writable(node)?;
        match (self[node].parent.clone(), self[node].id()) {
            (Some(_), Some(id)) if self[node].shape.id_in(data).as_ref() != Some(&id) => {
                Err(self.id_cannot_change(node))
            }
            (Some(place), _) => self.reconcile(&place, data),
            (None, _) => Err(super::gone()),
        }
    }

    /// Fills in what a user's JSON leaves out, as `place` would if the document lacked it.
    pub fn complete(&self, place: &Place, data: Data, shape: &'static Shape) -> Result<Data> {
        let default = self.default_at(place).filter(|_| self.shape_at(place).inner().is(shape));
        let has_no_id = matches!(&shape.form, Form::Record(record) if record.id.is_none());
        conform_over(
            &if has_no_id { data } else { self.with_own_id(place, data) },
            shape,
            default.as_ref(),
        )
    }

    /// Users' JSON for a model need not repeat the id that it has.
    pub(super) fn with_own_id(&self, place: &Place, mut data: Data) -> Data {
        let id = self
            .entry(place)
            .node()
            .and_then(|node| Some(node.at(Slot::Field(self[node].layout()?.record.id?))));
        if let (Data::Object(members), Some(id)) = (&mut data, id)
            && let Some(field) =
                self.field(&id).filter(|field| field.keys().all(|key| members.get(key).is_none()))
        {
            members.set(field.key.into(), self.entry(&id).shown().and_then(Value::plain).cloned());
        }
        data
    }

    /// A struct that a variant wraps is stored with the variant's tag, and one that is flattened with
    /// its owner's id, which a value of `shape` lacks.
    pub fn in_own_variant(&self, node: NodeId, mut data: Data, shape: &Shape) -> Data {
        if let (Data::Object(members), Some(layout)) = (&mut data, self[node].layout())
            && !self[node].shape.is(shape)
        {
            for (key, name) in self[node].shape.tags(layout).into_iter().flatten() {
                members.set(key.into(), Some(name.into()));
            }
            if let Some(place) = &self[node].parent {
                return self.with_own_id(place, data);
            }
        }
        data
    }

    /// The reverse of [`Tree::in_own_variant`].
    pub fn out_of_variant(&self, node: NodeId, mut data: Data, shape: &Shape) -> Data {
        if let Form::Record(part) = &shape.form
            && self[node].layout().is_some_and(|layout| layout.record.has_part(shape))
        {
            let fields = part
                .fields
                .iter()
                .filter_map(|field| Some((field.key, data.get(field.key)?.clone())));
            let members = fields.chain(part.name.map(|name| (MODEL_TYPE, name.into())));
            return Data::Object(members.map(|(key, value)| (key.into(), value)).collect());
        }
        if let (Form::Union(union), Form::Record(record), Data::Object(members)) =
            (&self[node].shape.form, &shape.form, &mut data)
        {
            members.set(
                union.tag.into(),
                record.name.filter(|_| union.tag == MODEL_TYPE).map(Data::from),
            );
        }
        data
    }

    pub(super) fn id_cannot_change(&self, node: NodeId) -> crate::Error {
        let id = self[node].id().unwrap_or_default();
        self.error_in(node, ErrorKind::ImmutableId, format!("the id {id:?} cannot change"))
    }

    fn has_layout_of(&self, node: NodeId, data: &Data) -> bool {
        matches!(data, Data::Object(_))
            && self[node].layout().is_some_and(|layout| self[node].shape.has_layout(data, layout))
    }

    fn can_become(&self, id: NodeId, data: &Data) -> bool {
        let node = &self[id];
        match (&node.body, data) {
            (Body::Record { .. }, _) => {
                self.has_layout_of(id, data) && node.id() == node.shape.id_in(data)
            }
            (Body::Map { .. }, Data::Object(_)) | (Body::List(_), Data::Array(_)) => true,
            (Body::Text { .. }, Data::Text(_) | Data::Str(_))
            | (Body::Counter(_), Data::Int(_)) => true,
            (Body::Counter(total), Data::Float(new)) => total == new,
            _ => false,
        }
    }

    fn reconcile_node(&mut self, node: NodeId, data: &Data) -> Result<()> {
        // A snapshot shares its unchanged parts with the tree's own.
        let cached = self[node].snapshot.as_ref().filter(|cached| cached.stale.is_none());
        match (cached.map(|cached| &cached.data), data) {
            (Some(Data::Object(a)), Data::Object(b)) if a.is_same(b) => return Ok(()),
            (Some(Data::Array(a)), Data::Array(b)) if a.is_same(b) => return Ok(()),
            _ => {}
        }
        match (self[node].layout(), data) {
            (Some(layout), _) => {
                layout.record.fields.iter().enumerate().try_for_each(|(index, field)| {
                    data.get(field.key)
                        .map_or(Ok(()), |value| self.reconcile(&node.at(Slot::Field(index)), value))
                })
            }
            (None, Data::Object(members)) => self.reconcile_map(node, members),
            (None, Data::Array(items)) => self.reconcile_list(node, items),
            (None, Data::Text(text)) => self.match_text(node, text),
            (None, Data::Str(text)) => self.retype(node, text),
            (None, number) => {
                let total = self[node].total();
                let shown = if matches!(self[node].shape.form, Form::Counter) {
                    total.trunc()
                } else {
                    total
                };
                self.add(node, number.as_f64().map_or(0.0, |new| new - shown))
            }
        }
    }

    fn reconcile_map(&mut self, map: NodeId, members: &Object) -> Result<()> {
        let absent = self[map]
            .entries()
            .filter(|(slot, _)| matches!(slot, Slot::Key(key) if members.get(key).is_none()));
        for slot in absent.map(|(slot, _)| slot).collect::<Vec<_>>() {
            self.vacate(&map.at(slot))?;
        }
        members.iter().try_for_each(|(key, value)| self.reconcile(&map.key(key), value))
    }

    fn reconcile_list(&mut self, list: NodeId, wanted: &Array) -> Result<()> {
        let shown: Vec<_> = self[list]
            .items()
            .iter()
            .filter_map(|(item, entry)| Some((item, entry.shown()?.clone())))
            .collect();
        let identity = |id: &str| Print::Identity(Facet::hash_of(id));
        let content = |data: &Data| Print::Content(data.content_hash());
        let mut old = Vec::with_capacity(shown.len());
        for (_, value) in &shown {
            let id = value.node().and_then(|node| self[node].id());
            old.push(id.map_or_else(|| content(&self.snapshot(value)), |id| identity(&id)));
        }
        let shape = self[list].shape.item();
        let new: Vec<_> = wanted
            .iter()
            .map(|data| shape.id_in(data).map_or_else(|| content(data), |id| identity(&id)))
            .collect();

        let (matches, removed) = align(&old, &new);
        for index in removed {
            self.vacate(&list.at(Slot::Item(shown[index].0)))?;
        }
        let mut last = None;
        for (found, data) in matches.into_iter().zip(wanted.iter()) {
            let item = match found {
                Match::Stays(index) => shown[index].0,
                Match::New => self.add_tombstone(list, last),
                Match::Moves(index) => {
                    let to = self.add_tombstone(list, last);
                    self.move_to(list, shown[index].0, to)?;
                    to
                }
            };
            self.reconcile(&list.at(Slot::Item(item)), data)?;
            last = Some(item);
        }
        Ok(())
    }

    /// A value knows nothing of what the model does not read. So where a new node has the id of one
    /// that is, or just was, in the tree, it starts as a copy of that one and is then reconciled.
    pub(super) fn carry_unknown_data(&mut self, place: &Place, entry: Entry) -> Result<Entry> {
        let Some(fresh) =
            entry.node().filter(|_| !self.index.contested.is_empty() && entry.is_exact())
        else {
            return Ok(entry);
        };
        let node = self
            .in_mode(Mode::Drafting, |tree| tree.graft(place, fresh, &mut FxHashSet::default()))?;
        Ok(Entry::exact(Value::Node(node)))
    }

    fn graft(
        &mut self,
        place: &Place,
        fresh: NodeId,
        seen: &mut FxHashSet<NodeId>,
    ) -> Result<NodeId> {
        let has_namesake = self.namesakes(fresh).next().is_some();
        let data = has_namesake.then(|| self.snapshot_of(fresh));
        let was_in_tree = |node: NodeId| self[node].live || self[node].container.is_some();
        let donor = data.as_ref().and_then(|data| {
            self.namesakes(fresh).find(|&node| {
                was_in_tree(node)
                    && self[node].shape.is(self[fresh].shape)
                    && self.can_become(node, data)
                    && (self.holds_unknown_data(node) || self.uses_old_keys(node))
            })
        });
        if let Some((donor, data)) = donor.filter(|donor| seen.insert(*donor)).zip(data) {
            let copy = self.draft_copy(place, donor)?.node().unwrap_or(fresh);
            self.reconcile_node(copy, &data)?;
            return Ok(copy);
        }
        let children: Vec<_> = (self[fresh].entries().filter(|(_, entry)| entry.is_exact()))
            .filter_map(|(slot, entry)| Some((fresh.at(slot), entry.node()?)))
            .collect();
        for (place, child) in children {
            let node = self.graft(&place, child, seen)?;
            if node != child {
                let order = self.entry(&child.key(super::order::KEY)).clone();
                self.put(node.key(super::order::KEY), order, Cause::Upkeep);
                self.put(place, Entry::exact(Value::Node(node)), Cause::Upkeep);
            }
        }
        Ok(fresh)
    }

    /// Whether a field in the subtree is stored under an alias, where older peers look for it.
    fn uses_old_keys(&self, node: NodeId) -> bool {
        !self.aliases.is_empty()
            && self[node].entries().any(|(slot, entry)| {
                matches!(slot, Slot::Field(index) if self.aliases.contains_key(&(node, index)))
                    || entry.node().is_some_and(|child| self.uses_old_keys(child))
            })
    }

    pub(super) fn holds_unknown_data(&self, node: NodeId) -> bool {
        let is_counter = matches!(self[node].body, Body::Counter(_));
        self[node].entries().any(|(slot, entry)| match slot {
            Slot::Key(key) if is_counter || key == super::order::KEY => false,
            _ => {
                entry.hidden.is_some()
                    || entry.node().is_some_and(|child| self.holds_unknown_data(child))
            }
        })
    }
}
