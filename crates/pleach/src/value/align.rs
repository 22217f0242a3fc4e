//! Matching the items of two lists, or the characters of two texts. Only "make it equal to this"
//! needs a diff; edits say what they do.

use std::hash::Hash;
use std::ops::Range;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use similar::{Algorithm, DiffTag};

/// After this long, a diff gives a result that is correct but may not be the smallest.
const DIFF_TIMEOUT: Duration = Duration::from_millis(250);

/// What an item is recognised by, as a hash.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Fingerprint {
    /// The hash of an id. It matches the item with the same id at any index, and no other item.
    Identity(u64),
    /// The hash of an item that has no id. It can also match a different item in the same place.
    Content(u64),
}

/// Which old item a new one is.
#[derive(Clone, Copy)]
pub(crate) enum Match {
    Stays(usize),
    Moves(usize),
    New,
}

/// Gives a match for each new item, and the indexes of the old items that were removed.
pub(crate) fn align(old: &[Fingerprint], new: &[Fingerprint]) -> (Vec<Match>, Vec<usize>) {
    let mut matches = vec![Match::New; new.len()];
    let mut unmatched_ids = FxHashMap::default();
    let mut removed = Vec::new();
    for hunk in diff(old, new) {
        if hunk.tag == DiffTag::Equal {
            for (old_index, new_index) in hunk.old.zip(hunk.new) {
                matches[new_index] = Match::Stays(old_index);
            }
            continue;
        }
        let mut new_without_id =
            hunk.new.filter(|&index| matches!(new[index], Fingerprint::Content(_)));
        for old_index in hunk.old {
            match old[old_index] {
                Fingerprint::Identity(hash) => {
                    if let Some(duplicate) = unmatched_ids.insert(hash, old_index) {
                        removed.push(duplicate);
                    }
                }
                Fingerprint::Content(_) => match new_without_id.next() {
                    Some(new_index) => matches[new_index] = Match::Stays(old_index),
                    None => removed.push(old_index),
                },
            }
        }
    }
    for (found, fingerprint) in matches.iter_mut().zip(new) {
        if let Match::New = found
            && let Fingerprint::Identity(hash) = fingerprint
            && let Some(old_index) = unmatched_ids.remove(hash)
        {
            *found = Match::Moves(old_index);
        }
    }
    removed.extend(unmatched_ids.into_values());
    removed.sort_unstable();
    (matches, removed)
}

/// The ranges of `old` to replace by ranges of `new`. The last comes first, so that replacing one
/// does not shift those that are still to come.
pub(crate) fn differences<T: Eq + Hash>(
    old: &[T],
    new: &[T],
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + use<T> {
    diff(old, new)
        .into_iter()
        .rev()
        .filter(|hunk| hunk.tag != DiffTag::Equal)
        .map(|hunk| (hunk.old, hunk.new))
}

/// A range of the old sequence, and the range of the new one that it became.
struct Hunk {
    tag: DiffTag,
    old: Range<usize>,
    new: Range<usize>,
}

fn diff<T: Eq + Hash>(old: &[T], new: &[T]) -> Vec<Hunk> {
    let ops = similar::capture_diff_slices_deadline(
        Algorithm::Myers,
        old,
        new,
        Some(Instant::now() + DIFF_TIMEOUT),
    );
    // Positions are summed from the lengths, so that an empty range has the right one too.
    let mut old_end = 0;
    let mut new_end = 0;
    let to_hunk = |op: similar::DiffOp| {
        let old = old_end..old_end + op.old_range().len();
        let new = new_end..new_end + op.new_range().len();
        old_end = old.end;
        new_end = new.end;
        Hunk { tag: op.tag(), old, new }
    };
    ops.into_iter().map(to_hunk).collect()
}
