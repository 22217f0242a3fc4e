//! Texts. Positions count characters, unless a unit is given.

mod changes;
mod edit;
mod ids;
mod replay;

use std::ops::{Deref, Range};

pub(crate) use changes::{SetMark, Splice};
pub(in crate::tree) use edit::reconcile;
pub(crate) use edit::{apply_delta, retype, set_mark, splice, type_over};
pub(crate) use ids::character_ids;
pub(in crate::tree) use ids::{forget_character_ids, identify_edited_characters};
pub(in crate::tree) use replay::{redo_mark, replay_splice, undo_mark};

use crate::document::{Container, Content, Kind, Profile};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, NodeId};
use crate::tree::change::{Cause, Change};
use crate::tree::node_tree::NodeTree;
use crate::tree::receive::{Mismatch, Receiver};
use crate::value::align::differences;
use crate::value::data::{Data, Key};
use crate::value::text::{DeltaOp, Unit};
use crate::{Error, ErrorKind, Marks, Result, Text};

/// Where the changes go that a delta or a diff leads to: into an edit, or straight into the tree.
trait TextWriter: Deref<Target = NodeTree> {
    fn splice(&mut self, node: NodeId, range: Range<usize>, inserted: Text) -> Result<()>;

    /// Sets one mark over `range`, wherever it has another value. Null removes it.
    fn set_mark(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        name: &Key,
        value: &Data,
    ) -> Result<()>;

    /// Fails if a delta may not insert `text`.
    fn check_insertion(&self, node: NodeId, text: &Text) -> Result<()>;
}

/// The characters that `range` covers when it is counted in `unit`.
pub(crate) fn character_range(
    arena: &Arena,
    node: NodeId,
    range: Range<usize>,
    unit: Unit,
) -> Result<Range<usize>> {
    if range.start > range.end {
        let cause = format!("the range {range:?} runs backwards");
        return Err(arena.error_in(node, ErrorKind::OutOfRange, cause));
    }
    let text = arena[node].text();
    let index_of =
        |offset| text.index_of(offset, unit).ok_or_else(|| bad_offset(arena, node, offset, unit));
    Ok(index_of(range.start)?..index_of(range.end)?)
}

#[cold]
fn bad_offset(arena: &Arena, node: NodeId, offset: usize, unit: Unit) -> Error {
    let text = arena[node].text();
    let len = text.offset_of(text.char_count(), unit);
    let cause = if offset > len {
        format!("{unit:?}({offset}) is past the end, at {len}")
    } else {
        format!("{unit:?}({offset}) is inside a character")
    };
    arena.error_in(node, ErrorKind::OutOfRange, cause)
}

fn write_delta(
    writer: &mut impl TextWriter,
    node: NodeId,
    ops: &[DeltaOp],
    unit: Unit,
) -> Result<()> {
    let range_at = |arena: &Arena, index: usize, len: usize| {
        let start = arena[node].text().offset_of(index, unit);
        character_range(arena, node, start..start.saturating_add(len), unit)
    };
    let mut index = 0;
    for op in ops {
        match op {
            DeltaOp::Retain(len, marks) => {
                let range = range_at(writer, index, *len)?;
                index = range.end;
                set_marks(writer, node, range, marks)?;
            }
            DeltaOp::Delete(len) => {
                let range = range_at(writer, index, *len)?;
                writer.splice(node, range, Text::new())?;
            }
            DeltaOp::Insert(text) => {
                writer.check_insertion(node, text)?;
                writer.splice(node, index..index, text.clone())?;
                index += text.char_count();
            }
        }
    }
    Ok(())
}

/// Makes the characters and marks those of `wanted`, by a diff.
fn make_equal(writer: &mut impl TextWriter, node: NodeId, wanted: &Text) -> Result<()> {
    if writer[node].text() == wanted {
        return Ok(());
    }
    for (old, new) in differences(&writer[node].text().comparable(), &wanted.comparable()) {
        writer.splice(node, old, wanted.slice(new))?;
    }
    for (range, wanted_marks) in wanted.marks_in(0..wanted.char_count()) {
        let runs: Vec<_> = writer[node].text().marks_in(range).collect();
        for (range, marks) in runs {
            set_marks(writer, node, range, &marks.changes_to(&wanted_marks))?;
        }
    }
    Ok(())
}

fn set_marks(
    writer: &mut impl TextWriter,
    node: NodeId,
    range: Range<usize>,
    marks: &Marks,
) -> Result<()> {
    for (name, value) in marks.entries() {
        writer.set_mark(node, range.clone(), name, value)?;
    }
    Ok(())
}

/// The runs in `range` where the mark `name` is not `new`, each with the value that it has.
fn runs_to_mark(
    text: &Text,
    range: Range<usize>,
    name: &Key,
    new: &Data,
) -> Vec<(Range<usize>, Data)> {
    let mut runs: Vec<(Range<usize>, Data)> = Vec::new();
    for (range, marks) in text.marks_in(range) {
        let old = marks.value(name).cloned().unwrap_or_default();
        match runs.last_mut() {
            Some((last, value)) if *value == old => last.end = range.end,
            _ => runs.push((range, old)),
        }
    }
    runs.retain(|(_, old)| old != new);
    runs
}

// How a text is stored.

pub(in crate::tree) fn lay_out(data: &Data, profile: Profile) -> Option<Container> {
    let text = match data {
        Data::Text(text) => text.without_unwritable_embeds(profile.has_embeds),
        Data::Str(text) => text.as_str().into(),
        _ => return None,
    };
    Some(Container::unwritten(Kind::Text, Content::Text(text)))
}

// Following the document.

pub(in crate::tree) fn receive_ops(
    receiver: &mut Receiver<'_>,
    node: NodeId,
    ops: &[DeltaOp],
) -> Result<(), Mismatch> {
    let unit = receiver.profile().unit;
    write_delta(receiver, node, ops, unit).map_err(|_| Mismatch)
}

pub(in crate::tree) fn adopt(receiver: &mut Receiver<'_>, node: NodeId, container: &Container) {
    if let Content::Text(text) = &container.content
        && make_equal(receiver, node, text).is_err()
    {
        receiver.mark_out_of_step();
    }
}

impl TextWriter for Receiver<'_> {
    fn splice(&mut self, node: NodeId, range: Range<usize>, inserted: Text) -> Result<()> {
        if !range.is_empty() || !inserted.is_empty() {
            let change = Splice::new(self.arena_mut(), node, range, inserted, None);
            self.apply(Change::Splice(change), Cause::Bookkeeping);
        }
        Ok(())
    }

    fn set_mark(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        name: &Key,
        value: &Data,
    ) -> Result<()> {
        for (range, old) in runs_to_mark(self[node].text(), range, name, value) {
            let change = SetMark::new(self, node, range, name.clone(), old, value.clone());
            self.apply(Change::Mark(change), Cause::Bookkeeping);
        }
        Ok(())
    }

    fn check_insertion(&self, _: NodeId, _: &Text) -> Result<()> {
        Ok(())
    }
}
