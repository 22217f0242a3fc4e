//! This peer's changes to texts.

use std::ops::Range;

use super::{SetMark, Splice, TextWriter, make_equal, runs_to_mark, write_delta};
use crate::tree::apply::Mutator;
use crate::tree::arena::NodeId;
use crate::tree::change::{Cause, Change};
use crate::tree::edit::{Action, Editor};
use crate::tree::node_tree::NodeTree;
use crate::value::align::differences;
use crate::value::data::{Data, Key};
use crate::value::text::{CharIds, DeltaOp, Unit};
use crate::{ErrorKind, Marks, Result, Text};

/// Replaces `range` as typing would: the new characters take on the marks around them.
pub(crate) fn type_over(
    editor: &mut Editor<'_>,
    node: NodeId,
    range: Range<usize>,
    typed: &str,
) -> Result<()> {
    let text = editor[node].text();
    let marks = if text.is_plain() {
        Marks::new()
    } else if !range.is_empty() {
        text.marks_at(range.start)
    } else {
        let left = range.start.checked_sub(1).map(|left| text.marks_at(left)).unwrap_or_default();
        editor.mark_rules().inherited(&left, &text.marks_at(range.end))
    };
    splice(editor, node, range, Text::marked(typed, marks))
}

/// Replaces `range` with `inserted`, which has exactly its own marks.
pub(crate) fn splice(
    editor: &mut Editor<'_>,
    node: NodeId,
    range: Range<usize>,
    inserted: Text,
) -> Result<()> {
    splice_with_ids(editor, node, range, inserted, None)
}

/// `restored_ids` are the ids that the inserted characters had before, if they are coming back.
pub(super) fn splice_with_ids(
    editor: &mut Editor<'_>,
    node: NodeId,
    range: Range<usize>,
    inserted: Text,
    restored_ids: Option<CharIds>,
) -> Result<()> {
    editor.ensure_writable(node)?;
    let inserted = inserted.without_unwritable_embeds(editor.profile().has_embeds);
    if range.len() == inserted.char_count() && editor[node].text().slice(range.clone()) == inserted
    {
        return Ok(());
    }
    editor.ensure_stored(node)?;
    if editor.writes_document() {
        let Range { start: at, end } = range_in_document(editor, node, &range);
        editor.emit(node, Action::Splice { at, len: end - at, inserted: inserted.clone() });
    }
    identify_characters_for_undo(editor, node);
    let change = Splice::new(editor.arena_mut(), node, range, inserted, restored_ids);
    editor.apply(Change::Splice(change), Cause::User);
    Ok(())
}

/// Sets one mark over `range`, wherever it has another value. Null removes it.
pub(crate) fn set_mark(
    editor: &mut Editor<'_>,
    node: NodeId,
    range: Range<usize>,
    name: &Key,
    value: &Data,
) -> Result<()> {
    editor.ensure_writable(node)?;
    for (range, old) in runs_to_mark(editor[node].text(), range, name, value) {
        editor.ensure_stored(node)?;
        let Range { start: at, end } = range_in_document(editor, node, &range);
        editor.emit(
            node,
            Action::Mark { at, len: end - at, name: name.clone(), value: value.clone() },
        );
        identify_characters_for_undo(editor, node);
        let change = SetMark::new(editor, node, range, name.clone(), old, value.clone());
        editor.apply(Change::Mark(change), Cause::User);
    }
    Ok(())
}

pub(crate) fn apply_delta(
    editor: &mut Editor<'_>,
    node: NodeId,
    ops: &[DeltaOp],
    unit: Unit,
) -> Result<()> {
    write_delta(editor, node, ops, unit)
}

/// Makes the characters those of `new`, and leaves the marks of those that stay.
pub(crate) fn retype(editor: &mut Editor<'_>, node: NodeId, new: &str) -> Result<()> {
    let old: Vec<_> = editor[node].text().to_string().chars().collect();
    let new: Vec<_> = new.chars().collect();
    for (old_range, new_range) in differences(&old, &new) {
        let typed: String = new[new_range].iter().collect();
        type_over(editor, node, old_range, &typed)?;
    }
    Ok(())
}

/// A string says nothing of marks, so it leaves them as typing would.
pub(in crate::tree) fn reconcile(
    editor: &mut Editor<'_>,
    node: NodeId,
    wanted: &Data,
) -> Result<()> {
    match wanted {
        Data::Text(text) => make_equal(editor, node, text),
        other => retype(editor, node, other.as_str().unwrap_or_default()),
    }
}

#[inline]
fn identify_characters_for_undo(editor: &mut Editor<'_>, node: NodeId) {
    if editor.may_be_undone() {
        editor.character_ids(node);
    }
}

fn range_in_document(tree: &NodeTree, node: NodeId, range: &Range<usize>) -> Range<usize> {
    let offset_of = |index| tree[node].text().offset_of(index, tree.profile().unit);
    offset_of(range.start)..offset_of(range.end)
}

impl TextWriter for Editor<'_> {
    fn splice(&mut self, node: NodeId, range: Range<usize>, inserted: Text) -> Result<()> {
        splice(self, node, range, inserted)
    }

    fn set_mark(
        &mut self,
        node: NodeId,
        range: Range<usize>,
        name: &Key,
        value: &Data,
    ) -> Result<()> {
        set_mark(self, node, range, name, value)
    }

    fn check_insertion(&self, node: NodeId, text: &Text) -> Result<()> {
        if text.without_unwritable_embeds(self.profile().has_embeds) == *text {
            return Ok(());
        }
        Err(self.error_in(
            node,
            ErrorKind::Unsupported,
            "this document cannot embed that in a text",
        ))
    }
}
