//! The changes of a draft that lie at one path.

use std::borrow::Cow;

use super::outline::{
    Outline, PartId, Position, ROOT, is_divisible, keys_of, layout_of, member_shape,
};
use super::pairing::Pairing;
use crate::Result;
use crate::schema::Shape;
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
    let base = Outline::new(shape, base);
    let ours = Outline::new(shape, ours);
    let mut selection = Selection {
        pairing: Pairing::new(&base, &ours),
        has_content: vec![false; ours.ids().len()],
        has_arrived: vec![false; ours.ids().len()],
        has_left: vec![false; base.ids().len()],
        pending: Vec::new(),
    };
    selection.select_path(path);
    selection.select_pending();
    selection.build(Some(ROOT), Some(ROOT))
}

/// Whether [`restrict`] would change anything. It reads only along the path if it can, since a
/// user interface may ask this for every field that it shows.
pub(in crate::toolkit) fn differs_at(
    shape: &'static Shape,
    base: &Data,
    ours: &Data,
    path: &[Cow<'_, str>],
) -> bool {
    match values_at(shape, base, ours, path) {
        Some((old, new)) => old != new,
        None => restrict(shape, base, ours, path).is_ok_and(|changed| changed != *base),
    }
}

/// What both have at `path`, if it leads only through fields, keys and ids that both have there.
fn values_at<'d>(
    shape: &'static Shape,
    base: &'d Data,
    ours: &'d Data,
    path: &[Cow<'_, str>],
) -> Option<(&'d Data, &'d Data)> {
    let Some((segment, rest)) = path.split_first() else { return Some((base, ours)) };
    let shape = shape.inner();
    let layout = layout_of(shape, ours);
    let is_same_variant = layout.is_none_or(|layout| shape.has_layout(base, layout));
    if !is_divisible(shape) || !is_same_variant || shape.id_in(base) != shape.id_in(ours) {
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
    values_at(member_shape(shape, layout, segment)?, old, new, rest)
}

struct Selection<'o, 'd> {
    pairing: Pairing<'o, 'd>,
    /// For each part of ours, whether what it holds is selected.
    has_content: Vec<bool>,
    /// For each part of ours, whether its arrival in its place is selected.
    has_arrived: Vec<bool>,
    /// For each part of the base, whether its departure from its place is selected.
    has_left: Vec<bool>,
    pending: Vec<DraftChange>,
}

enum DraftChange {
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
            // A new or replaced value, a text and a counter are selected whole.
            let Some(old) = self.pairing.in_base(part) else { break };
            let has_parts = ours[part].is_list() || ours[part].has_members();
            if self.pairing.edited(old).is_none() || !has_parts {
                break;
            }
            let Some(position) = ours[part].position_of(segment) else { return };
            let Some(child) = ours.child(part, &position) else {
                if ours[part].has_members()
                    && let Some(removed) = self.pairing.base.child(old, &position)
                {
                    self.pending.push(DraftChange::Departure(removed));
                }
                return;
            };
            part = child;
        }
        self.pending.push(DraftChange::Content(part));
    }

    /// Selects the pending changes, and all that they cannot be made without.
    fn select_pending(&mut self) {
        while let Some(change) = self.pending.pop() {
            match change {
                DraftChange::Content(part) => self.select_content(part),
                DraftChange::Arrival(part) => self.select_arrival(part),
                DraftChange::Departure(part) => self.select_departure(part),
            }
        }
    }

    fn select_content(&mut self, new: PartId) {
        if self.has_content[new] {
            return;
        }
        self.has_content[new] = true;
        self.pending.push(DraftChange::Arrival(new));
        self.pending
            .extend(self.pairing.side[new].children.iter().copied().map(DraftChange::Content));
        if let Some(old) = self.pairing.in_base(new) {
            self.pending.extend(
                self.pairing.base[old].children.iter().copied().map(DraftChange::Departure),
            );
        }
    }

    fn select_arrival(&mut self, new: PartId) {
        let Pairing { base, side: ours, .. } = self.pairing;
        let old = self.pairing.in_base(new);
        let is_where_it_was = old.is_some() && !self.pairing.has_moved(new);
        if is_where_it_was || self.has_arrived[new] {
            return;
        }
        self.has_arrived[new] = true;
        self.pending.push(match old {
            Some(old) => DraftChange::Departure(old),
            None => DraftChange::Content(new),
        });
        // Its destination must exist, and must not lie inside it.
        for above in ours.ancestors(new) {
            self.pending.push(DraftChange::Arrival(above));
            if self.pairing.in_base(above).is_some_and(|old| self.pairing.edited(old).is_none()) {
                self.pending.push(DraftChange::Content(above));
            }
        }
        // Whatever had its key before must leave.
        if let Position::Key(_) = ours[new].position
            && let Some(parent) = ours[new].parent
            && let Some(old_parent) = self.pairing.in_base(parent)
            && let Some(displaced) = base.child(old_parent, &ours[new].position)
        {
            self.pending.push(DraftChange::Departure(displaced));
        }
    }

    fn select_departure(&mut self, old: PartId) {
        let Pairing { base, side: ours, .. } = self.pairing;
        let new = self.pairing.in_side(old);
        let is_where_it_was = new.is_some_and(|new| !self.pairing.has_moved(new));
        if is_where_it_was || self.has_left[old] {
            return;
        }
        self.has_left[old] = true;
        match new {
            Some(new) => self.pending.push(DraftChange::Arrival(new)),
            None => {
                self.pending.extend(base[old].children.iter().copied().map(DraftChange::Departure))
            }
        }
        let Some(parent) = base[old].parent else { return };
        let Position::Key(_) = base[old].position else { return };
        if let Some(new_parent) = self.pairing.edited(parent) {
            if let Some(successor) = ours.child(new_parent, &base[old].position) {
                self.pending.push(DraftChange::Arrival(successor));
            }
        } else if base.is_required_field(old) {
            // The field has no other value, so what it belongs to goes too.
            self.pending.push(match self.pairing.in_side(parent) {
                Some(replacement) => DraftChange::Content(replacement),
                None => DraftChange::Departure(parent),
            });
        }
    }

    /// Builds one thing from its part of the base, of ours, or both.
    fn build(&self, old: Option<PartId>, new: Option<PartId>) -> Result<Data> {
        let Pairing { base, side: ours, .. } = self.pairing;
        if let Some(new) = new
            && self.has_content[new]
        {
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
        // A struct has a tag only inside a variant, so the place decides which tags it gets.
        let template = match edited {
            Some(new) if self.has_arrived[new] => &ours[new],
            _ => &base[old],
        };
        template.with_members(members).map_err(|key| gone().within(key).under(&base.path(old)))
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
            } else if self.pairing.stays(item)
                && let Some(old) = self.pairing.in_base(item)
                && let Position::Index(index) = base[old].position
            {
                gap = index + 1;
            }
        }
        let mut items = Vec::new();
        for (index, before) in gaps.into_iter().enumerate() {
            items.extend(before);
            if let Some(&item) = old_items.get(index)
                && !self.has_left[item]
            {
                items.push(self.build_old(item)?);
            }
        }
        Ok(Data::Array(items.into_iter().collect()))
    }
}
