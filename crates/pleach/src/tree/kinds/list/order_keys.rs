//! Order keys, for a `MovableList` that the document holds as a map.
//!
//! Any strings will do as keys. Ours are sequences of integers, each written so that it sorts as
//! text. An insertion steps one integer by one, so a run of insertions at one spot adds a character
//! only when that integer gains a digit.
//!
//! The last integer is a run number, which each store counts from a random start. An insertion beside
//! one of the store's own keys changes only that number. So the keys of a run have no room between
//! them for the run that a peer inserts at the same spot.

use std::cmp::Ordering;
use std::ops::Range;

use smallvec::{SmallVec, smallvec};
use smol_str::SmolStrBuilder;

use crate::value::data::Key;

/// Past this length, the keys around an insertion are spread out again.
pub(super) const MAX_LEN: usize = 72;

const DIGITS: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const MAX_DIGITS: usize = 9;

/// The least integer with five digits. No other integer in a key of ours is as large.
const MIN_RUN_NUMBER: i64 = 62_i64.pow(4);

/// As JavaScript compares strings.
pub(super) fn compare(a: &str, b: &str) -> Ordering {
    match a.bytes().zip(b.bytes()).find(|(a, b)| a != b) {
        // UTF-8 and UTF-16 disagree only about characters from U+E000 on.
        Some((first, second)) if first.min(second) >= 0xee => {
            a.encode_utf16().cmp(b.encode_utf16())
        }
        Some((first, second)) => first.cmp(&second),
        None => a.len().cmp(&b.len()),
    }
}

/// The key of item `index` in a list that is written whole.
pub(super) fn initial(index: usize) -> Key {
    encode(index as i64)
}

/// Makes one store's keys.
pub(crate) struct KeyMaker {
    /// The run numbers used so far. None is used twice: a peer may have put items after its key.
    used: Range<i64>,
}

impl KeyMaker {
    pub fn new() -> Self {
        let first = fastrand::i64(2 * MIN_RUN_NUMBER..31 * MIN_RUN_NUMBER);
        Self { used: first..first }
    }

    /// `count` ascending keys strictly between the bounds, if there is room for any.
    pub fn between(
        &mut self,
        low: Option<&str>,
        high: Option<&str>,
        count: usize,
    ) -> Option<Vec<Key>> {
        if count == 1
            && let Some(key) = self.continue_run(low, high)
        {
            return Some(vec![key]);
        }
        self.start_runs(low, high, count as i64)
    }

    /// The key that extends a run of ours which ends at `low`, or begins at `high`.
    fn continue_run(&mut self, low: Option<&str>, high: Option<&str>) -> Option<Key> {
        for (neighbour, number) in [(low, self.used.end), (high, self.used.start - 1)] {
            let Some((prefix, last)) = neighbour.and_then(|key| integers(key).last()) else {
                continue;
            };
            let key = extend(prefix, &[number]);
            if self.used.contains(&last) && is_between(low, &key, high) {
                self.used = self.used.start.min(number)..self.used.end.max(number + 1);
                return Some(key);
            }
        }
        None
    }

    fn start_runs(
        &mut self,
        low: Option<&str>,
        high: Option<&str>,
        count: i64,
    ) -> Option<Vec<Key>> {
        // Stepping a run number would put the key inside a run that its peer may be continuing.
        let steppable = |key| integers(key).filter(|(_, number)| *number < MIN_RUN_NUMBER);
        let low_key = low.unwrap_or("");
        let high_key = high.unwrap_or("");
        // Each candidate is a prefix, and the first of the integers to put after it.
        let mut candidates: SmallVec<[_; 8]> = smallvec![(low_key, 0)];
        candidates.extend(steppable(low_key).map(|(prefix, number)| (prefix, number + 1)));
        candidates.extend(steppable(high_key).map(|(prefix, number)| (prefix, number - count)));
        candidates.sort_by_key(|(prefix, _)| prefix.len());

        let run_number = self.used.end;
        let key = |(prefix, first): (&str, i64), step| extend(prefix, &[first + step, run_number]);
        let fits = |candidate: &(&str, i64)| {
            is_between(low, &key(*candidate, 0), None)
                && is_between(None, &key(*candidate, count - 1), high)
        };
        let best = candidates.into_iter().find(fits)?;
        self.used.end += 1;
        Some((0..count).map(|step| key(best, step)).collect())
    }
}

