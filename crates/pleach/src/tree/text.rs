//! Changes to texts, this peer's and the document's. Positions count characters.

use std::ops::Range;

use super::change::{Characters, MarkedIds};
use super::operations::Action;
use super::{Body, Cause, Change, Mode, NodeId, Tree};
use crate::value::align::differences;
use crate::value::data::{Data, Key};
use crate::value::text::{CharIds, DeltaOp, Track, Unit};
use crate::{ErrorKind, Marks, Result, Text};

impl Tree {
    /// The identities of a text's characters. They last while the text is pinned.
    pub fn track(&mut self, node: NodeId) -> &mut Track {
        let Body::Text { text, track } = &mut self.nodes[node].body else {
            unreachable!("only a text is tracked")
        };
        track.get_or_insert_with(|| {
            self.litter.nodes.push(node);
            let changes = self.journal.iter_mut().map(|record| &mut record.change);
            Box::new(track_through(
                text.char_count(),
                changes.filter(|change| change.node() == node).collect(),
            ))
        })
    }

    /// Gives ids to the characters that the open edit has changed, so that it can be replayed.
    pub(super) fn track_edited_texts(&mut self) {
        for index in 0..self.journal.len() {
            if let Change::Splice { node, .. } | Change::Mark { node, .. } =
                self.journal[index].change
            {
                self.track(node);
            }
        }
    }

    fn track_if_needed(&mut self, node: NodeId) -> Option<&mut Track> {
        let tracked = matches!(self[node].body, Body::Text { track: Some(_), .. });
        (tracked || (self.mode == Mode::Editing && self.feeds.has_undo_managers()))
            .then(|| self.track(node))
    }

    /// The characters that `range` covers when counted in `unit`.
    pub fn text_range(
        &self,
        node: NodeId,
        range: Range<usize>,
        unit: Unit,
    ) -> Result<Range<usize>> {
        let text = self[node].text();
        let index = |offset| {
            text.index_of(offset, unit).ok_or_else(|| {
                let len = text.offset_of(text.char_count(), unit);
                let fault = if offset > len {
                    format!("is past the end, at {len}")
                } else {
                    "is inside a character".into()
                };
                self.error_in(node, ErrorKind::OutOfRange, format!("{unit:?}({offset}) {fault}"))
            })
        };
        if range.start > range.end {
            return Err(self.error_in(
                node,
                ErrorKind::OutOfRange,
                format!("the range {range:?} runs backwards"),
            ));
        }
        Ok(index(range.start)?..index(range.end)?)
    }

    fn document_range(&self, node: NodeId, range: &Range<usize>) -> (usize, usize) {
        let [start, end] = [range.start, range.end]
            .map(|index| self[node].text().offset_of(index, self.profile().unit));
        (start, end - start)
    }

    /// Replaces `range` as typing would: the new characters take on the marks around them.
    pub fn type_over(&mut self, node: NodeId, range: Range<usize>, typed: &str) -> Result<()> {
        let text = self[node].text();
        let marks = match range.start.checked_sub(1) {
            _ if text.is_plain() => Marks::new(),
            _ if !range.is_empty() => text.marks_at(range.start),
            left => self.mark_rules.inherited(
                &left.map(|left| text.marks_at(left)).unwrap_or_default(),
                &text.marks_at(range.end),
            ),
        };
        self.splice(node, range, Text::marked(typed, marks), None)
    }

    /// `revived` is the ids that the inserted characters had before, if they are coming back.
    pub fn splice(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        inserted: Text,
        revived: Option<CharIds>,
    ) -> Result<()> {
        self.ensure_writable(node)?;
        let inserted = inserted.without_unwritable_embeds(self.profile().embeds);
        if range.len() == inserted.char_count()
            && self[node].text().slice(range.clone()) == inserted
        {
            return Ok(());
        }
        self.prepare(node)?;
        if self.writes() {
            let (at, len) = self.document_range(node, &range);
            self.emit(node, Action::Splice { at, len, inserted: inserted.clone() });
        }
        self.apply_splice(node, range, inserted, revived);
        Ok(())
    }

    fn apply_splice(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        inserted: Text,
        revived: Option<CharIds>,
    ) {
        let mut removed =
            Characters { text: self[node].text().slice(range.clone()), ids: CharIds::new() };
        let mut inserted = Characters { text: inserted, ids: CharIds::new() };
        if let Some(track) = self.track_if_needed(node) {
            removed.ids = track.ids_in(range.clone());
            inserted.ids =
                revived.unwrap_or_else(|| track.reserve(range.start, inserted.text.char_count()));
        }
        self.apply(Change::Splice { node, at: range.start, removed, inserted }, Cause::User);
    }

