//! Carrying out an edit's operations in one transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use pleach::__binding::{Container, ContainerId, Data, Kind, Seed, Sink, VERSIONS_ROOT, Writer};
use pleach::{Error, ErrorKind, Result};
use yrs::branch::{Branch, BranchPtr};
use yrs::types::Attrs;
use yrs::updates::decoder::Decode;
use yrs::{
    Array, ArrayPrelim, ArrayRef, In, Map, MapPrelim, MapRef, Out, ReadTxn, Text, TextPrelim,
    TextRef, TransactionMut, Update, WriteTxn,
};

use crate::error::unsupported;
use crate::exact_value::{self, has_largest_integer, has_undefined};
use crate::item_ids::{ItemId, item_after, item_at, last_item};
use crate::observe::Observer;
use crate::roots::{self, Scope};
use crate::update::value::is_altered_by_yrs;
use crate::values::{branch_id, container_id, decode_any, find, to_any, to_attributes};
use crate::{canonical, text_length};

pub(crate) struct Transaction<'a, 'doc> {
    pub txn: TransactionMut<'doc>,
    pub observer: &'a Arc<Observer>,
    /// Peers' updates that were pending when a canonical one was applied. They may be waiting for
    /// just that one, and must not come in as part of this transaction, whose events are ignored.
    pub deferred: Vec<Update>,
}

impl Transaction<'_, '_> {
    fn open<C: From<BranchPtr>>(&self, container: &ContainerId) -> Result<C> {
        find(&self.txn, branch_id(container).as_ref()).map(C::from)
    }

    /// Opens a text that has at least `end` units.
    fn open_text(&self, text: &ContainerId, end: usize) -> Result<TextRef> {
        let branch: BranchPtr = self.open(text)?;
        if end > branch.content_len() as usize {
            text_length::recount(&self.txn, branch);
        }
        check_range(&branch, end, 0)?;
        Ok(TextRef::from(branch))
    }

    fn apply_canonical(&mut self, update: &[u8]) -> Result<()> {
        if self.txn.has_missing_updates() {
            self.deferred.extend(self.txn.prune_pending());
        }
        let update = Update::decode_v1(update)
            .map_err(|error| Error::new(ErrorKind::InvalidBytes, error))?;
        self.txn.apply_update(update).map_err(|error| Error::new(ErrorKind::InvalidBytes, error))
    }

    /// The bytes to write for `new` in the place of `old`, if yrs's own encoding would lose
    /// something.
    fn exact_encoding(
        &self,
        new: &Data,
        old: impl FnOnce() -> Option<Out>,
        old_item: impl FnOnce() -> Option<ItemId>,
    ) -> Option<Vec<u8>> {
        let has_members = matches!(new, Data::Object(_) | Data::Array(_));
        let old = if has_members { self.old_encoding(old(), old_item) } else { None };
        let is_needed = old.is_some() || has_largest_integer(new);
        is_needed.then(|| exact_value::encode(new, old.as_deref()))
    }

    /// The bytes of a plain value, if they say more than a store reads.
    fn old_encoding(
        &self,
        value: Option<Out>,
        item: impl FnOnce() -> Option<ItemId>,
    ) -> Option<Vec<u8>> {
        let Out::Any(value) = value? else { return None };
        if let Some(original) = self.observer.originals.plain_value(&self.txn, item) {
            return Some(original);
        }
        if !has_undefined(&value) {
            return None;
        }
        let mut encoded = Vec::new();
        value.encode(&mut encoded);
        Some(encoded)
    }

    /// Makes updates carry `encoded` for the plain value that was just written at `item`.
    fn keep_encoding(&mut self, item: Option<ItemId>, encoded: Vec<u8>) {
        if let Some(item) = item
            && is_altered_by_yrs(&encoded)
        {
            self.observer.originals.keep_plain_value(&mut self.txn, item, encoded);
            self.observer.wrote_original.store(true, Ordering::SeqCst);
        }
    }
}

