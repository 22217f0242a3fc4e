//! The three-way merge of a text.

use std::ops::Range;

use crate::Text;
use crate::value::align::differences;

/// A range of the base, and the range of one side that replaces it.
type Replacement = (Range<usize>, Range<usize>);

/// `theirs`, with the changes that made `ours` from `base`.
pub(super) fn merge_text(base: &Text, ours: &Text, theirs: &Text) -> Text {
    let old = base.comparable();
    let our_changes: Vec<_> = differences(&old, &ours.comparable()).collect();
    let their_changes: Vec<_> = differences(&old, &theirs.comparable()).collect();
    let in_theirs = new_positions(old.len(), &their_changes);

    let mut merged = theirs.clone();
    if !base.is_plain() || !ours.is_plain() {
        let in_ours = new_positions(old.len(), &our_changes);
        for index in 0..old.len() {
            let Some(our_position) = in_ours[index] else { continue };
            let Some(position) = in_theirs[index] else { continue };
            let changed_marks = base.marks_at(index).changes_to(&ours.marks_at(our_position));
            for (name, value) in changed_marks.entries() {
                merged.set_mark(position..position + 1, name, value);
            }
        }
    }
    for (removed, inserted) in our_changes {
        for &position in in_theirs[removed.clone()].iter().rev().flatten() {
            merged.splice(position..position + 1, &Text::new());
        }
        // Our insertion follows the nearest earlier character that they have kept.
        let previous = in_theirs[..removed.start].iter().rev().find_map(|position| *position);
        let position = previous.map_or(0, |previous| previous + 1);
        merged.splice(position..position, &ours.slice(inserted));
    }
    merged
}

/// Where each character of the base is after `changes`, unless they removed it. The changes are in
/// reverse order, as [`differences`] gives them.
fn new_positions(base_len: usize, changes: &[Replacement]) -> Vec<Option<usize>> {
    let mut positions: Vec<_> = (0..base_len).map(Some).collect();
    let mut end = base_len;
    for (removed, inserted) in changes {
        for (distance, position) in positions[removed.end..end].iter_mut().enumerate() {
            *position = Some(inserted.end + distance);
        }
        positions[removed.clone()].fill(None);
        end = removed.start;
    }
    positions
}
