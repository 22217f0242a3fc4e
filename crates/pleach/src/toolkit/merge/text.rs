//! Making the changes between two texts again, on a third.

use crate::Text;
use crate::value::align::differences;

pub(super) fn merge_text(base: &Text, ours: &Text, theirs: &Text) -> Text {
    let old = base.comparable();
    let [our_changes, their_changes] =
        [ours, theirs].map(|text| differences(&old, &text.comparable()).collect::<Vec<_>>());
    // Where each character of the base is now, if it is still there. Changes come the last first.
    let [in_ours, in_theirs] = [&our_changes, &their_changes].map(|changes| {
        let mut positions: Vec<_> = (0..old.len()).map(Some).collect();
        let mut end = old.len();
        for (from, to) in changes {
            (from.end..end).for_each(|index| positions[index] = Some(to.end + index - from.end));
            positions[from.clone()].fill(None);
            end = from.start;
        }
        positions
    });

    let mut merged = theirs.clone();
    let survivors = in_ours
        .iter()
        .zip(&in_theirs)
        .enumerate()
        .filter(|_| !(base.is_plain() && ours.is_plain()));
    for (index, (own, position)) in
        survivors.filter_map(|(index, (own, position))| Some((index, own.zip(*position)?)))
    {
        for (name, value) in base.marks_at(index).changes_to(&ours.marks_at(own)).entries() {
            merged.set_mark(position..position + 1, name, value);
        }
    }
    for (from, to) in our_changes {
        in_theirs[from.clone()]
            .iter()
            .rev()
            .flatten()
            .for_each(|&position| merged.splice(position..position + 1, &Text::new()));
        let position =
            in_theirs[..from.start].iter().rev().flatten().next().map_or(0, |before| before + 1);
        merged.splice(position..position, &ours.slice(to));
    }
    merged
}
