//! The changes of a draft that lie at one path.

use std::borrow::Cow;

use super::outline::{Outline, PartId, Position, ROOT, keys_of, layout_of, member_shape};
use super::pairing::Pairing;
use crate::Result;
use crate::schema::{Form, Shape};
use crate::tree::gone;
use crate::value::data::Data;

/// `base`, with only those changes of `ours` that lie at `path`, whose indexes are those of `ours`.
/// A move is one change, so it is taken whole if either end lies there.
pub(in crate::toolkit) fn restrict(
    shape: &'static Shape,
    base: &Data,
    ours: &Data,
    path: &[Cow<'_, str>],
) -> Result<Data> {
    if path.is_empty() || base == ours {
        return Ok(ours.clone());
    }
    let [base, ours] = [base, ours].map(|data| Outline::new(shape, data));
    let mut selection = Selection {
        pairing: Pairing::new(&base, &ours),
        has_content: vec![false; ours.ids().len()],
        has_arrived: vec![false; ours.ids().len()],
        has_left: vec![false; base.ids().len()],
        waiting: Vec::new(),
    };
    selection.select_path(path);
    selection.select_what_follows();
    selection.build(Some(ROOT), Some(ROOT))
}

/// Whether [`restrict`] would change anything. It reads no more than the path where it can, since a
/// form asks for each of its fields.
pub(in crate::toolkit) fn differs_at(
    shape: &'static Shape,
    base: &Data,
    ours: &Data,
    path: &[Cow<'_, str>],
) -> bool {
    match follow(shape, base, ours, path) {
        Some((old, new)) => old != new,
        None => restrict(shape, base, ours, path).is_ok_and(|changed| changed != *base),
    }
}

/// What both have at `path`, if it leads only through fields, keys and ids that both have there.
fn follow<'d>(
    shape: &'static Shape,
    base: &'d Data,
    ours: &'d Data,
    path: &[Cow<'_, str>],
) -> Option<(&'d Data, &'d Data)> {
    let Some((segment, rest)) = path.split_first() else { return Some((base, ours)) };
    let shape = shape.inner();
    let layout = layout_of(shape, ours);
    let is_same_variant = layout.is_none_or(|layout| shape.has_layout(base, layout));
    if matches!(shape.form, Form::Leaf(_))
        || !is_same_variant
        || shape.id_in(base) != shape.id_in(ours)
    {
        return None;
    }
    let new = ours.get(segment)?;
    let old = match (base, ours) {
        (Data::Object(members), Data::Object(_)) => members.get(segment)?,
        (Data::Array(items), Data::Array(_)) => {
            let id = shape.item().id_in(new)?;
            items.iter().find(|item| shape.item().id_in(item).as_ref() == Some(&id))?
        }
        _ => return None,
    };
    follow(member_shape(shape, layout, segment)?, old, new, rest)
}

struct Selection<'o, 'd> {
    pairing: Pairing<'o, 'd>,
    /// For each part of ours, whether what it holds is selected.
    has_content: Vec<bool>,
    /// For each part of ours, whether its coming to its place is selected.
    has_arrived: Vec<bool>,
    /// For each part of the base, whether its leaving its place is selected.
    has_left: Vec<bool>,
    waiting: Vec<Change>,
}

enum Change {
    /// A part of ours, with everything inside it.
    Content(PartId),
    /// A part of ours was added, or moved to where it is.
    Arrival(PartId),
    /// A part of the base was removed, or moved away.
    Departure(PartId),
}

impl Selection<'_, '_> {
    fn select_path(&mut self, path: &[Cow<'_, str>]) {
        let ours = self.pairing.side;
        let mut part = ROOT;
        for segment in path {
            let old = self.pairing.in_base(part).filter(|&old| self.pairing.edited(old).is_some());
            // A new or replaced value, a text and a counter are not divided.
            let Some(old) = old.filter(|_| ours[part].is_list() || ours[part].has_members()) else {
                break;
            };
            let Some(position) = ours[part].position_of(segment) else { return };
            let Some(child) = ours.child(part, &position) else {
                if ours[part].has_members() {
                    let removed = self.pairing.base.child(old, &position);
                    self.waiting.extend(removed.map(Change::Departure));
                }
                return;
            };
            part = child;
        }
        self.waiting.push(Change::Content(part));
    }

    /// Selects the waiting changes, and all that they cannot be made without.
    fn select_what_follows(&mut self) {
        while let Some(change) = self.waiting.pop() {
            match change {
                Change::Content(part) => self.select_content(part),
                Change::Arrival(part) => self.select_arrival(part),
                Change::Departure(part) => self.select_departure(part),
            }
        }
    }

    fn select_content(&mut self, new: PartId) {
        if std::mem::replace(&mut self.has_content[new], true) {
            return;
        }
        self.waiting.push(Change::Arrival(new));
        self.waiting.extend(self.pairing.side[new].children.iter().copied().map(Change::Content));
        if let Some(old) = self.pairing.in_base(new) {
            self.waiting
                .extend(self.pairing.base[old].children.iter().copied().map(Change::Departure));
        }
    }

    fn select_arrival(&mut self, new: PartId) {
        let Pairing { base, side: ours, .. } = self.pairing;
        let old = self.pairing.in_base(new);
        let is_where_it_was = old.is_some() && !self.pairing.has_moved(new);
        if is_where_it_was || std::mem::replace(&mut self.has_arrived[new], true) {
            return;
        }
        self.waiting.push(old.map_or(Change::Content(new), Change::Departure));
        // Its destination must exist, and must not lie inside it.
        for above in ours.ancestors(new) {
            self.waiting.push(Change::Arrival(above));
            if self.pairing.in_base(above).is_some_and(|old| self.pairing.edited(old).is_none()) {
                self.waiting.push(Change::Content(above));
            }
        }
        let old_parent = ours[new].parent.and_then(|parent| self.pairing.in_base(parent));
        if let (Some(parent), Position::Key(_)) = (old_parent, &ours[new].position) {
            self.waiting.extend(base.child(parent, &ours[new].position).map(Change::Departure));
        }
    }

    fn select_departure(&mut self, old: PartId) {
        let Pairing { base, side: ours, .. } = self.pairing;
        let new = self.pairing.in_side(old);
        let is_where_it_was = new.is_some_and(|new| !self.pairing.has_moved(new));
        if is_where_it_was || std::mem::replace(&mut self.has_left[old], true) {
            return;
        }
        match new {
            Some(new) => self.waiting.push(Change::Arrival(new)),
            None => self.waiting.extend(base[old].children.iter().copied().map(Change::Departure)),
        }
        let (Some(parent), Position::Key(_)) = (base[old].parent, &base[old].position) else {
            return;
        };
        match (self.pairing.edited(parent), self.pairing.in_side(parent)) {
            (Some(parent), _) => {
                self.waiting.extend(ours.child(parent, &base[old].position).map(Change::Arrival));
            }
            _ if !base.is_required_field(old) => {}
            // The field has no other value, so what it belongs to goes too.
            (None, Some(replacement)) => self.waiting.push(Change::Content(replacement)),
            (None, None) => self.waiting.push(Change::Departure(parent)),
        }
    }

    /// Builds one thing from its part of the base, of ours, or both.
    fn build(&self, old: Option<PartId>, new: Option<PartId>) -> Result<Data> {
        let Pairing { base, side: ours, .. } = self.pairing;
        if let Some(new) = new.filter(|&new| self.has_content[new]) {
            return Ok(ours[new].data.clone());
        }
        let old = old.ok_or_else(gone)?;
        let edited = self.pairing.edited(old);
        if base[old].is_list() {
            return self.build_items(old, edited);
        }
        if !base[old].has_members() {
            return Ok(base[old].data.clone());
        }
        let mut members = Vec::new();
        for key in keys_of([(base, Some(old)), (ours, edited)]) {
            let position = Position::Key(key.clone());
            let new_member = edited.and_then(|new| ours.child(new, &position));
            let member = match (new_member, base.child(old, &position)) {
                (Some(new), _) if self.has_arrived[new] => self.build_new(new)?,
                (_, Some(old)) if !self.has_left[old] => self.build_old(old)?,
                _ => continue,
            };
            members.push((key, member));
        }
        // A struct has a tag in a variant, and none elsewhere.
        let form = edited.filter(|&new| self.has_arrived[new]).map_or(&base[old], |new| &ours[new]);
        form.with_members(members).map_err(|key| gone().within(key).under(&base.path(old)))
    }

    fn build_old(&self, old: PartId) -> Result<Data> {
        self.build(Some(old), self.pairing.in_side(old))
    }

    fn build_new(&self, new: PartId) -> Result<Data> {
        self.build(self.pairing.in_base(new), Some(new))
    }

    /// An item that arrives goes after the last one before it that stayed in place.
    fn build_items(&self, old: PartId, new: Option<PartId>) -> Result<Data> {
        let Pairing { base, side: ours, .. } = self.pairing;
        let old_items = &base[old].children;
        let mut gaps = vec![Vec::new(); old_items.len() + 1];
        let mut gap = 0;
        for &item in new.map_or(&[][..], |new| &ours[new].children) {
            if self.has_arrived[item] {
                gaps[gap].push(self.build_new(item)?);
            } else if let Some(old) =
                self.pairing.in_base(item).filter(|_| self.pairing.stays(item))
                && let Position::Index(index) = base[old].position
            {
                gap = index + 1;
            }
        }
        let mut items = Vec::new();
        for (index, before) in gaps.into_iter().enumerate() {
            items.extend(before);
            if let Some(&item) = old_items.get(index).filter(|&&item| !self.has_left[item]) {
                items.push(self.build_old(item)?);
            }
        }
        Ok(Data::Array(items.into_iter().collect()))
    }
}