    /// Sets one mark over `range`, wherever it has another value. Null removes it.
    pub fn set_mark(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        name: &Key,
        new: &Data,
    ) -> Result<()> {
        if self.mode != Mode::Receiving {
            self.ensure_writable(node)?;
        }
        let mut pieces: Vec<(Range<usize>, Data)> = Vec::new();
        for (range, marks) in self[node].text().marks_in(range) {
            let old = marks.value(name).cloned().unwrap_or_default();
            match pieces.last_mut() {
                Some((last, value)) if *value == old => last.end = range.end,
                _ => pieces.push((range, old)),
            }
        }
        for (range, old) in pieces.into_iter().filter(|(_, old)| old != new) {
            if self.mode != Mode::Receiving {
                self.prepare(node)?;
                let (at, len) = self.document_range(node, &range);
                self.emit(node, Action::Mark { at, len, name: name.clone(), value: new.clone() });
            }
            let ids = self
                .track_if_needed(node)
                .map(|track| MarkedIds::new(track, range.clone()))
                .unwrap_or_default();
            let at = range.start;
            let len = range.len();
            self.apply(
                Change::Mark { node, at, len, ids, name: name.clone(), old, new: new.clone() },
                Cause::User,
            );
        }
        Ok(())
    }

    fn set_marks(&mut self, node: NodeId, range: Range<usize>, marks: &Marks) -> Result<()> {
        marks
            .entries()
            .try_for_each(|(name, value)| self.set_mark(node, range.clone(), name, value))
    }

    /// Either side's splice, by the mode.
    fn splice_as_mode(&mut self, node: NodeId, range: Range<usize>, inserted: Text) -> Result<()> {
        if self.mode != Mode::Receiving {
            return self.splice(node, range, inserted, None);
        }
        if !range.is_empty() || !inserted.is_empty() {
            self.apply_splice(node, range, inserted, None);
        }
        Ok(())
    }

    pub fn apply_delta(&mut self, node: NodeId, ops: &[DeltaOp], unit: Unit) -> Result<()> {
        let mut index = 0;
        for op in ops {
            let next = |tree: &Self, len: usize| {
                let start = tree[node].text().offset_of(index, unit);
                tree.text_range(node, start..start.saturating_add(len), unit)
            };
            match op {
                DeltaOp::Retain(len, marks) => {
                    let range = next(self, *len)?;
                    index = range.end;
                    self.set_marks(node, range, marks)?;
                }
                DeltaOp::Delete(len) => {
                    self.splice_as_mode(node, next(self, *len)?, Text::new())?
                }
                DeltaOp::Insert(text) => {
                    if self.mode != Mode::Receiving
                        && text.without_unwritable_embeds(self.profile().embeds) != *text
                    {
                        return Err(self.error_in(
                            node,
                            ErrorKind::Unsupported,
                            "this document cannot embed that in a text",
                        ));
                    }
                    self.splice_as_mode(node, index..index, text.clone())?;
                    index += text.char_count();
                }
            }
        }
        Ok(())
    }

    /// Makes the characters those of `new`, and leaves the marks of those that stay.
    pub fn retype(&mut self, node: NodeId, new: &str) -> Result<()> {
        let (old, new): (Vec<_>, Vec<_>) =
            (self[node].text().to_string().chars().collect(), new.chars().collect());
        differences(&old, &new).try_for_each(|(from, to)| {
            self.type_over(node, from, &new[to].iter().collect::<String>())
        })
    }

    /// Makes characters and marks those of `new`.
    pub(super) fn match_text(&mut self, node: NodeId, new: &Text) -> Result<()> {
        if self[node].text() == new {
            return Ok(());
        }
        for (from, to) in differences(&self[node].text().comparable(), &new.comparable()) {
            self.splice_as_mode(node, from, new.slice(to))?;
        }
        for (range, wanted) in new.marks_in(0..new.char_count()) {
            for (range, marks) in self[node].text().marks_in(range).collect::<Vec<_>>() {
                self.set_marks(node, range, &marks.changes_to(&wanted))?;
            }
        }
        Ok(())
    }

    pub(super) fn receive_text(&mut self, node: NodeId, new: &Text) {
        self.out_of_step |= self.match_text(node, new).is_err();
    }
}

/// The track of a text that has `len` characters after `changes`, which are given their ids.
fn track_through(len: usize, changes: Vec<&mut Change>) -> Track {
    let before = changes.iter().rev().fold(len, |len, change| match change {
        Change::Splice { removed, inserted, .. } => {
            len + removed.text.char_count() - inserted.text.char_count()
        }
        _ => len,
    });
    let mut track = Track::new(before);
    for change in changes {
        match change {
            Change::Splice { at, removed, inserted, .. } => {
                removed.ids = track.ids_in(*at..*at + removed.text.char_count());
                inserted.ids = track.reserve(*at, inserted.text.char_count());
                track.set_present(&removed.ids, false);
                track.set_present(&inserted.ids, true);
            }
            Change::Mark { at, len, ids, .. } => *ids = MarkedIds::new(&track, *at..*at + *len),
            _ => {}
        }
    }
    track
}
