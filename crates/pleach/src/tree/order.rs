//! Order keys, for a `MovableList` that the document holds as a map.
//!
//! Any strings will do as keys. Ours are sequences of integers, each written so that it sorts as
//! text. An insertion steps one integer by one, so a run of insertions at one spot adds a character
//! only when that integer gains a digit. A random last integer keeps two peers' keys apart.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};
use smol_str::SmolStrBuilder;

use crate::data::Key;

/// Where an item keeps its order key.
pub(super) const KEY: &str = "$order";

/// Past this length, the keys around an insertion are spread out again.
pub(super) const MAX_LEN: usize = 72;

const DIGITS: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const MAX_DIGITS: usize = 9;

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

/// `count` ascending keys strictly between the bounds, if there is room for any.
pub(super) fn between(low: Option<&str>, high: Option<&str>, count: usize) -> Option<Vec<Key>> {
    let (salt, span) = (fastrand::i64(62 * 62..62 * 62 * 62 / 2), count as i64);
    // Each candidate is a prefix, and the first of the integers to put after it.
    let mut candidates: SmallVec<[_; 8]> = smallvec![(low.unwrap_or(""), 0)];
    candidates.extend(integers(low.unwrap_or("")).map(|(prefix, number)| (prefix, number + 1)));
    candidates.extend(integers(high.unwrap_or("")).map(|(prefix, number)| (prefix, number - span)));
    candidates.sort_by_key(|(prefix, _)| prefix.len());

    let key = |(prefix, first): (&str, i64), step: i64| {
        let mut key = SmolStrBuilder::new();
        key.push_str(prefix);
        [first + step, salt].into_iter().for_each(|number| append(&mut key, number));
        key.finish()
    };
    let fits = |candidate: &(&str, i64)| {
        low.is_none_or(|low| compare(low, &key(*candidate, 0)).is_lt())
            && high.is_none_or(|high| compare(&key(*candidate, span - 1), high).is_lt())
    };
    let best = candidates.into_iter().find(fits)?;
    Some((0..span).map(|step| key(best, step)).collect())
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
    let mut key = SmolStrBuilder::new();
    append(&mut key, number);
    key.finish()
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
        let digits = key
            .as_bytes()
            .get(start + 1..=start + len)
            .filter(|_| len <= MAX_DIGITS && start < MAX_LEN)?;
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
            let Some(keys) = between(Some(&bounds[0]), Some(&bounds[1]), 3) else { continue };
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
