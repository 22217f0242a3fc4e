//! Validating an update before Loro decodes it.
//!
//! Loro 1.17.1 reserves memory for whatever count an update claims, and copies and drops values by
//! recursion. Either can abort the process, and an abort cannot be caught as a panic can.

use loro::{ContainerType, VersionVector};
use pleach::Result;
use serde_columnar::{AnyRleDecoder, BoolRleDecoder};

use crate::blob::Body;
use crate::block_reader::{Reader, is_tree_operation};
use crate::error::{invalid, unreadable_update};

/// Values this deep are hidden by the store, but safe for Loro. Deeper ones are refused.
pub const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;
/// A run of a few bytes can stand for any number of items. Real documents stay well under this.
const MAX_ITEMS_PER_BYTE: usize = 64;
const ITEMS_ALWAYS_ALLOWED: usize = 100_000;

/// The sections of a block of changes that are validated.
struct Block<'a> {
    changes: usize,
    header: &'a [u8],
    containers: &'a [u8],
    keys: &'a [u8],
    positions: &'a [u8],
    operations: &'a [u8],
    deletions: &'a [u8],
    values: &'a [u8],
}

impl<'a> Block<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self> {
        // A block starts with four numbers that give its counters and its Lamport times.
        let (_, changes, sections): ([u32; 4], u32, [&[u8]; 8]) =
            postcard::from_bytes(bytes).map_err(unreadable_update)?;
        let [header, _, containers, keys, positions, operations, deletions, values] = sections;
        let changes = changes as usize;
        Ok(Self { changes, header, containers, keys, positions, operations, deletions, values })
    }
}

/// What an update may have.
#[derive(Clone, Copy)]
pub struct Rules {
    /// How many levels deep a value may nest.
    pub max_nesting: usize,
    /// Loro 1.17.1 keeps a container of a type from a later version, but can write it into
    /// snapshots that it cannot read.
    pub allows_unknown_types: bool,
}

impl Default for Rules {
    fn default() -> Self {
        Self { max_nesting: MAX_NESTING, allows_unknown_types: true }
    }
}

impl Rules {
    pub(crate) fn check_type(self, container: u8) -> Result<()> {
        let is_unknown = ContainerType::try_from_u8(container)
            .is_ok_and(|own| matches!(own, ContainerType::Unknown(_)));
        if is_unknown && !self.allows_unknown_types {
            return Err(invalid("it has a container of an unknown type"));
        }
        Ok(())
    }
}

/// A row of a block's table of containers. It gives its number of fields, whether the container is
/// a root, its type, and two numbers that name it.
type ContainerRow = (u8, bool, u8, usize, i32);

/// What an update or a snapshot has, as far as that decides how to import it.
#[derive(Default)]
pub struct Summary {
    /// How many operations it has. An insertion of text counts as one, unless this is a snapshot.
    pub operations: usize,
    /// How many of them create, move or delete a node of a tree. A snapshot's are not all counted.
    pub tree_operations: usize,
    /// Whether it is a snapshot rather than an update.
    pub is_snapshot: bool,
    /// The name of a root map that it edits, if it has many blocks of changes.
    pub(crate) root_map: Option<String>,
}

/// [`Summary::root_map`] is looked for only in an update with at least this many blocks.
const MANY_BLOCKS: usize = 100;

pub(crate) fn count_operations(version: &VersionVector) -> usize {
    version.values().map(|count| count.unsigned_abs() as usize).fold(0, usize::saturating_add)
}

/// Checks the counts and the nesting of values in an update, or in a snapshot's history. Anything
/// else is left to Loro.
pub fn validate(blob: &[u8], rules: Rules) -> Result<Summary> {
    match Body::parse(blob)? {
        Body::Update(blocks) => validate_blocks(blocks, rules),
        Body::Snapshot(snapshot) => {
            let history = validate_blocks(&snapshot.blocks()?, rules)?;
            let operations = history.operations.max(count_operations(&snapshot.version()?));
            Ok(Summary { operations, is_snapshot: true, root_map: None, ..history })
        }
    }
}

/// Like [`validate`], for a row of a log. A snapshot there was made from updates that were
/// validated.
pub fn validate_stored(blob: &[u8], rules: Rules) -> Result<Summary> {
    match Body::parse(blob)? {
        Body::Update(blocks) => validate_blocks(blocks, rules),
        Body::Snapshot(snapshot) => {
            let operations = count_operations(&snapshot.version()?);
            Ok(Summary { operations, is_snapshot: true, ..Summary::default() })
        }
    }
}

