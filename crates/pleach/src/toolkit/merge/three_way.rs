//! Combining the changes of both sides.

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
    let base = Outline::new(shape, base);
    let ours = Outline::new(shape, ours);
    let theirs = Outline::new(shape, theirs);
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
    /// The parts of the base that stay where we have them, although the other side moved them.
    overruled: FxHashSet<PartId>,
    /// For each part of the base, whether it is in the result.
    is_placed: Vec<bool>,
}

/// One part, as each of the three versions has it.
#[derive(Clone, Copy)]
struct Versions<'o, 'd> {
    base: Option<PartId>,
    ours: Option<PartId>,
    theirs: Option<PartId>,
    /// The version whose place the part takes in the result.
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
        } else if let Some(base) = versions.base
            && let Some(ours) = ours
            && let Some(theirs) = theirs
        {
            merge_value(self.base[base].data, ours.data, theirs.data)
        } else {
            content.data.clone()
        };
        // What is shared with their snapshot is skipped when the result is applied.
        match theirs {
            Some(theirs) if *theirs.data == merged => Ok(theirs.data.clone()),
            _ => Ok(merged),
        }
    }

    fn build_members(
        &mut self,
        versions: Versions<'o, 'd>,
        content: &Part<'d>,
        depth: usize,
    ) -> Result<Data> {
        // A struct has a tag only inside a variant, so the place decides which tags it gets.
        let template =
            if content.is_same_kind(versions.placed) { versions.placed } else { content };
        if !template.shape.is(versions.placed.shape) {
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
        template.with_members(members).map_err(|key| {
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
        if ours.is_none_or(|ours| self.ours.stays(ours))
            && let Some(theirs) = theirs
            && let Some(taken) = self.theirs.in_base(theirs)
        {
            for part in std::iter::once(taken).chain(self.base.ancestors(taken)) {
                if let Some(ours) = self.ours.in_side(part) {
                    return self.ours.side.path(ours);
                }
            }
        }
        self.path(owner).join(key)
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
        let keeps_our_place = self.keeps_our_place(ours);
        if let Some(theirs) = theirs
            && (is_untouched || !keeps_our_place)
        {
            return Some(self.of_theirs(theirs));
        }
        if keeps_our_place { Some(versions) } else { None }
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
                if let Some(id) = &item.placed.id {
                    our_new_ids.insert(id);
                }
            } else if let Some(theirs) = item.theirs.map(|theirs| &their_side[theirs])
                && theirs.parent == versions.theirs
                && let Position::Index(index) = theirs.position
            {
                gap = index + 1;
            }
        }

        let mut items = Vec::new();
        for (index, before) in gaps.into_iter().enumerate() {
            for item in before {
                items.push(self.build(item, depth + 1)?);
            }
            let Some(&theirs) = their_items.get(index) else { continue };
            let is_duplicate =
                their_side[theirs].id.as_ref().is_some_and(|id| our_new_ids.contains(id));
            if self.keeps_their_place(theirs) && !is_duplicate {
                items.push(self.build(self.of_theirs(theirs), depth + 1)?);
            }
        }
        Ok(Data::Array(items.into_iter().collect()))
    }

    /// Finds the parts that they moved into something which we removed, replaced or moved into
    /// those very parts. Nobody removed them, so they go back to where we have them. The result
    /// says whether there were any.
    fn overrule_lost_moves(&mut self) -> bool {
        let side = self.theirs.side;
        let mut lost = Vec::new();
        for theirs in side.ids() {
            let Some(part) = self.lost_by_their_move(theirs) else { continue };
            // A lost part inside another may come back with that one.
            if side.ancestors(theirs).all(|above| self.lost_by_their_move(above).is_none()) {
                lost.push(part);
            }
        }
        self.overruled.extend(&lost);
        !lost.is_empty()
    }

    /// The part of the base that `theirs` is, if their move left it out of the result.
    fn lost_by_their_move(&self, theirs: PartId) -> Option<PartId> {
        let part = self.theirs.in_base(theirs)?;
        let is_lost = self.theirs.has_moved(theirs)
            && self.ours.in_side(part).is_some()
            && self.placement(part) == Placement::Theirs
            && !self.is_placed[part];
        is_lost.then_some(part)
    }

    fn ensure_our_changes_are_kept(&self) -> Result<()> {
        let side = self.ours.side;
        let is_lost = |ours: PartId| self.ours.in_base(ours).is_some_and(|part| self.is_lost(part));
        let Some(mut ours) = side.ids().find(|&ours| is_lost(ours) && self.has_own_changes(ours))
        else {
            return Ok(());
        };
        while let Some(parent) = side[ours].parent
            && is_lost(parent)
        {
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

/// The model inside `part`, if `part` has no id and holds only that model and plain values.
fn wrapped(side: &Outline<'_>, part: PartId) -> Option<PartId> {
    let mut containers = side[part].children.iter().filter(|&&child| side[child].is_container());
    let inner = *containers.next()?;
    let is_wrapped =
        side[part].id.is_none() && side[inner].id.is_some() && side.is_required_field(inner);
    if is_wrapped && containers.next().is_none() { Some(inner) } else { None }
}

/// Merges a value that has no parts. Only a text or a counter keeps the changes of both sides.
fn merge_value(base: &Data, ours: &Data, theirs: &Data) -> Data {
    if base == ours {
        return theirs.clone();
    }
    if base == theirs {
        return ours.clone();
    }
    match (base, ours, theirs) {
        (Data::Text(base), Data::Text(ours), Data::Text(theirs)) => {
            Data::Text(merge_text(base, ours, theirs))
        }
        (Data::Int(base), Data::Int(ours), Data::Int(theirs)) => Data::Int(theirs + (ours - base)),
        _ => ours.clone(),
    }
}
