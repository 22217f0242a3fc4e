//! Which part of one side is which part of the base.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::outline::{Outline, PartId, ROOT};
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

/// Parts of the base and of the side that may be one thing, by their hash.
type Candidates = FxHashMap<u64, [SmallVec<[PartId; 1]>; 2]>;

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
        let Some(old) = self.in_base[new].filter(|_| !self.stays[new]) else { return false };
        let old_parent = self.base[old].parent.and_then(|parent| self.edited(parent));
        !old_parent
            .is_some_and(|list| self.side[new].parent == Some(list) && self.side[list].is_list())
    }

    fn pair(&mut self, old: PartId, new: PartId) {
        self.in_side[old] = Some(new);
        self.in_base[new] = Some(old);
    }

    fn keep_in_place(&mut self, old: PartId, new: PartId) {
        self.pair(old, new);
        self.stays[new] = true;
    }

    /// An id that a merge has left in two places names neither, so those are paired by place.
    fn pair_by_id(&mut self) {
        let mut candidates = Candidates::default();
        for (which, outline) in [self.base, self.side].into_iter().enumerate() {
            for part in outline.ids().filter(|&part| part != ROOT && outline[part].id.is_some()) {
                candidates.entry(outline[part].hash).or_default()[which].push(part);
            }
        }
        for [olds, news] in candidates.values() {
            for &old in olds {
                let model = &self.base[old];
                let only_namesake = |outline: &Outline<'_>, parts: &[PartId]| {
                    let mut namesakes = parts.iter().copied().filter(|&part| {
                        outline[part].id == model.id && outline[part].is_same_model(model)
                    });
                    namesakes.next().filter(|_| namesakes.next().is_none())
                };
                if only_namesake(self.base, olds).is_some()
                    && let Some(new) = only_namesake(self.side, news)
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
        let old_prints: Vec<_> = olds.iter().map(|&old| self.base[old].print()).collect();
        let new_prints: Vec<_> = news.iter().map(|&new| self.side[new].print()).collect();
        for (found, &new) in align(&old_prints, &new_prints).0.into_iter().zip(news) {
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

    /// Only what was itself removed or added counts. Equal things inside those are mere chance.
    fn pair_by_content(&mut self) {
        let mut candidates = Candidates::default();
        let sides = [(self.base, &self.in_side), (self.side, &self.in_base)];
        for (which, (outline, pairs)) in sides.into_iter().enumerate() {
            for part in outline.ids().filter(|&part| pairs[part].is_none()) {
                let is_in_paired =
                    outline[part].parent.is_some_and(|parent| pairs[parent].is_some());
                let can_move = outline[part].is_container() && !outline.is_required_field(part);
                if is_in_paired && can_move && outline[part].id.is_none() {
                    candidates.entry(outline[part].hash).or_default()[which].push(part);
                }
            }
        }
        for [olds, news] in candidates.values() {
            if let (&[old], &[new]) = (&olds[..], &news[..])
                && self.base[old].shape.is(self.side[new].shape)
            {
                self.pair(old, new);
                self.pair_descendants(old);
            }
        }
    }

    /// Models with ids have had their turn.
    fn pair_descendants(&mut self, old: PartId) {
        self.pair_children(old);
        for &child in &self.base[old].children {
            if self.base[child].id.is_none() {
                self.pair_descendants(child);
            }
        }
    }
}
