//! Nodes, and the entries that they hold.

use std::cell::Cell;
use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use thin_vec::ThinVec;

use crate::document::{ContainerId, Kind};
use crate::schema::{Behaviour, Form, Layout, Record, Shape};
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, ItemId, Seq, Weigh};
use crate::value::text::Track;
use crate::{Error, Text};

slotmap::new_key_type! {
    /// A node of one tree.
    pub struct NodeId;
}

/// One position in a node. It stays valid as the node's other entries come and go.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub node: NodeId,
    pub slot: Slot,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Slot {
    /// Holds the root.
    Top,
    Field(usize),
    /// An entry of a map, or one of another node's `extra`.
    Key(Key),
    Item(ItemId),
}

/// What an entry holds.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub enum Value {
    Plain(Data),
    Node(NodeId),
}

/// What the model reads at a place, and what the document has there.
///
/// The default entry is vacant. A vacant list item is a tombstone, which keeps a position for
/// rollback and undo.
#[derive(Debug, Clone, Default)]
pub(crate) struct Entry {
    /// Always fits the model.
    pub value: Option<Value>,
    /// What the document has, when that is not `value`.
    pub hidden: Option<Box<Hidden>>,
    /// Whether the document has anything. If not, `value` is a default.
    pub stored: bool,
    /// `value` is kept up to date but not shown: the second of two items with one id, or an empty
    /// root of a document with no schema.
    pub masked: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Hidden {
    pub value: Value,
    pub reason: Reason,
}

#[derive(Debug, Clone)]
pub(crate) enum Reason {
    /// The entry's value is read from it, by a conversion.
    Source,
    /// It does not fit the model.
    Unfit(Error),
    /// The model has no such key.
    Unknown,
    /// It is under a field's old name, and a newer name is there too.
    Shadowed,
}

/// It is kept small, since the memory of a store is mostly these.
pub(crate) struct Node {
    /// Never an option, except on the node above the root.
    pub shape: &'static Shape,
    pub body: Body,
    /// Keys of the container that have no place in `body`, in order.
    pub extra: ThinVec<(Key, Entry)>,
    pub parent: Option<Place>,
    /// Its parent shows it.
    pub shown: bool,
    /// It is shown all the way up to the root.
    pub live: bool,
    /// A feed hangs on it.
    pub has_feeds: bool,
    /// The [`Facet::bit`](super::Facet::bit) of each tracked read so far. Only those are reported.
    pub observed: Cell<u32>,
    pub kind: Kind,
    pub container: Option<ContainerId>,
    pub snapshot: Option<Box<Cached>>,
}

pub(crate) struct Cached {
    pub data: Data,
    /// The parts of a large snapshot that are out of date.
    pub stale: Option<Box<FxHashSet<Slot>>>,
}

pub(crate) enum Body {
    Top(Box<Entry>),
    /// `tags` says which of the layout's tags the document has.
    Record {
        record: &'static Record,
        variant: u16,
        fields: Box<[Entry]>,
        tags: [bool; 2],
    },
    Map {
        entries: BTreeMap<Key, Entry>,
        shown: u32,
    },
    List(Box<Seq<Entry>>),
    Text {
        text: Text,
        track: Option<Box<Track>>,
    },
    Counter(f64),
    Opaque,
}

pub(crate) static VACANT: Entry = Entry { value: None, hidden: None, stored: false, masked: false };

impl NodeId {
    pub(crate) fn at(self, slot: Slot) -> Place {
        Place { node: self, slot }
    }

    pub(crate) fn key(self, key: &str) -> Place {
        self.at(Slot::Key(key.into()))
    }
}

impl Slot {
    pub fn key(&self) -> Option<&Key> {
        if let Self::Key(key) = self { Some(key) } else { None }
    }
}

impl Value {
    pub(crate) fn node(&self) -> Option<NodeId> {
        match self {
            Self::Node(node) => Some(*node),
            Self::Plain(_) => None,
        }
    }

    pub(crate) fn plain(&self) -> Option<&Data> {
        match self {
            Self::Plain(data) => Some(data),
            Self::Node(_) => None,
        }
    }
}

impl Entry {
    /// The document has exactly `value`.
    pub fn exact(value: Value) -> Self {
        Self { value: Some(value), stored: true, ..Self::default() }
    }