fn empty_container(kind: Kind) -> Result<In> {
    match kind {
        Kind::Map => Ok(MapPrelim::default().into()),
        Kind::List => Ok(ArrayPrelim::default().into()),
        Kind::Text => Ok(TextPrelim::default().into()),
        Kind::MovableList | Kind::Counter | Kind::Other => Err(unsupported(kind)),
    }
}

fn id_of(out: &Out, kind: Kind) -> Result<ContainerId> {
    out.try_branch().map(|branch| container_id(branch, kind)).ok_or_else(|| unsupported(kind))
}

/// Checks that `branch` has `len` items from `start` on, and returns `start` as yrs counts it.
///
/// yrs 0.28.2 panics on an index out of range, which only a fault in the store's tree could give.
fn check_range(branch: &Branch, start: usize, len: usize) -> Result<u32> {
    if start + len > branch.content_len() as usize {
        let cause = "the store and the document disagree about a length";
        return Err(Error::new(ErrorKind::OutOfRange, cause));
    }
    Ok(start as u32)
}

impl Sink for Transaction<'_, '_> {
    fn set_value(&mut self, map: &ContainerId, key: &str, value: &Data) -> Result<()> {
        let map: MapRef = self.open(map)?;
        let old = || map.get(&self.txn, key);
        let old_item = || last_item(&self.txn, &map, key);
        let Some(encoded) = self.exact_encoding(value, old, old_item) else {
            map.insert(&mut self.txn, key, to_any(value));
            return Ok(());
        };
        map.insert(&mut self.txn, key, decode_any(&encoded)?);
        self.keep_encoding(last_item(&self.txn, &map, key), encoded);
        Ok(())
    }

    fn set_container(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        if *map == ContainerId::Document {
            self.observer.subscribe_to_root(&mut self.txn, key.into(), kind);
            return Ok(ContainerId::Named(key.into(), kind));
        }
        let map: MapRef = self.open(map)?;
        let inserted = map.insert(&mut self.txn, key, empty_container(kind)?);
        id_of(&inserted, kind)
    }

    fn insert_values(&mut self, list: &ContainerId, index: usize, values: &[&Data]) -> Result<()> {
        let list: ArrayRef = self.open(list)?;
        let index = check_range(list.as_ref(), index, 0)?;
        list.insert_range(&mut self.txn, index, values.iter().copied().map(to_any));
        for (position, value) in (index..).zip(values) {
            if has_largest_integer(value) {
                self.keep_encoding(
                    item_at(&self.txn, &list, position),
                    exact_value::encode(value, None),
                );
            }
        }
        Ok(())
    }

    fn insert_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        let list: ArrayRef = self.open(list)?;
        let index = check_range(list.as_ref(), index, 0)?;
        let inserted = list.insert(&mut self.txn, index, empty_container(kind)?);
        id_of(&inserted, kind)
    }

    fn insert_text(
        &mut self,
        text: &ContainerId,
        at: usize,
        inserted: &pleach::Text,
    ) -> Result<()> {
        let text = self.open_text(text, at)?;
        let mut at = at as u32;
        for span in inserted.spans() {
            let before = text.len(&self.txn);
            let attributes = to_attributes(span.marks());
            if let Some(value) = span.embedded() {
                text.insert_embed_with_attributes(&mut self.txn, at, to_any(value), attributes);
            } else {
                text.insert_with_attributes(&mut self.txn, at, span.text(), attributes);
            }
            at += text.len(&self.txn) - before;
        }
        Ok(())
    }

    fn add(&mut self, _: &ContainerId, _: f64) -> Result<()> {
        Err(unsupported(Kind::Counter))
    }

    fn fills_backwards(&self) -> bool {
        true
    }
}

impl Writer for Transaction<'_, '_> {
    fn read(&mut self) -> Result<Container> {
        self.observer.subscribe(&mut self.txn)?;
        let content = roots::read_scope(&self.observer.scope, &self.txn)?;
        self.observer.inbox.forget_changes();
        Ok(content)
    }

