//! The bytes in which values arrived, for those that yrs 0.28.2 would write differently.
//!
//! yrs turns `5n` into `5`, shuffles an object's members, and forgets a subdocument's `meta`. It
//! also holds placeholders for what it cannot read. So the original bytes are kept beside the
//! document, and put back into every update that is exported from it.
//!
//! See <https://github.com/y-crdt/y-crdt/pull/649> for the numbers, and
//! <https://github.com/y-crdt/y-crdt/issues/505> for the order of members.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use pleach::Result;
use yrs::types::TYPE_REFS_XML_HOOK;
use yrs::{ClientID, ID, ReadTxn, TransactionMut};

use crate::item_ids::ItemId;
use crate::update::value::is_altered_by_yrs;
use crate::update::{Block, ContentKind, Reader, UpdateWriter, validate};

/// The key of the callback through which a document owns its table.
const OWNER_KEY: &str = "pleach-originals";
/// About what an entry takes in the table, besides its content.
const ENTRY_BYTES: usize = 64;
/// Looking for deleted items walks the document, so it waits until this much could be freed.
const MIN_BYTES_TO_SWEEP: usize = 256 << 10;

/// Each document's table, by the address of the document's store. A `Doc` has no room for data of
/// ours, and whoever imports into it or exports from it must share one table.
static TABLES: Mutex<BTreeMap<usize, Weak<SharedTable>>> = Mutex::new(BTreeMap::new());

/// One item's content, as it arrived.
pub(crate) struct Original {
    kind: ContentKind,
    content: Box<[u8]>,
}

/// A handle to one document's originals. Its owner must keep that document alive, since the table
/// is found by the document's address.
#[derive(Default)]
pub(crate) struct Originals(OnceLock<Arc<SharedTable>>);

struct SharedTable {
    address: usize,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    items: BTreeMap<ItemId, Original>,
    bytes: usize,
    bytes_after_sweep: usize,
    is_owned_by_document: bool,
}

/// Adds to `found` each item of `block` that yrs may not write again as it is.
pub(crate) fn find_originals(block: &Block<'_>, found: &mut Vec<(ItemId, Original)>) -> Result<()> {
    for (clock, content) in block.clocks.clone().zip(block.items()) {
        let is_altered = match block.kind {
            ContentKind::Collected
            | ContentKind::Deleted
            | ContentKind::Binary
            | ContentKind::Text => false,
            ContentKind::JsonValues | ContentKind::Embed | ContentKind::Subdocument => true,
            ContentKind::Values => is_altered_by_yrs(content),
            ContentKind::Container => block.container_type() == Some(TYPE_REFS_XML_HOOK),
            ContentKind::Mark => !is_flag(content)?,
        };
        if is_altered {
            let original = Original { kind: block.kind, content: content.into() };
            found.push(((block.author, clock), original));
        }
    }
    Ok(())
}

/// Most marks only turn a style on or off, and yrs writes those as they are.
fn is_flag(mark: &[u8]) -> Result<bool> {
    let mut reader = Reader::new(mark);
    let _name = reader.bytes()?;
    Ok(matches!(reader.bytes()?, b"true" | b"false" | b"null" | b"{}"))
}

impl Originals {
    fn shared(&self, txn: &impl ReadTxn) -> &Arc<SharedTable> {
        self.0.get_or_init(|| {
            let address = std::ptr::from_ref(txn.store()).addr();
            let mut tables = TABLES.lock();
            if let Some(shared) = tables.get(&address).and_then(Weak::upgrade) {
                return shared;
            }
            let shared = Arc::new(SharedTable { address, table: Mutex::default() });
            tables.insert(address, Arc::downgrade(&shared));
            shared
        })
    }

    /// Keeps what was `found` in an update that `txn` has just applied.
    pub fn keep(&self, txn: &mut TransactionMut<'_>, found: Vec<(ItemId, Original)>) {
        if found.is_empty() {
            return;
        }
        let shared = self.shared(txn);
        let mut table = shared.table.lock();
        if !table.is_owned_by_document {
            // The table must outlive the store or the loader that filled it.
            let owned = shared.clone();
            txn.observe_destroy(OWNER_KEY, move |_, _| _ = &owned);
            table.is_owned_by_document = true;
        }
        table.sweep_if_grown(txn);
        // An item that the document had before keeps the content that it had.
        let applied = txn.has_missing_updates().then(|| txn.state_vector());
        for ((author, clock), original) in found {
            let client = ClientID::new(author);
            let is_new = txn.insert_set().contains(&ID::new(client, clock));
            let may_be_waiting = applied.as_ref().is_some_and(|known| clock >= known.get(&client));
            if is_new || may_be_waiting {
                table.insert((author, clock), original);
            }
        }
    }

