//! Making a recorded change to a text again, by the ids of its characters.

use std::ops::Range;

use super::edit::{set_mark, splice, splice_with_ids};
use super::{SetMark, Splice};
use crate::tree::edit::Editor;
use crate::value::data::Data;
use crate::value::text::{CharIds, Track};
use crate::{Marks, Result, Text};

/// Removes those of the removed characters that are still there, and inserts those that are not.
pub(in crate::tree) fn replay_splice(editor: &mut Editor<'_>, change: &Splice) -> Result<()> {
    let node = change.node;
    for range in present_ranges(editor.character_ids(node), &change.removed.ids).into_iter().rev() {
        splice(editor, node, range, Text::new())?;
    }
    let mut offset = 0;
    for mut ids in change.inserted.ids.iter().cloned() {
        while let Some(piece) = editor.character_ids(node).piece(ids.clone()) {
            let part = offset..offset + piece.len();
            ids.start = piece.ids.end;
            offset = part.end;
            if !piece.present {
                let text = change.inserted.text.slice(part);
                let restored_ids = CharIds::from_buf([piece.ids]);
                splice_with_ids(editor, node, piece.index..piece.index, text, Some(restored_ids))?;
            }
        }
    }
    Ok(())
}

/// Sets the mark again, whatever has been set since. Characters that have been typed inside its range
/// since have taken on the mark, so they change with it.
pub(in crate::tree) fn redo_mark(editor: &mut Editor<'_>, change: &SetMark) -> Result<()> {
    match editor.character_ids(change.node).span(&change.ids.marked) {
        Some(range) => set_mark(editor, change.node, range, &change.name, &change.new),
        None => Ok(()),
    }
}

/// Sets the mark only where it still has its old value. Returns whether that was everywhere.
pub(in crate::tree) fn undo_mark(editor: &mut Editor<'_>, change: &SetMark) -> Result<bool> {
    let SetMark { node, ids, name, old, new, .. } = change;
    let Some(mut range) = editor.character_ids(*node).span(&ids.marked) else { return Ok(true) };
    if !old.is_null() {
        let len = editor[*node].text().char_count();
        range.start -= count_inheritors(editor, change, (0..range.start).rev());
        range.end += count_inheritors(editor, change, range.end..len);
    }
    let marked = present_ranges(editor.character_ids(*node), &ids.marked);
    let text = editor[*node].text();
    let is_unchanged = |marks: &Marks| marks.value(name).unwrap_or(&Data::Null) == old;
    let mut marked_runs = marked.into_iter().flat_map(|range| text.marks_in(range));
    let is_whole = marked_runs.all(|(_, marks)| is_unchanged(&marks));
    drop(marked_runs);
    let unchanged: Vec<_> = text.marks_in(range).filter(|(_, marks)| is_unchanged(marks)).collect();
    for (range, _) in unchanged {
        set_mark(editor, *node, range, name, new)?;
    }
    Ok(is_whole)
}

/// How many newer characters, going `outwards` from an end of the marked range, can only have taken
/// their mark from it.
fn count_inheritors(
    editor: &mut Editor<'_>,
    change: &SetMark,
    outwards: impl Iterator<Item = usize>,
) -> usize {
    let mut count = 0;
    for index in outwards {
        if editor[change.node].text().marks_at(index).value(&change.name) != Some(&change.old) {
            break;
        }
        // They lead up to older text with the same mark, from which they may have taken it.
        let id = editor.character_ids(change.node).id_at(index);
        if id.is_none_or(|id| id < change.ids.first_newer) {
            return 0;
        }
        count += 1;
    }
    count
}

/// Where those of `ids` that have not been deleted are, in order.
fn present_ranges(track: &Track, ids: &CharIds) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    for mut ids in ids.iter().cloned() {
        while let Some(piece) = track.piece(ids.clone()) {
            ids.start = piece.ids.end;
            if piece.present {
                ranges.push(piece.index..piece.index + piece.len());
            }
        }
    }
    ranges
}
