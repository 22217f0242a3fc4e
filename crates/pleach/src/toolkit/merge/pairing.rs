//! Which part of one side is which part of the base.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::outline::{Outline, Part, PartId, ROOT};
use crate::value::align::{Match, align};

/// Models are paired by id, wherever they are. What has no id is paired by its key, or in a list by
/// content and position. A container that is then left over on both sides, with equal content, has
/// been moved.
pub(super) struct Pairing<'o, 'd> {
    pub base: &'o Outline<'d>,
    pub side: &'o Outline<'d>,
    in_side: Vec<Option<PartId>>,
    in_base: Vec<Option<PartId>>,
    /// For each part of the side, whether it has kept its key, or its order among its list's items.
    stays: Vec<bool>,
}

/// The parts of the base and of the side that have one hash, and so may be the same thing.
#[derive(Default)]
struct Candidates {
    old: SmallVec<[PartId; 1]>,
    new: SmallVec<[PartId; 1]>,
}

impl<'o, 'd> Pairing<'o, 'd> {
    pub fn new(base: &'o Outline<'d>, side: &'o Outline<'d>) -> Self {
        let mut pairing = Self {
            base,
            side,
            in_side: vec![None; base.ids().len()],
            in_base: vec![None; side.ids().len()],
            stays: vec![false; side.ids().len()],
        };
        pairing.keep_in_place(ROOT, ROOT);
        pairing.pair_by_id();
        for old in base.ids() {
            pairing.pair_children(old);
        }
        pairing.pair_by_content();
        pairing
    }

    /// What a part of the base is in the side, unless it was removed.
    pub fn in_side(&self, old: PartId) -> Option<PartId> {
        self.in_side[old]
    }

    /// What a part of the side was in the base, unless it is new.
    pub fn in_base(&self, new: PartId) -> Option<PartId> {
        self.in_base[new]
    }

    /// What a part of the base is in the side, if that is the same thing changed in place.
    pub fn edited(&self, old: PartId) -> Option<PartId> {
        self.in_side[old].filter(|&new| self.base[old].is_same_kind(&self.side[new]))
    }

    /// Whether a part of the side is exactly where it was.
    pub fn stays(&self, new: PartId) -> bool {
        self.stays[new]
    }

    /// Whether a part of the side has come from another list, key or field.
    pub fn has_moved(&self, new: PartId) -> bool {
        let Some(old) = self.in_base[new] else { return false };
        if self.stays[new] {
            return false;
        }
        let old_parent = self.base[old].parent.and_then(|parent| self.edited(parent));
        let is_in_same_list = old_parent
            .is_some_and(|list| self.side[new].parent == Some(list) && self.side[list].is_list());
        !is_in_same_list
    }

    fn pair(&mut self, old: PartId, new: PartId) {
        self.in_side[old] = Some(new);
        self.in_base[new] = Some(old);
    }

    fn keep_in_place(&mut self, old: PartId, new: PartId) {
        self.pair(old, new);
        self.stays[new] = true;
    }

    /// An id that a merge has left in two places identifies neither, so those are paired by place.
    fn pair_by_id(&mut self) {
        let mut by_hash = FxHashMap::<u64, Candidates>::default();
        for old in parts_with_ids(self.base) {
            by_hash.entry(self.base[old].hash).or_default().old.push(old);
        }
        for new in parts_with_ids(self.side) {
            by_hash.entry(self.side[new].hash).or_default().new.push(new);
        }
        for candidates in by_hash.values() {
            for &old in &candidates.old {
                let model = &self.base[old];
                if only_part_with_id_of(model, self.base, &candidates.old).is_some()
                    && let Some(new) = only_part_with_id_of(model, self.side, &candidates.new)
                    && self.in_base[new].is_none()
                {
                    self.pair(old, new);
                }
            }
        }
    }

    fn pair_children(&mut self, old: PartId) {
        let Some(new) = self.edited(old) else { return };
        if self.base[old].is_list() {
            return self.pair_items(old, new);
        }
        for &old_member in &self.base[old].children {
            if let Some(new_member) = self.side.child(new, &self.base[old_member].position)
                && self.can_pair(old_member, new_member)
            {
                self.keep_in_place(old_member, new_member);
            }
        }
    }

    fn pair_items(&mut self, old_list: PartId, new_list: PartId) {
        let olds = &self.base[old_list].children;
        let news = &self.side[new_list].children;
        let old_fingerprints: Vec<_> =
            olds.iter().map(|&old| self.base[old].fingerprint()).collect();
        let new_fingerprints: Vec<_> =
            news.iter().map(|&new| self.side[new].fingerprint()).collect();
        let (matches, _) = align(&old_fingerprints, &new_fingerprints);
        for (found, &new) in matches.into_iter().zip(news) {
            match found {
                Match::Stays(index) if self.can_pair(olds[index], new) => {
                    self.keep_in_place(olds[index], new);
                }
                Match::Moves(index) if self.can_pair(olds[index], new) => {
                    self.pair(olds[index], new)
                }
                _ => {}
            }
        }
    }

    fn can_pair(&self, old: PartId, new: PartId) -> bool {
        let are_free = self.in_side[old].is_none() && self.in_base[new].is_none();
        self.in_side[old] == Some(new) || (are_free && self.base[old].id == self.side[new].id)
    }

    fn pair_by_content(&mut self) {
        let mut by_hash = FxHashMap::<u64, Candidates>::default();
        for old in movable_unpaired_parts(self.base, &self.in_side) {
            by_hash.entry(self.base[old].hash).or_default().old.push(old);
        }
        for new in movable_unpaired_parts(self.side, &self.in_base) {
            by_hash.entry(self.side[new].hash).or_default().new.push(new);
        }
        for candidates in by_hash.values() {
            if let [old] = candidates.old[..]
                && let [new] = candidates.new[..]
                && self.base[old].shape.is(self.side[new].shape)
            {
                self.pair(old, new);
                self.pair_descendants(old);
            }
        }
    }

    /// Pairs what is inside a moved part. It skips models with ids, which are paired already.
    fn pair_descendants(&mut self, old: PartId) {
        self.pair_children(old);
        for &child in &self.base[old].children {
            if self.base[child].id.is_none() {
                self.pair_descendants(child);
            }
        }
    }
}

fn parts_with_ids(outline: &Outline<'_>) -> impl Iterator<Item = PartId> {
    outline.ids().filter(|&part| part != ROOT && outline[part].id.is_some())
}

/// The one of `parts` that has the type and the id of `model`, unless there are several.
fn only_part_with_id_of<'d>(
    model: &Part<'d>,
    outline: &Outline<'d>,
    parts: &[PartId],
) -> Option<PartId> {
    let mut matching = parts
        .iter()
        .copied()
        .filter(|&part| outline[part].id == model.id && outline[part].is_same_model(model));
    let first = matching.next()?;
    if matching.next().is_some() { None } else { Some(first) }
}

/// The containers without an id that were themselves removed or added. What is inside those does
/// not count, since it could be equal to something else by chance.
fn movable_unpaired_parts(
    outline: &Outline<'_>,
    pairs: &[Option<PartId>],
) -> impl Iterator<Item = PartId> {
    outline.ids().filter(|&part| {
        pairs[part].is_none()
            && outline[part].id.is_none()
            && outline[part].parent.is_some_and(|parent| pairs[parent].is_some())
            && outline[part].is_container()
            && !outline.is_required_field(part)
    })
}
