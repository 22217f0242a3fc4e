//! Putting together what both sides did.

use std::iter::once;

use rustc_hash::FxHashSet;

use super::outline::{Outline, Part, PartId, Position, ROOT, keys_of};
use super::pairing::Pairing;
use super::text::merge_text;
use crate::schema::Shape;
use crate::value::data::{Data, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Path, Result};

/// `theirs`, with what was done to `base` to make `ours`. Where both set one value or moved one
/// part, ours wins. A removal beats a move.
///
/// # Errors
///
/// If we changed something inside what they removed or replaced, or a field would be left empty.
pub(in crate::toolkit) fn merge(
    shape: &'static Shape,
    base: &Data,
    ours: &Data,
    theirs: &Data,
) -> Result<Data> {
    if base == ours {
        return Ok(theirs.clone());
    }
    if base == theirs {
        return Ok(ours.clone());
    }
    let [base, ours, theirs] = [base, ours, theirs].map(|data| Outline::new(shape, data));
    let mut merger = Merger {
        base: &base,
        ours: Pairing::new(&base, &ours),
        theirs: Pairing::new(&base, &theirs),
        overruled: FxHashSet::default(),
        is_placed: Vec::new(),
    };
    loop {
        merger.is_placed = vec![false; base.ids().len()];
        let merged = merger.build(merger.of_theirs(ROOT), 0)?;
        if !merger.overrule_lost_moves() {
            merger.ensure_our_changes_are_kept()?;
            return Ok(merged);
        }
    }
}

struct Merger<'o, 'd> {
    base: &'o Outline<'d>,
    ours: Pairing<'o, 'd>,
    theirs: Pairing<'o, 'd>,
    /// Parts of the base that stay where we have them, though they moved them.
    overruled: FxHashSet<PartId>,
    /// For each part of the base, whether it is in the result.
    is_placed: Vec<bool>,
}

/// One thing, as each version has it.
#[derive(Clone, Copy)]
struct Versions<'o, 'd> {
    base: Option<PartId>,
    ours: Option<PartId>,
    theirs: Option<PartId>,
    /// The version in whose place it goes.
    placed: &'o Part<'d>,
}

#[derive(PartialEq)]
enum Placement {
    Ours,
    Theirs,
    Nowhere,
}

impl<'o, 'd> Merger<'o, 'd> {
    fn of_ours(&self, part: PartId) -> Versions<'o, 'd> {
        let base = self.ours.in_base(part);
        let theirs = base.and_then(|base| self.theirs.in_side(base));
        Versions { base, ours: Some(part), theirs, placed: &self.ours.side[part] }
    }

    fn of_theirs(&self, part: PartId) -> Versions<'o, 'd> {
        let base = self.theirs.in_base(part);
        let ours = base.and_then(|base| self.ours.in_side(base));
        Versions { base, ours, theirs: Some(part), placed: &self.theirs.side[part] }
    }

    /// Which side says where a part of the base goes.
    fn placement(&self, part: PartId) -> Placement {
        match (self.ours.in_side(part), self.theirs.in_side(part)) {
            (Some(ours), Some(theirs)) => {
                // Which items a new order has moved is a guess, so a move to another list beats it.
                let is_reordered = !self.ours.stays(ours) && !self.theirs.has_moved(theirs);
                if is_reordered || self.ours.has_moved(ours) || self.overruled.contains(&part) {
                    Placement::Ours
                } else {
                    Placement::Theirs
                }
            }
            // We set a new value where they removed the old one.
            (Some(ours), None)
                if self.base[part].id.is_none()
                    && self.ours.side[ours].replaces(&self.base[part]) =>
            {
                Placement::Ours
            }
            // They may have moved it out of what we removed.
            (None, Some(_)) if !self.is_removed_by_us(part) => Placement::Theirs,
            _ => Placement::Nowhere,
        }
    }

    /// Whether we removed this very part or its wrapping, such as an entry of an `IndexMap`, and not
    /// something larger around it.
    fn is_removed_by_us(&self, part: PartId) -> bool {
        let Some(parent) = self.base[part].parent else { return false };
        self.ours.edited(parent).is_some()
            || (wrapped(self.base, parent) == Some(part) && self.is_removed_by_us(parent))
    }

    fn keeps_our_place(&self, ours: PartId) -> bool {
        match self.ours.in_base(ours) {
            Some(part) => self.placement(part) == Placement::Ours,
            None => wrapped(self.ours.side, ours).is_none_or(|inner| self.keeps_our_place(inner)),
        }
    }

    fn keeps_their_place(&self, theirs: PartId) -> bool {
        match self.theirs.in_base(theirs) {
            Some(part) => self.placement(part) == Placement::Theirs,
            None => {
                wrapped(self.theirs.side, theirs).is_none_or(|inner| self.keeps_their_place(inner))
            }
        }
    }