    fn begin(&mut self, new_roots: &[&str]) -> Result<()> {
        if new_roots.contains(&VERSIONS_ROOT) {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("the root `{VERSIONS_ROOT}` is reserved"),
            ));
        }
        if let Scope::Nested(id) = &self.observer.scope {
            find(&self.txn, Some(id))?;
        }
        Ok(())
    }

    fn delete(&mut self, map: &ContainerId, key: &str) -> Result<()> {
        self.open::<MapRef>(map)?.remove(&mut self.txn, key);
        Ok(())
    }

    fn remove(&mut self, list: &ContainerId, index: usize, len: usize) -> Result<()> {
        let list: ArrayRef = self.open(list)?;
        let index = check_range(list.as_ref(), index, len)?;
        list.remove_range(&mut self.txn, index, len as u32);
        Ok(())
    }

    fn move_item(&mut self, _: &ContainerId, _: usize, _: usize) -> Result<()> {
        Err(unsupported(Kind::MovableList))
    }

    fn replace_value(&mut self, list: &ContainerId, index: usize, value: &Data) -> Result<()> {
        let array: ArrayRef = self.open(list)?;
        let position = check_range(array.as_ref(), index, 1)?;
        let old = || array.get(&self.txn, position);
        let encoded = self.exact_encoding(value, old, || item_at(&self.txn, &array, position));
        let value = match &encoded {
            Some(encoded) => decode_any(encoded)?,
            None => to_any(value),
        };
        self.remove(list, index, 1)?;
        array.insert_range(&mut self.txn, position, [value]);
        if let Some(encoded) = encoded {
            self.keep_encoding(item_at(&self.txn, &array, position), encoded);
        }
        Ok(())
    }

    fn replace_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        self.remove(list, index, 1)?;
        self.insert_container(list, index, kind)
    }

    fn delete_text(&mut self, text: &ContainerId, at: usize, len: usize) -> Result<()> {
        self.open_text(text, at + len)?.remove_range(&mut self.txn, at as u32, len as u32);
        Ok(())
    }

    fn mark(
        &mut self,
        text: &ContainerId,
        at: usize,
        len: usize,
        name: &str,
        value: &Data,
    ) -> Result<()> {
        let attributes = Attrs::from([(name.into(), to_any(value))]);
        self.open_text(text, at + len)?.format(&mut self.txn, at as u32, len as u32, attributes);
        Ok(())
    }

    fn ensure(&mut self, parent: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        let map: MapRef = self.open(parent)?;
        let left = last_item(&self.txn, &map, key);
        let (id, update) = canonical::container(parent, key, left, kind)?;
        self.apply_canonical(&update)?;
        // yrs 0.28.2 joins a run of overwritten values and names only its first. The new container
        // can then land inside the run, where it does not show, and an ordinary one must take its
        // place.
        match map.get(&self.txn, key).and_then(|out| id_of(&out, kind).ok()) {
            Some(found) if found == id => Ok(id),
            _ => self.set_container(parent, key, kind),
        }
    }

    fn ensure_item(
        &mut self,
        parent: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<Option<ContainerId>> {
        let list: ArrayRef = self.open(parent)?;
        let index = check_range(list.as_ref(), index, 1)?;
        let Some(plain) = item_at(&self.txn, &list, index) else { return Ok(None) };
        let next = item_after(&self.txn, &list, index);
        let (id, update) = canonical::array_item(plain, next, kind)?;
        let len = list.len(&self.txn);
        self.apply_canonical(&update)?;
        // The document has that item already, if a peer sent it without deleting the plain one.
        if list.len(&self.txn) == len {
            return Ok(None);
        }
        list.remove(&mut self.txn, index);
        Ok(Some(id))
    }

    fn write_seed(&mut self, seed: &mut Seed<'_>) -> Result<bool> {
        self.apply_canonical(&canonical::seed(seed)?)?;
        Ok(true)
    }
}
