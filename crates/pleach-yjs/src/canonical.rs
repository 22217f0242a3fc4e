//! Updates that every peer writes with the same bytes, under an author id that hashes their
//! content.
//!
//! They are encoded here and not by a scratch document, because one author id with two contents
//! corrupts a document: the bytes must not depend on a hash map's order or on the version of yrs.

use std::collections::HashMap;

use pleach::__binding::{ContainerId, Data, Kind, Seed, Sink};
use pleach::{Error, ErrorKind, Marks, Result, Text};
use yrs::block::{
    BLOCK_ITEM_ANY_REF_NUMBER as ANY, BLOCK_ITEM_EMBED_REF_NUMBER as EMBED,
    BLOCK_ITEM_FORMAT_REF_NUMBER as FORMAT, BLOCK_ITEM_STRING_REF_NUMBER as STRING,
    BLOCK_ITEM_TYPE_REF_NUMBER as TYPE, HAS_ORIGIN, HAS_PARENT_SUB, HAS_RIGHT_ORIGIN,
};
use yrs::encoding::write::Write;
use yrs::types::{TYPE_REFS_ARRAY, TYPE_REFS_MAP, TYPE_REFS_TEXT};

use crate::error::unsupported;
use crate::item_ids::ItemId;
use crate::update::value::{ARRAY, OBJECT};
use crate::values::to_any;

/// The one item that makes an empty container under `key`, after the item `left`.
pub(crate) fn container(
    map: &ContainerId,
    key: &str,
    left: Option<ItemId>,
    kind: Kind,
) -> Result<(ContainerId, Vec<u8>)> {
    let mut identity = Items::new(0);
    identity.parent(map)?;
    identity.bytes.write_string(key);
    if let Some(left) = left {
        identity.id(left);
    }
    identity.bytes.write_u8(type_ref(kind)?);

    let mut items = Items::new(author_for(&identity.bytes));
    items.header(TYPE, map, Some(key), left)?;
    let id = items.new_container(kind)?;
    Ok((id, items.finish()))
}

/// The one item that makes an empty container in an array, between the plain item that it replaces
/// and whatever comes right after that.
pub(crate) fn array_item(
    plain: ItemId,
    right: Option<ItemId>,
    kind: Kind,
) -> Result<(ContainerId, Vec<u8>)> {
    let write = |items: &mut Items| {
        items.count += 1;
        let mut info = TYPE | HAS_ORIGIN;
        if right.is_some() {
            info |= HAS_RIGHT_ORIGIN;
        }
        items.bytes.write_u8(info);
        items.id(plain);
        if let Some(right) = right {
            items.id(right);
        }
        items.new_container(kind)
    };
    // The author is a hash of the item's own bytes. Those never start with 0 or 1, as the bytes
    // that `container` hashes do, so the two functions cannot hash the same input.
    let mut identity = Items::new(0);
    write(&mut identity)?;
    let mut items = Items::new(author_for(&identity.bytes));
    let id = write(&mut items)?;
    Ok((id, items.finish()))
}

/// Hashes `identity` into the 53 bits that an author id has.
fn author_for(identity: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(identity) >> 11
}

pub(crate) fn seed(seed: &mut Seed<'_>) -> Result<Vec<u8>> {
    let mut items = Items::new(seed.author);
    (seed.fill)(&mut items, seed.container)?;
    Ok(items.finish())
}

/// One author's items, from clock zero, in the update format of version 1.
struct Items {
    author: u64,
    clock: u32,
    count: u32,
    bytes: Vec<u8>,
    /// The last clock in each list and text.
    last_clocks: HashMap<ContainerId, u32>,
}

impl Items {
    fn new(author: u64) -> Self {
        Self { author, clock: 0, count: 0, bytes: Vec::new(), last_clocks: HashMap::new() }
    }

    fn finish(self) -> Vec<u8> {
        let mut update = Vec::with_capacity(self.bytes.len() + 16);
        update.write_var(1_u32);
        update.write_var(self.count);
        update.write_var(self.author);
        update.write_var(0_u32);
        update.extend(self.bytes);
        // The update ends with its deletions, of which there are none.
        update.write_var(0_u32);
        update
    }

    fn id(&mut self, (author, clock): ItemId) {
        self.bytes.write_var(author);
        self.bytes.write_var(clock);
    }

    fn parent(&mut self, parent: &ContainerId) -> Result<()> {
        self.bytes.write_u8(matches!(parent, ContainerId::Named(..)).into());
        match parent {
            ContainerId::Named(name, _) => self.bytes.write_string(name),
            ContainerId::Made { author, clock, .. } => self.id((*author, *clock)),
            ContainerId::Document => {
                return Err(Error::new(ErrorKind::Unsupported, "a document holds only roots"));
            }
        }
        Ok(())
    }

