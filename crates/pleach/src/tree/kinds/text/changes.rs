//! The two changes to a text.

use std::ops::Range;

use crate::tree::arena::{Arena, Body, NodeId};
use crate::tree::observe::PatchPair;
use crate::value::data::{Data, Key};
use crate::value::patch;
use crate::value::text::{CharIds, Track};
use crate::{MarkChange, Patch, Text};

/// Characters are replaced by others.
#[derive(Debug, Clone)]
pub(crate) struct Splice {
    pub node: NodeId,
    pub at: usize,
    pub removed: Characters,
    pub inserted: Characters,
}

/// `ids` is empty if the text's characters have none.
#[derive(Debug, Clone, Default)]
pub(crate) struct Characters {
    pub text: Text,
    pub ids: CharIds,
}

/// One mark is set, over characters that all had the same value for it. Null is no mark.
#[derive(Debug, Clone)]
pub(crate) struct SetMark {
    pub node: NodeId,
    pub(super) range: Range<usize>,
    pub(super) ids: MarkedIds,
    pub(super) name: Key,
    pub(super) old: Data,
    pub(super) new: Data,
}

/// Which characters a mark was set on. It is empty if the text's characters have no ids.
#[derive(Debug, Clone, Default)]
pub(super) struct MarkedIds {
    pub marked: CharIds,
    /// Characters from this id on were inserted after the mark was set.
    pub first_newer: u64,
}

impl Splice {
    /// `restored_ids` are the ids that the inserted characters had before, if they are coming back.
    #[inline]
    pub(super) fn new(
        arena: &mut Arena,
        node: NodeId,
        range: Range<usize>,
        inserted: Text,
        restored_ids: Option<CharIds>,
    ) -> Self {
        let at = range.start;
        let mut removed =
            Characters { text: arena[node].text().slice(range.clone()), ids: CharIds::new() };
        let mut inserted = Characters { text: inserted, ids: CharIds::new() };
        if let Body::Text { track: Some(track), .. } = &mut arena.node_mut(node).body {
            removed.ids = track.ids_in(range);
            inserted.ids =
                restored_ids.unwrap_or_else(|| track.reserve(at, inserted.text.char_count()));
        }
        Self { node, at, removed, inserted }
    }

    pub(super) fn removed_range(&self) -> Range<usize> {
        self.at..self.at + self.removed.text.char_count()
    }

    pub(in crate::tree) fn perform(&self, arena: &mut Arena) -> bool {
        if let Body::Text { text, track } = &mut arena.node_mut(self.node).body {
            text.splice(self.removed_range(), &self.inserted.text);
            if let Some(track) = track {
                track.set_present(&self.removed.ids, false);
                track.set_present(&self.inserted.ids, true);
            }
        }
        true
    }

    pub(in crate::tree) fn inverse(self) -> Self {
        Self { node: self.node, at: self.at, removed: self.inserted, inserted: self.removed }
    }

    pub(in crate::tree) fn patches(&self, arena: &Arena, base: NodeId) -> PatchPair {
        let splice = patch::Splice::new(
            arena.path_of_below(base, self.node),
            self.at,
            self.removed.text.clone(),
            self.inserted.text.clone(),
            arena[self.node].text().clone(),
        );
        PatchPair {
            forward: Patch::Splice(splice.clone()),
            inverse: Patch::Splice(splice.inverse()),
        }
    }
}

impl SetMark {
    pub(super) fn new(
        arena: &Arena,
        node: NodeId,
        range: Range<usize>,
        name: Key,
        old: Data,
        new: Data,
    ) -> Self {
        let mut ids = MarkedIds::default();
        if let Body::Text { track: Some(track), .. } = &arena[node].body {
            ids = MarkedIds::new(track, range.clone());
        }
        Self { node, range, ids, name, old, new }
    }

    pub(in crate::tree) fn perform(&self, arena: &mut Arena) -> bool {
        if let Body::Text { text, .. } = &mut arena.node_mut(self.node).body {
            text.set_mark(self.range.clone(), &self.name, &self.new);
        }
        true
    }

    pub(in crate::tree) fn inverse(self) -> Self {
        Self { old: self.new, new: self.old, ..self }
    }

    pub(in crate::tree) fn patches(&self, arena: &Arena, base: NodeId) -> PatchPair {
        let patch = |value: &Data| {
            let path = arena.path_of_below(base, self.node);
            Patch::Mark(MarkChange::new(path, self.range.clone(), self.name.clone(), value.clone()))
        };
        PatchPair { forward: patch(&self.new), inverse: patch(&self.old) }
    }
}

impl MarkedIds {
    pub fn new(track: &Track, range: Range<usize>) -> Self {
        Self { marked: track.ids_in(range), first_newer: track.next_id() }
    }
}
