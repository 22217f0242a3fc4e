//! Looking over an update before Loro decodes it.
//!
//! Loro reserves memory for whatever count an update claims, and copies and drops values by
//! recursion. Either ends the process, where a panic could have been caught.

use loro::{ContainerType, VersionVector};
use pleach::{Error, ErrorKind, Result};
use serde_columnar::{AnyRleDecoder, BoolRleDecoder};

use crate::blob::{Body, invalid};

/// Values this deep are hidden by the store, but safe for Loro. Deeper ones are refused.
pub const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;
/// A run of a few bytes can stand for any number of items. Real documents stay well under this.
const MAX_ITEMS_PER_BYTE: usize = 64;
const ALWAYS_ALLOWED: usize = 100_000;

// Loro 1.17 has two encodings of a tree's operation, which its `ValueKind` numbers like this.
const TREE_MOVE: u8 = 13;
const RAW_TREE_MOVE: u8 = 16;

/// Four numbers that place it, how many changes it has, and its sections.
type Block<'a> = ([u32; 4], u32, [&'a [u8]; 8]);

/// What an update may have.
#[derive(Clone, Copy)]
pub struct Rules {
    /// Of values.
    pub max_nesting: usize,
    /// Loro keeps a container of a type from a later version, but can write it into snapshots that
    /// it cannot read.
    pub allows_unknown_types: bool,
}

impl Default for Rules {
    fn default() -> Self {
        Self { max_nesting: MAX_NESTING, allows_unknown_types: true }
    }
}

impl Rules {
    fn check_type(self, container: u8) -> Result<()> {
        let is_unknown = ContainerType::try_from_u8(container)
            .is_ok_and(|own| matches!(own, ContainerType::Unknown(_)));
        match is_unknown && !self.allows_unknown_types {
            true => Err(invalid("it has a container of an unknown type")),
            false => Ok(()),
        }
    }
}

/// How many fields it has, whether it is a root, its type, and two numbers that name it.
type ContainerRow = (u8, bool, u8, usize, i32);

/// What an update or a snapshot has, as far as that decides how to import it.
#[derive(Default)]
pub struct Summary {
    /// An insertion of text counts as one, unless this is a snapshot.
    pub operations: usize,
    /// How many of them create, move or delete a node of a tree. A snapshot's are not all counted.
    pub tree_operations: usize,
    /// Whether it is a snapshot, and no update.
    pub is_snapshot: bool,
    /// The name of a root map that it edits, if it has many blocks of changes.
    pub(crate) root_map: Option<String>,
}

/// From so many blocks on, [`Summary::root_map`] is looked for.
const MANY_BLOCKS: usize = 100;

pub(crate) fn count_operations(version: &VersionVector) -> usize {
    version.values().map(|count| count.unsigned_abs() as usize).fold(0, usize::saturating_add)
}

/// Checks the counts and the nesting of values in an update, or in a snapshot's history. Anything
/// else is left to Loro.
pub fn screen(blob: &[u8], rules: Rules) -> Result<Summary> {
    match Body::of(blob)? {
        Body::Update(blocks) => screen_blocks(blocks, rules),
        Body::Snapshot(snapshot) => {
            let history = screen_blocks(&snapshot.blocks()?, rules)?;
            let operations = history.operations.max(count_operations(&snapshot.version()?));
            Ok(Summary { operations, is_snapshot: true, root_map: None, ..history })
        }
    }
}

/// Like [`screen`], for a row of a log. A snapshot there was made from updates that were screened.
pub fn screen_stored(blob: &[u8], rules: Rules) -> Result<Summary> {
    match Body::of(blob)? {
        Body::Update(blocks) => screen_blocks(blocks, rules),
        Body::Snapshot(snapshot) => {
            let operations = count_operations(&snapshot.version()?);
            Ok(Summary { operations, is_snapshot: true, ..Summary::default() })
        }
    }
}

fn screen_blocks(blocks: &[u8], rules: Rules) -> Result<Summary> {
    let mut budget =
        Budget(ALWAYS_ALLOWED.saturating_add(MAX_ITEMS_PER_BYTE.saturating_mul(blocks.len())));
    let mut blocks = Reader(blocks);
    let mut summary = Summary::default();
    let mut blocks_read = 0;
    while !blocks.0.is_empty() {
        let (_, changes, [header, _, containers, keys, positions, operations, deletions, values]): Block<'_> =
            postcard::from_bytes(blocks.bytes()?).map_err(invalid)?;
        screen_header(header, changes as usize)?;
        blocks_read += 1;
        if blocks_read == MANY_BLOCKS {
            summary.root_map = first_root_map(containers, keys);
        }
        if !rules.allows_unknown_types {
            let rows: Vec<ContainerRow> = postcard::from_bytes(containers).map_err(invalid)?;
            rows.into_iter().try_for_each(|(_, _, container, ..)| rules.check_type(container))?;
        }

        // Each position starts with so many bytes of the one before it.
        if let Some(column) = columns(positions)?.first() {
            let mut shared = AnyRleDecoder::<usize>::new(column);
            while let Some(len) = shared.try_next().map_err(invalid)? {
                budget.spend(1 + len / 64)?;
            }
        }
        for column in columns(deletions)? {
            let mut deltas = AnyRleDecoder::<i128>::new(column);
            while deltas.try_next().map_err(invalid)?.is_some() {
                budget.spend(1)?;
            }
        }
        let [_, _, kinds, _] = columns(operations)?[..] else {
            return Err(invalid("its operations are not in four columns"));
        };
        let mut kinds = AnyRleDecoder::<u8>::new(kinds);
        let mut values = Reader(values);
        while let Some(kind) = kinds.try_next().map_err(invalid)? {
            budget.spend(1)?;
            values.operation(kind, rules)?;
            summary.operations += 1;
            summary.tree_operations +=
                usize::from(matches!(kind & 0x7f, TREE_MOVE | RAW_TREE_MOVE));
        }
    }
    Ok(summary)
}