    fn header(
        &mut self,
        content: u8,
        parent: &ContainerId,
        key: Option<&str>,
        left: Option<ItemId>,
    ) -> Result<()> {
        self.count += 1;
        let mut info = content;
        if left.is_some() {
            info |= HAS_ORIGIN;
        }
        if key.is_some() {
            info |= HAS_PARENT_SUB;
        }
        self.bytes.write_u8(info);
        match left {
            Some(left) => self.id(left),
            None => {
                self.parent(parent)?;
                if let Some(key) = key {
                    self.bytes.write_string(key);
                }
            }
        }
        Ok(())
    }

    /// Starts an item of `len` clocks at the end of a list or text.
    fn append(&mut self, content: u8, sequence: &ContainerId, len: usize) -> Result<()> {
        let left = self.last_clocks.insert(sequence.clone(), self.clock + len as u32 - 1);
        self.header(content, sequence, None, left.map(|clock| (self.author, clock)))
    }

    fn new_container(&mut self, kind: Kind) -> Result<ContainerId> {
        self.bytes.write_u8(type_ref(kind)?);
        self.clock += 1;
        Ok(ContainerId::Made { author: self.author, clock: self.clock - 1, kind })
    }

    fn values(&mut self, values: &[&Data]) {
        self.bytes.write_var(values.len());
        for value in values {
            self.any(value);
        }
        self.clock += values.len() as u32;
    }

    fn any(&mut self, data: &Data) {
        match data {
            Data::Object(members) => {
                self.bytes.write_u8(OBJECT);
                self.bytes.write_var(members.len());
                for (key, value) in members.sorted() {
                    self.bytes.write_string(key);
                    self.any(value);
                }
            }
            Data::Array(items) => {
                self.bytes.write_u8(ARRAY);
                self.bytes.write_var(items.len());
                for item in items.iter() {
                    self.any(item);
                }
            }
            Data::Float(number) => to_any(&Data::number(*number)).encode(&mut self.bytes),
            scalar => to_any(scalar).encode(&mut self.bytes),
        }
    }

    fn json(&mut self, data: &Data) {
        self.bytes.write_string(&data.to_sorted_json());
        self.clock += 1;
    }

    fn change_marks(&mut self, text: &ContainerId, from: &Marks, to: &Marks) -> Result<()> {
        for (name, value) in from.changes_to(to).entries() {
            self.append(FORMAT, text, 1)?;
            self.bytes.write_string(name);
            self.json(value);
        }
        Ok(())
    }
}

impl Sink for Items {
    fn set_value(&mut self, map: &ContainerId, key: &str, value: &Data) -> Result<()> {
        self.header(ANY, map, Some(key), None)?;
        self.values(&[value]);
        Ok(())
    }

    fn set_container(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        self.header(TYPE, map, Some(key), None)?;
        self.new_container(kind)
    }

    fn insert_values(&mut self, list: &ContainerId, _: usize, values: &[&Data]) -> Result<()> {
        self.append(ANY, list, values.len())?;
        self.values(values);
        Ok(())
    }

    fn insert_container(
        &mut self,
        list: &ContainerId,
        _: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        self.append(TYPE, list, 1)?;
        self.new_container(kind)
    }

    fn insert_text(&mut self, text: &ContainerId, _: usize, inserted: &Text) -> Result<()> {
        let mut marks = Marks::new();
        for span in inserted.spans() {
            self.change_marks(text, &marks, span.marks())?;
            marks = span.marks().clone();
            if let Some(embedded) = span.embedded() {
                self.append(EMBED, text, 1)?;
                self.json(embedded);
            } else {
                let len = span.text().encode_utf16().count();
                self.append(STRING, text, len)?;
                self.bytes.write_string(span.text());
                self.clock += len as u32;
            }
        }
        self.change_marks(text, &marks, &Marks::new())
    }

    fn add(&mut self, _: &ContainerId, _: f64) -> Result<()> {
        Err(unsupported(Kind::Counter))
    }
}

fn type_ref(kind: Kind) -> Result<u8> {
    match kind {
        Kind::Map => Ok(TYPE_REFS_MAP),
        Kind::List => Ok(TYPE_REFS_ARRAY),
        Kind::Text => Ok(TYPE_REFS_TEXT),
        Kind::MovableList | Kind::Counter | Kind::Other => Err(unsupported(kind)),
    }
}