    fn build(&mut self, mut versions: Versions<'o, 'd>, depth: usize) -> Result<Data> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        if let Some(part) = versions.base {
            self.is_placed[part] = true;
            // A replacement is taken whole.
            let old = &self.base[part];
            if versions.ours.is_some_and(|ours| self.ours.side[ours].replaces(old)) {
                versions.theirs = None;
            } else if versions.theirs.is_some_and(|theirs| self.theirs.side[theirs].replaces(old)) {
                versions.ours = None;
            }
        }
        let ours = versions.ours.map(|part| &self.ours.side[part]);
        let theirs = versions.theirs.map(|part| &self.theirs.side[part]);
        let content = ours.or(theirs).unwrap_or(versions.placed);
        let merged = if content.is_list() {
            self.build_items(versions, depth)?
        } else if content.has_members() {
            self.build_members(versions, content, depth)?
        } else if let (Some(base), Some(ours), Some(theirs)) = (versions.base, ours, theirs) {
            merge_value(self.base[base].data, ours.data, theirs.data)
        } else {
            content.data.clone()
        };
        // What is shared with their snapshot is skipped when the result is applied.
        let unchanged = theirs.map(|theirs| theirs.data).filter(|theirs| **theirs == merged);
        Ok(unchanged.cloned().unwrap_or(merged))
    }

    fn build_members(
        &mut self,
        versions: Versions<'o, 'd>,
        content: &Part<'d>,
        depth: usize,
    ) -> Result<Data> {
        // A struct has a tag in a variant, and none elsewhere.
        let form = if content.is_same_kind(versions.placed) { versions.placed } else { content };
        if !form.shape.is(versions.placed.shape) {
            return Err(self.conflict(versions, "it has been both moved and replaced"));
        }
        let mut members = Vec::new();
        for key in keys_of([(self.ours.side, versions.ours), (self.theirs.side, versions.theirs)]) {
            let position = Position::Key(key.clone());
            let ours = versions.ours.and_then(|part| self.ours.side.child(part, &position));
            let theirs = versions.theirs.and_then(|part| self.theirs.side.child(part, &position));
            let old = versions.base.and_then(|part| self.base.child(part, &position));
            let is_cleared_by_us = ours.is_none()
                && old.is_some_and(|old| {
                    self.ours.in_side(old).is_none() && self.is_removed_by_us(old)
                });
            if !is_cleared_by_us && let Some(member) = self.choose_member(ours, theirs) {
                members.push((key, self.build(member, depth + 1)?));
            }
        }
        form.with_members(members).map_err(|key| {
            let cause = "a field that cannot be empty would be left with no value";
            Error::new(ErrorKind::Gone, cause).under(&self.change_that_empties(versions, key))
        })
    }

    /// Where the draft has the change that leaves a field with no value, so that it can be reset.
    fn change_that_empties(&self, owner: Versions<'_, '_>, key: &str) -> Path {
        let position = Position::Key(key.into());
        let ours = owner.ours.and_then(|part| self.ours.side.child(part, &position));
        let theirs = owner.theirs.and_then(|part| self.theirs.side.child(part, &position));
        // Unless we set the field, we moved or removed what they put in it.
        let taken = theirs
            .filter(|_| ours.is_none_or(|ours| self.ours.stays(ours)))
            .and_then(|theirs| self.theirs.in_base(theirs));
        let mut around =
            taken.into_iter().flat_map(|part| once(part).chain(self.base.ancestors(part)));
        match around.find_map(|part| self.ours.in_side(part)) {
            Some(ours) => self.ours.side.path(ours),
            None => self.path(owner).join(key),
        }
    }

    /// Chooses between what the two sides have under one key.
    fn choose_member(
        &self,
        ours: Option<PartId>,
        theirs: Option<PartId>,
    ) -> Option<Versions<'o, 'd>> {
        let theirs = theirs.filter(|&theirs| self.keeps_their_place(theirs));
        let Some(ours) = ours else { return theirs.map(|theirs| self.of_theirs(theirs)) };
        let versions = self.of_ours(ours);
        let is_untouched = self.ours.stays(ours)
            && versions.base.is_some_and(|part| !versions.placed.replaces(&self.base[part]));
        match theirs {
            Some(theirs) if is_untouched || !self.keeps_our_place(ours) => {
                Some(self.of_theirs(theirs))
            }
            _ => self.keeps_our_place(ours).then_some(versions),
        }
    }

    fn build_items(&mut self, versions: Versions<'o, 'd>, depth: usize) -> Result<Data> {
        let our_side = self.ours.side;
        let their_side = self.theirs.side;
        let our_items = versions.ours.map_or(&[][..], |list| &our_side[list].children);
        let their_items = versions.theirs.map_or(&[][..], |list| &their_side[list].children);

        // What we put before each of their items, and after the last.
        let mut gaps = vec![Vec::new(); their_items.len() + 1];
        let mut gap = 0;
        let mut our_new_ids = FxHashSet::default();
        for &ours in our_items {
            let item = self.of_ours(ours);
            if self.keeps_our_place(ours) {
                gaps[gap].push(item);
                our_new_ids.extend(item.placed.id.as_ref());
            } else if let Some(theirs) = item.theirs.map(|theirs| &their_side[theirs])
                && theirs.parent == versions.theirs
                && let Position::Index(index) = theirs.position
            {
                gap = index + 1;
            }
        }

        let mut items = Vec::new();
        for (index, before) in gaps.into_iter().enumerate() {
            let theirs = their_items.get(index).copied().filter(|&theirs| {
                let id = their_side[theirs].id.as_ref();
                self.keeps_their_place(theirs) && !id.is_some_and(|id| our_new_ids.contains(id))
            });
            let theirs = theirs.map(|theirs| self.of_theirs(theirs));
            for item in before.into_iter().chain(theirs) {
                items.push(self.build(item, depth + 1)?);
            }
        }
        Ok(Data::Array(items.into_iter().collect()))
    }

    /// Finds what they moved into something that we removed, replaced or moved into it in turn.
    /// Nobody removed those parts, so they go back to where we have them. Says whether there were any.
    fn overrule_lost_moves(&mut self) -> bool {
        let lost_move = |theirs: PartId| {
            let part = self.theirs.in_base(theirs).filter(|_| self.theirs.has_moved(theirs))?;
            let is_wanted =
                self.ours.in_side(part).is_some() && self.placement(part) == Placement::Theirs;
            (is_wanted && !self.is_placed[part]).then_some(part)
        };
        let side = self.theirs.side;
        // One that lies inside another may come back with it.
        let is_outermost =
            |&theirs: &PartId| side.ancestors(theirs).all(|above| lost_move(above).is_none());
        let lost = side.ids().filter(|&theirs| lost_move(theirs).is_some()).filter(is_outermost);
        let lost: Vec<_> = lost.filter_map(lost_move).collect();
        self.overruled.extend(&lost);
        !lost.is_empty()
    }

    fn ensure_our_changes_are_kept(&self) -> Result<()> {
        let side = self.ours.side;
        let is_lost = |ours: PartId| self.ours.in_base(ours).is_some_and(|part| self.is_lost(part));
        let Some(mut ours) = side.ids().find(|&ours| is_lost(ours) && self.has_own_changes(ours))
        else {
            return Ok(());
        };
        while let Some(parent) = side[ours].parent.filter(|&parent| is_lost(parent)) {
            ours = parent;
        }
        let cause = "it was changed in the draft, and has been removed or replaced since";
        Err(self.conflict(self.of_ours(ours), cause))
    }

    /// Whether the result has nothing of our version of a part of the base.
    fn is_lost(&self, part: PartId) -> bool {
        let is_replaced = |pairing: &Pairing<'_, '_>| {
            pairing.in_side(part).is_some_and(|new| pairing.side[new].replaces(&self.base[part]))
        };
        !self.is_placed[part] || (is_replaced(&self.theirs) && !is_replaced(&self.ours))
    }

    /// Whether we changed this part itself, in a way that needs it to be there.
    fn has_own_changes(&self, ours: PartId) -> bool {
        let Some(part) = self.ours.in_base(ours) else { return true };
        let old = &self.base[part];
        let new = &self.ours.side[ours];
        if !(old.is_same_kind(new) && (new.is_list() || new.has_members())) {
            return old.data != new.data;
        }
        let is_kept = |child: PartId| self.is_placed[child];
        let has_arrived = |&child: &PartId| {
            !self.ours.stays(child) && !self.ours.in_base(child).is_some_and(is_kept)
        };
        let has_left = |&child: &PartId| {
            let stays = self.ours.in_side(child).is_some_and(|new| self.ours.stays(new));
            !stays && self.theirs.in_side(child).is_none()
        };
        new.children.iter().any(has_arrived) || old.children.iter().any(has_left)
    }

    fn conflict(&self, versions: Versions<'_, '_>, cause: &str) -> Error {
        Error::new(ErrorKind::Gone, cause).under(&self.path(versions))
    }

    /// Where it is in the draft, if it is there.
    fn path(&self, versions: Versions<'_, '_>) -> Path {
        match versions.ours {
            Some(ours) => self.ours.side.path(ours),
            None => self.theirs.side.path(versions.theirs.unwrap_or(ROOT)),
        }
    }
}

/// For a model with no id that only wraps another with some plain values, that other.
fn wrapped(side: &Outline<'_>, part: PartId) -> Option<PartId> {
    let mut containers = side[part].children.iter().filter(|&&child| side[child].is_container());
    let inner = *containers.next()?;
    let is_wrapped =
        side[part].id.is_none() && side[inner].id.is_some() && side.is_required_field(inner);
    (is_wrapped && containers.next().is_none()).then_some(inner)
}

/// For what has no parts. Only a text or a counter takes the changes of both.
fn merge_value(base: &Data, ours: &Data, theirs: &Data) -> Data {
    match (base, ours, theirs) {
        _ if base == ours => theirs.clone(),
        _ if base == theirs => ours.clone(),
        (Data::Text(base), Data::Text(ours), Data::Text(theirs)) => {
            Data::Text(merge_text(base, ours, theirs))
        }
        (Data::Int(base), Data::Int(ours), Data::Int(theirs)) => Data::Int(theirs + (ours - base)),
        _ => ours.clone(),
    }
}