/// The name of a block's first container, if that is a root map.
fn first_root_map(containers: &[u8], keys: &[u8]) -> Option<String> {
    let rows: Vec<ContainerRow> = postcard::from_bytes(containers).ok()?;
    let &(_, is_root, container, _, key_index) = rows.first()?;
    if !is_root || container != ContainerType::Map.to_u8() {
        return None;
    }
    let mut keys = Reader(keys);
    let name = std::iter::from_fn(|| keys.bytes().ok()).nth(key_index.try_into().ok()?)?;
    String::from_utf8(name.to_vec()).ok()
}

struct Budget(usize);

impl Budget {
    fn spend(&mut self, items: usize) -> Result<()> {
        let too_many = || {
            invalid(format_args!(
                "it claims more than {MAX_ITEMS_PER_BYTE} items for each of its bytes"
            ))
        };
        self.0.checked_sub(items).map(|left| self.0 = left).ok_or_else(too_many)
    }
}

fn columns(table: &[u8]) -> Result<Vec<&[u8]>> {
    match table {
        [] => Ok(Vec::new()),
        // The number of the table's fields.
        [1, rows @ ..] => postcard::from_bytes(rows).map_err(invalid),
        _ => Err(invalid("a table has fields that are not known")),
    }
}

fn screen_header(header: &[u8], changes: usize) -> Result<()> {
    let mut reader = Reader(header);
    let authors = reader.number()?;
    reader.take(authors.saturating_mul(8))?;
    // The length of each change but the last.
    reader.numbers(changes.saturating_sub(1))?;
    let (_, rest) = BoolRleDecoder::new(reader.0).take_n_finalize(changes).map_err(invalid)?;
    let (counts, _) =
        AnyRleDecoder::<usize>::new(rest).take_n_finalize(changes).map_err(invalid)?;
    // Each takes a bit at least.
    match counts.into_iter().fold(0, usize::saturating_add) / 8 <= header.len() {
        true => Ok(()),
        false => Err(invalid("it claims more dependencies than it has")),
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| invalid("it is cut short"))
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    fn number(&mut self) -> Result<usize> {
        let (number, rest) = postcard::take_from_bytes(self.0).map_err(invalid)?;
        self.0 = rest;
        Ok(number)
    }

    /// Steps over so many, signed or not.
    fn numbers(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            while self.byte()? & 0x80 != 0 {}
        }
        Ok(())
    }

    fn bytes(&mut self) -> Result<&'a [u8]> {
        self.number().and_then(|len| self.take(len))
    }

    /// Steps over what an operation of this kind has among the values.
    fn operation(&mut self, kind: u8, rules: Rules) -> Result<()> {
        match kind & 0x7f {
            // Null, true, false and the two deletions.
            0..=2 | 8 | 9 => Ok(()),
            // An integer, a container and a counter's step.
            3 | 7 | 10 => self.numbers(1),
            4 => self.take(8).map(drop),
            11 => self.value(rules),
            // A mark.
            12 => self.byte().and_then(|_| self.numbers(2)).and_then(|()| self.value(rules)),
            // A tree's move in its two forms, each with a parent unless a flag says that it has none.
            TREE_MOVE => {
                let has_parent = self.numbers(1).and_then(|()| self.byte())? == 0;
                self.numbers(1 + usize::from(has_parent))
            }
            RAW_TREE_MOVE => {
                let has_parent = self.numbers(3).and_then(|()| self.byte())? == 0;
                self.numbers(2 * usize::from(has_parent))
            }
            // A movable list's move, and its set.
            14 => self.numbers(3),
            15 => self.numbers(2).and_then(|()| self.value(rules)),
            // Text, bytes, and any kind from a later version.
            _ => self.bytes().map(drop),
        }
    }

    fn value(&mut self, rules @ Rules { max_nesting, .. }: Rules) -> Result<()> {
        // How many members the innermost list or map has left and whether they have keys, and the
        // same for those around it.
        let (mut left, mut keyed) = (1_usize, false);
        let mut outer = Vec::new();
        loop {
            if left == 0 {
                let Some(around) = outer.pop() else { return Ok(()) };
                (left, keyed) = around;
                continue;
            }
            left -= 1;
            self.numbers(keyed.into())?;
            match self.byte()? {
                0..=2 => {}
                3 => self.numbers(1)?,
                4 => drop(self.take(8)?),
                5 | 6 => drop(self.bytes()?),
                // A list's insertion is a list itself, which is one level more.
                7 | 8 if outer.len() > max_nesting => {
                    let cause = format!(
                        "the update has a value nested more than {max_nesting} levels deep"
                    );
                    return Err(Error::new(ErrorKind::TooDeep, cause));
                }
                kind @ (7 | 8) => {
                    outer.push((left, keyed));
                    (left, keyed) = (self.number()?, kind == 8);
                }
                9 => rules.check_type(self.byte()?)?,
                other => return Err(invalid(format_args!("{other} is not a type of value"))),
            }
        }
    }
}