    pub fn hiding(value: Value, reason: Reason) -> Self {
        Self { hidden: Some(Box::new(Hidden { value, reason })), stored: true, ..Self::default() }
    }

    pub fn is_exact(&self) -> bool {
        self.stored && self.hidden.is_none()
    }

    /// Whether there is nothing to it but a plain value, if that.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.hidden.is_none() && !matches!(self.value, Some(Value::Node(_)))
    }

    pub fn is_vacant(&self) -> bool {
        !self.stored && self.value.is_none()
    }

    pub fn shown(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| !self.masked)
    }

    /// What the document has.
    pub fn stored(&self) -> Option<&Value> {
        match &self.hidden {
            Some(hidden) => Some(&hidden.value),
            None => self.value.as_ref().filter(|_| self.stored),
        }
    }

    pub fn node(&self) -> Option<NodeId> {
        self.value.as_ref()?.node()
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        self.node().into_iter().chain(self.hidden.as_ref().and_then(|hidden| hidden.value.node()))
    }

    pub fn reason(&self) -> Option<&Reason> {
        self.hidden.as_ref().map(|hidden| &hidden.reason)
    }
}

impl Weigh for Entry {
    fn weights(&self) -> [u32; 2] {
        [self.shown().is_some().into(), self.stored.into()]
    }
}

impl Node {
    pub fn new(shape: &'static Shape, kind: Kind, body: Body, parent: Option<Place>) -> Self {
        Self {
            shape,
            body,
            extra: ThinVec::new(),
            parent,
            shown: false,
            live: false,
            has_feeds: false,
            observed: Cell::new(0),
            kind,
            container: None,
            snapshot: None,
        }
    }

    #[inline]
    pub fn entry(&self, slot: &Slot) -> &Entry {
        match (&self.body, slot) {
            (Body::Record { fields, .. }, Slot::Field(index)) => {
                fields.get(*index).unwrap_or(&VACANT)
            }
            _ => self.entry_of_collection(slot),
        }
    }

    fn entry_of_collection(&self, slot: &Slot) -> &Entry {
        let entry = match (&self.body, slot) {
            (Body::Top(entry), Slot::Top) => Some(&**entry),
            (Body::List(items), Slot::Item(item)) => items.get(*item),
            (Body::Map { entries, .. }, Slot::Key(key)) => entries.get(key),
            (_, Slot::Key(key)) => self.extra_index(key).ok().map(|index| &self.extra[index].1),
            _ => None,
        };
        entry.unwrap_or(&VACANT)
    }

    pub fn swap(&mut self, slot: &Slot, new: Entry) -> Entry {
        match (&mut self.body, slot) {
            (Body::Top(entry), Slot::Top) => std::mem::replace(entry, new),
            (Body::Record { fields, .. }, Slot::Field(index)) => {
                std::mem::replace(&mut fields[*index], new)
            }
            (Body::List(items), Slot::Item(item)) => items.replace(*item, new),
            (Body::Map { entries, shown }, Slot::Key(key)) => {
                *shown += u32::from(new.shown().is_some());
                let old = if new.is_vacant() {
                    entries.remove(key)
                } else {
                    entries.insert(key.clone(), new)
                };
                let old = old.unwrap_or_default();
                *shown -= u32::from(old.shown().is_some());
                old
            }
            (_, Slot::Key(key)) => match (self.extra_index(key), new.is_vacant()) {
                (Ok(index), true) => self.extra.remove(index).1,
                (Ok(index), false) => std::mem::replace(&mut self.extra[index].1, new),
                (Err(_), true) => new,
                (Err(index), false) => {
                    // Most nodes that have one extra key never get a second.
                    self.extra.reserve_exact(usize::from(self.extra.is_empty()));
                    self.extra.insert(index, (key.clone(), new));
                    Entry::default()
                }
            },
            _ => unreachable!("a slot is only made for the node that it is used on"),
        }
    }

    fn extra_index(&self, key: &Key) -> Result<usize, usize> {
        self.extra.binary_search_by(|(other, _)| other.cmp(key))
    }

