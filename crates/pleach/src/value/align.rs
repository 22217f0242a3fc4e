//! Matching the items of two lists, or the characters of two texts. Only "make it equal to this"
//! needs a diff; edits say what they do.

use std::hash::Hash;
use std::ops::Range;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use similar::{Algorithm, DiffTag};

/// After this long a diff settles for a coarser answer, which is still a right one.
const PATIENCE: Duration = Duration::from_millis(250);

/// What an item is recognised by, as a hash.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Print {
    /// It is this item wherever it stands, and no other item is.
    Identity(u64),
    /// It may also be whichever item stands in its place.
    Content(u64),
}

/// Which old item a new one is.
#[derive(Clone, Copy)]
pub(crate) enum Match {
    Stays(usize),
    Moves(usize),
    New,
}

/// A match for each new item, and the old items left over.
pub(crate) fn align(old: &[Print], new: &[Print]) -> (Vec<Match>, Vec<usize>) {
    let mut matches = vec![Match::New; new.len()];
    let mut loose = FxHashMap::default();
    let mut removed = Vec::new();
    let anonymous = |prints: &[Print], range: Range<usize>| -> Vec<usize> {
        range.filter(|&index| matches!(prints[index], Print::Content(_))).collect()
    };
    for (tag, from, to) in diff(old, new) {
        if tag == DiffTag::Equal {
            from.zip(to).for_each(|(old, new)| matches[new] = Match::Stays(old));
            continue;
        }
        let mut places = anonymous(new, to).into_iter();
        for index in from {
            match old[index] {
                Print::Identity(hash) => removed.extend(loose.insert(hash, index)),
                Print::Content(_) => match places.next() {
                    Some(new) => matches[new] = Match::Stays(index),
                    None => removed.push(index),
                },
            }
        }
    }
    for (found, print) in matches.iter_mut().zip(new) {
        if let (Match::New, Print::Identity(hash)) = (*found, print)
            && let Some(index) = loose.remove(hash)
        {
            *found = Match::Moves(index);
        }
    }
    removed.extend(loose.into_values());
    removed.sort_unstable();
    (matches, removed)
}

/// The ranges of `old` to replace by ranges of `new`, last first, so that each is still right when
/// its turn comes.
pub(crate) fn differences<T: Eq + Hash>(
    old: &[T],
    new: &[T],
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + use<T> {
    diff(old, new)
        .into_iter()
        .rev()
        .filter(|(tag, ..)| *tag != DiffTag::Equal)
        .map(|(_, from, to)| (from, to))
}

fn diff<T: Eq + Hash>(old: &[T], new: &[T]) -> Vec<(DiffTag, Range<usize>, Range<usize>)> {
    let ops = similar::capture_diff_slices_deadline(
        Algorithm::Myers,
        old,
        new,
        Some(Instant::now() + PATIENCE),
    );
    // The position of an empty range is worked out here, from the lengths alone.
    let mut ends = (0, 0);
    let step = |op: similar::DiffOp| {
        let starts = ends;
        ends = (starts.0 + op.old_range().len(), starts.1 + op.new_range().len());
        (op.tag(), starts.0..ends.0, starts.1..ends.1)
    };
    ops.into_iter().map(step).collect()
}