fn validate_blocks(blocks: &[u8], rules: Rules) -> Result<Summary> {
    let mut budget = ItemBudget::for_bytes(blocks.len());
    let mut blocks = Reader::new(blocks);
    let mut summary = Summary::default();
    let mut blocks_read = 0;
    while !blocks.rest().is_empty() {
        let block = Block::parse(blocks.bytes()?)?;
        validate_header(block.header, block.changes)?;
        blocks_read += 1;
        if blocks_read == MANY_BLOCKS {
            summary.root_map = first_root_map(block.containers, block.keys);
        }
        validate_containers(block.containers, rules)?;
        validate_positions(block.positions, &mut budget)?;
        validate_deletions(block.deletions, &mut budget)?;
        validate_operations(&block, rules, &mut budget, &mut summary)?;
    }
    Ok(summary)
}

fn validate_containers(table: &[u8], rules: Rules) -> Result<()> {
    if rules.allows_unknown_types {
        return Ok(());
    }
    let rows: Vec<ContainerRow> = postcard::from_bytes(table).map_err(unreadable_update)?;
    for (_, _, container_type, ..) in rows {
        rules.check_type(container_type)?;
    }
    Ok(())
}

fn validate_positions(table: &[u8], budget: &mut ItemBudget) -> Result<()> {
    // The first column says how many bytes each position shares with the one before it.
    if let Some(column) = columns(table)?.first() {
        let mut shared = AnyRleDecoder::<usize>::new(column);
        while let Some(len) = shared.try_next().map_err(unreadable_update)? {
            budget.spend(1 + len / 64)?;
        }
    }
    Ok(())
}

fn validate_deletions(table: &[u8], budget: &mut ItemBudget) -> Result<()> {
    for column in columns(table)? {
        let mut deltas = AnyRleDecoder::<i128>::new(column);
        while deltas.try_next().map_err(unreadable_update)?.is_some() {
            budget.spend(1)?;
        }
    }
    Ok(())
}

/// Also adds the block's operations to `summary`.
fn validate_operations(
    block: &Block<'_>,
    rules: Rules,
    budget: &mut ItemBudget,
    summary: &mut Summary,
) -> Result<()> {
    let [_, _, kinds, _] = columns(block.operations)?[..] else {
        return Err(invalid("its operations are not in four columns"));
    };
    let mut kinds = AnyRleDecoder::<u8>::new(kinds);
    let mut values = Reader::new(block.values);
    while let Some(kind) = kinds.try_next().map_err(unreadable_update)? {
        budget.spend(1)?;
        values.skip_operation(kind, rules)?;
        summary.operations += 1;
        summary.tree_operations += usize::from(is_tree_operation(kind));
    }
    Ok(())
}

/// The name of a block's first container, if that is a root map.
fn first_root_map(containers: &[u8], keys: &[u8]) -> Option<String> {
    let rows: Vec<ContainerRow> = postcard::from_bytes(containers).ok()?;
    let &(_, is_root, container, _, key_index) = rows.first()?;
    if !is_root || container != ContainerType::Map.to_u8() {
        return None;
    }
    let mut keys = Reader::new(keys);
    for _ in 0..usize::try_from(key_index).ok()? {
        keys.bytes().ok()?;
    }
    let name = keys.bytes().ok()?;
    String::from_utf8(name.to_vec()).ok()
}

/// How many more items an update may claim.
struct ItemBudget(usize);

impl ItemBudget {
    fn for_bytes(len: usize) -> Self {
        Self(ITEMS_ALWAYS_ALLOWED.saturating_add(MAX_ITEMS_PER_BYTE.saturating_mul(len)))
    }

    fn spend(&mut self, items: usize) -> Result<()> {
        if items > self.0 {
            return Err(invalid(format_args!(
                "it claims more than {MAX_ITEMS_PER_BYTE} items for each of its bytes"
            )));
        }
        self.0 -= items;
        Ok(())
    }
}

fn columns(table: &[u8]) -> Result<Vec<&[u8]>> {
    match table {
        [] => Ok(Vec::new()),
        // A table starts with the number of its fields.
        [1, rows @ ..] => postcard::from_bytes(rows).map_err(unreadable_update),
        _ => Err(invalid("a table has fields that are not known")),
    }
}

fn validate_header(header: &[u8], changes: usize) -> Result<()> {
    let mut reader = Reader::new(header);
    let authors = reader.number()?;
    reader.take(authors.saturating_mul(8))?;
    // The header then has the length of each change but the last.
    reader.skip_numbers(changes.saturating_sub(1))?;
    let (_, rest) =
        BoolRleDecoder::new(reader.rest()).take_n_finalize(changes).map_err(unreadable_update)?;
    let (counts, _) =
        AnyRleDecoder::<usize>::new(rest).take_n_finalize(changes).map_err(unreadable_update)?;
    let dependencies = counts.into_iter().fold(0, usize::saturating_add);
    // Each dependency takes at least one bit of the header.
    if dependencies / 8 > header.len() {
        return Err(invalid("it claims more dependencies than it has"));
    }
    Ok(())
}