    /// Every entry, shown or not, in order.
    pub fn entries(&self) -> impl Iterator<Item = (Slot, &Entry)> {
        let body: Box<dyn Iterator<Item = _>> = match &self.body {
            Body::Top(entry) => Box::new(std::iter::once((Slot::Top, &**entry))),
            Body::Record { fields, .. } => {
                Box::new(fields.iter().enumerate().map(|(i, entry)| (Slot::Field(i), entry)))
            }
            Body::Map { entries, .. } => {
                Box::new(entries.iter().map(|(key, entry)| (Slot::Key(key.clone()), entry)))
            }
            Body::List(items) => {
                Box::new(items.iter().map(|(item, entry)| (Slot::Item(item), entry)))
            }
            Body::Text { .. } | Body::Counter(_) | Body::Opaque => Box::new(std::iter::empty()),
        };
        body.chain(self.extra.iter().map(|(key, entry)| (Slot::Key(key.clone()), entry)))
    }

    pub fn layout(&self) -> Option<Layout> {
        match self.body {
            Body::Record { record, variant, .. } => Some(Layout { record, variant }),
            _ => None,
        }
    }

    pub fn id(&self) -> Option<Key> {
        self.id_value()?.to_id()
    }

    pub fn has_id(&self, id: &str) -> bool {
        match self.id_value() {
            Some(Data::Str(own)) => own == id,
            other => other.and_then(Data::to_id).is_some_and(|own| own == id),
        }
    }

    fn id_value(&self) -> Option<&Data> {
        self.entry(&Slot::Field(self.layout()?.record.id?)).value.as_ref()?.plain()
    }

    /// Pushes the nodes that it shows.
    pub fn push_children(&self, nodes: &mut impl Extend<NodeId>) {
        let shown = |entry: &Entry| entry.shown()?.node();
        match &self.body {
            Body::Record { fields, .. } => nodes.extend(fields.iter().filter_map(shown)),
            _ => nodes.extend(self.entries().filter_map(|(_, entry)| shown(entry))),
        }
    }

    /// Whether it can be read as a `shape`. A variant that wraps a struct is that struct too.
    pub fn is_a(&self, shape: &Shape) -> bool {
        self.shape.is(shape)
            || self.shape.is_viewed_like(shape)
            || self.layout().is_some_and(|layout| layout.record.is_or_has(shape))
    }

    /// Those of its type, and for an enum those of its variant too.
    pub fn behaviours(&self) -> impl Iterator<Item = &'static Behaviour> + use<> {
        let variant = self.layout().filter(|_| matches!(self.shape.form, Form::Union(_)));
        self.shape
            .behaviours()
            .iter()
            .chain(variant.into_iter().flat_map(|layout| &layout.record.behaviours))
    }

    /// Whether one id on both would be a clash.
    pub fn is_same_model(&self, other: &Self) -> bool {
        self.shape.is(other.shape)
            || self
                .layout()
                .zip(other.layout())
                .is_some_and(|(a, b)| std::ptr::eq(a.record, b.record))
    }

    /// A list that the document holds as a map, by id.
    pub fn is_keyed(&self) -> bool {
        self.kind == Kind::Map && matches!(self.body, Body::List(_))
    }

    pub fn items(&self) -> &Seq<Entry> {
        match &self.body {
            Body::List(items) => items,
            _ => unreachable!("only a list's view or diff asks for items"),
        }
    }

    pub fn items_mut(&mut self) -> &mut Seq<Entry> {
        match &mut self.body {
            Body::List(items) => items,
            _ => unreachable!("only a list's view or diff asks for items"),
        }
    }

    pub fn text(&self) -> &Text {
        match &self.body {
            Body::Text { text, .. } => text,
            _ => unreachable!("only a text's view or diff asks for text"),
        }
    }

    pub fn total(&self) -> f64 {
        match self.body {
            Body::Counter(total) => total,
            _ => unreachable!("only a counter's view or diff asks for a total"),
        }
    }

    /// A `Counter` drops the fraction that a peer may have added.
    pub fn shown_total(&self, total: f64) -> Data {
        match self.shape.form {
            Form::Counter => Data::Int(total as i64),
            _ => Data::number(total),
        }
    }

    /// How many items or entries it shows.
    pub fn len(&self) -> usize {
        match &self.body {
            Body::List(items) => items.len(Count::Shown),
            Body::Map { shown, .. } => *shown as usize,
            _ => 0,
        }
    }
}