fn is_between(low: Option<&str>, key: &str, high: Option<&str>) -> bool {
    low.is_none_or(|low| compare(low, key).is_lt())
        && high.is_none_or(|high| compare(key, high).is_lt())
}

fn extend(prefix: &str, numbers: &[i64]) -> Key {
    let mut key = SmolStrBuilder::new();
    key.push_str(prefix);
    for number in numbers {
        append(&mut key, *number);
    }
    key.finish()
}

/// A letter for the sign and length, then base-62 digits, complemented if negative.
fn append(key: &mut SmolStrBuilder, number: i64) {
    let magnitude = if number < 0 { !number } else { number } as u64;
    let extra = magnitude.checked_ilog(62).unwrap_or(0);
    key.push(char::from(if number < 0 { b'Z' - extra as u8 } else { b'a' + extra as u8 }));
    for place in (0..=extra).rev() {
        let digit = (magnitude / 62_u64.pow(place) % 62) as usize;
        key.push(char::from(DIGITS[if number < 0 { 61 - digit } else { digit }]));
    }
}

fn encode(number: i64) -> Key {
    extend("", &[number])
}

/// The integers at the start of `key`, each with the text before it.
fn integers(key: &str) -> impl Iterator<Item = (&str, i64)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let (negative, len) = match *key.as_bytes().get(start)? {
            head @ b'a'..=b'z' => (false, usize::from(head - b'a') + 1),
            head @ b'A'..=b'Z' => (true, usize::from(b'Z' - head) + 1),
            _ => return None,
        };
        if len > MAX_DIGITS || start >= MAX_LEN {
            return None;
        }
        let digits = key.as_bytes().get(start + 1..=start + len)?;
        let magnitude = digits.iter().try_fold(0, |sum, digit| {
            let value = DIGITS.binary_search(digit).ok()? as i64;
            Some(sum * 62 + if negative { 61 - value } else { value })
        })?;
        let prefix = &key[..start];
        start += len + 1;
        Some((prefix, if negative { !magnitude } else { magnitude }))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_sort_as_text_and_read_back() {
        for number in (-5000..5000).chain([i64::from(i32::MIN), i64::from(i32::MAX)]) {
            assert!(encode(number) < encode(number + 1), "{number}");
            assert_eq!(integers(&encode(number)).collect::<Vec<_>>(), [("", number)]);
        }
        assert_eq!([-63, -1, 0, 61, 62].map(encode), ["Yyz", "Zz", "a0", "az", "b10"]);
    }

    #[test]
    fn keys_fall_between_any_strings_or_are_refused() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut found = 0;
        for _ in 0..5000 {
            let mut bounds = [(); 2].map(|()| {
                (0..random.u8(..5))
                    .map(|_| random.choice(['!', '0', 'Z', 'a', 'b', 'z', 'é']).unwrap())
                    .collect::<String>()
            });
            bounds.sort();
            let Some(keys) = KeyMaker::new().between(Some(&bounds[0]), Some(&bounds[1]), 3) else {
                continue;
            };
            let all = [bounds[0].as_str(), &keys[0], &keys[1], &keys[2], &bounds[1]];
            assert!(all.is_sorted_by(|a, b| compare(a, b).is_lt()), "{all:?}");
            found += 1;
        }
        assert!(found > 4000, "{found}");
    }

    #[test]
    fn ties_are_broken_as_javascript_would() {
        assert_eq!(compare("😀", "\u{FF61}"), Ordering::Less);
    }
}