    /// The bytes in which the plain value at `item` arrived, if yrs may write others.
    pub fn plain_value(
        &self,
        txn: &impl ReadTxn,
        item: impl FnOnce() -> Option<ItemId>,
    ) -> Option<Vec<u8>> {
        let table = self.shared(txn).table.lock();
        // Finding an item of an array walks it, so `item` is not called if there are no originals.
        if table.items.is_empty() {
            return None;
        }
        let original = table.items.get(&item()?)?;
        (original.kind == ContentKind::Values).then(|| original.content.to_vec())
    }

    /// Keeps the bytes that stand for the plain value which `txn` has just written at `item`.
    pub fn keep_plain_value(&self, txn: &mut TransactionMut<'_>, item: ItemId, encoded: Vec<u8>) {
        let original = Original { kind: ContentKind::Values, content: encoded.into() };
        self.keep(txn, vec![(item, original)]);
    }

    /// Puts the originals back into an update that yrs has written.
    pub fn restore(&self, txn: &impl ReadTxn, update: Vec<u8>) -> Result<Vec<u8>> {
        let table = self.shared(txn).table.lock();
        if table.items.is_empty() {
            return Ok(update);
        }
        let mut writer = UpdateWriter::default();
        let deletions = validate(&update, usize::MAX, |block| {
            table.write_restored(&block, &mut writer);
            Ok(())
        })?;
        Ok(writer.finish(deletions))
    }
}

impl Table {
    fn insert(&mut self, id: ItemId, original: Original) {
        self.items.entry(id).or_insert_with(|| {
            self.bytes += original.size();
            original
        });
    }

    /// Forgets deleted items each time that the table has doubled.
    fn sweep_if_grown(&mut self, txn: &TransactionMut<'_>) {
        let has_grown = self.bytes > MIN_BYTES_TO_SWEEP.max(2 * self.bytes_after_sweep);
        if !has_grown || txn.doc().skip_gc() {
            return;
        }
        // What this transaction deletes may still be in its own update.
        let deleted = txn.snapshot().delete_set.diff(txn.delete_set());
        self.items.retain(|(author, clock), _| {
            !deleted.contains(&ID::new(ClientID::new(*author), *clock))
        });
        self.bytes = self.items.values().map(Original::size).sum();
        self.bytes_after_sweep = self.bytes;
    }

    fn write_restored(&self, block: &Block<'_>, writer: &mut UpdateWriter) {
        let ids = block.id()..(block.author, block.clocks.end);
        let mut originals =
            self.items.range(ids).filter(|(_, original)| original.stands_for(block)).peekable();
        if originals.peek().is_none() {
            writer.push(block);
            return;
        }
        // yrs may have joined items whose originals are of two kinds. Each kind needs its own block.
        let mut run = Run { start: block.clocks.start, kind: block.kind, content: Vec::new() };
        for (clock, item) in block.clocks.clone().zip(block.items()) {
            let (kind, content) = match originals.next_if(|((_, at), _)| *at == clock) {
                Some((_, original)) => (original.kind, &*original.content),
                None => (block.kind, item),
            };
            if kind != run.kind {
                run.write(block, clock, writer);
                run = Run { start: clock, kind, content: Vec::new() };
            }
            run.content.extend(content);
        }
        run.write(block, block.clocks.end, writer);
    }
}

/// Consecutive items of one block that have the same kind of content.
struct Run {
    start: u32,
    kind: ContentKind,
    content: Vec<u8>,
}

impl Run {
    fn write(&self, block: &Block<'_>, end: u32, writer: &mut UpdateWriter) {
        if self.start < end {
            writer.push(&Block { kind: self.kind, ..block.piece(self.start..end, &self.content) });
        }
    }
}

impl Original {
    fn size(&self) -> usize {
        ENTRY_BYTES + self.content.len()
    }

    /// Whether `block` still has this content. It does not once the item has been garbage
    /// collected.
    fn stands_for(&self, block: &Block<'_>) -> bool {
        self.kind == block.kind
            || (self.kind == ContentKind::JsonValues && block.kind == ContentKind::Values)
    }
}

impl Drop for SharedTable {
    fn drop(&mut self) {
        let mut tables = TABLES.lock();
        // The entry may already be a newer table's.
        if tables.get(&self.address).is_some_and(|shared| shared.strong_count() == 0) {
            tables.remove(&self.address);
        }
    }
}
