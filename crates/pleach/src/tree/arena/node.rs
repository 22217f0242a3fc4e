//! A node, and the body that it has for its kind.

use std::cell::Cell;
use std::collections::BTreeMap;

use thin_vec::ThinVec;

use super::entry::VACANT;
use super::snapshot::CachedSnapshot;
use super::{Entry, Facet, NodeId, Place, Slot};
use crate::document::{ContainerId, Kind};
use crate::schema::{Behaviour, Form, Layout, Record, Shape};
use crate::value::data::{Data, Key};
use crate::value::seq::{Count, Seq};
use crate::value::text::Track;
use crate::{Result, Text};

/// It is kept small, since the memory of a store is mostly these.
pub(crate) struct Node {
    /// It is never an option, except on the node above the root.
    pub shape: &'static Shape,
    pub body: Body,
    /// The container's keys that have no place in `body`, in order.
    pub extra: ThinVec<(Key, Entry)>,
    pub parent: Option<Place>,
    /// Its parent shows it.
    pub shown: bool,
    /// It is shown all the way up to the root.
    pub live: bool,
    /// A feed reports the changes in its subtree.
    pub has_feeds: bool,
    /// The [`Facet::bit`](super::Facet::bit) of each tracked read so far. Only those are reported.
    pub observed: Cell<u32>,
    pub kind: Kind,
    pub container: Option<ContainerId>,
    pub(super) snapshot: Option<Box<CachedSnapshot>>,
}

/// What a node holds. Each kind has its code in `tree/kinds`.
pub(crate) enum Body {
    /// The node above the root.
    Top(Box<Entry>),
    Record {
        record: &'static Record,
        variant: u16,
        fields: Box<[Entry]>,
        /// Which of the layout's two tags the document has.
        tags: [bool; 2],
    },
    Map {
        entries: BTreeMap<Key, Entry>,
        /// How many of the entries are shown.
        shown: u32,
    },
    List(Box<Seq<Entry>>),
    Text {
        text: Text,
        /// An id for each character, while undo, a cursor or a rebase needs them.
        track: Option<Box<Track>>,
    },
    Counter(f64),
    /// A container that can be neither read nor copied.
    Opaque,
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
        if let (Body::Record { fields, .. }, Slot::Field(index)) = (&self.body, slot) {
            return fields.get(*index).unwrap_or(&VACANT);
        }
        self.entry_of_collection(slot).unwrap_or(&VACANT)
    }

    fn entry_of_collection(&self, slot: &Slot) -> Option<&Entry> {
        match (&self.body, slot) {
            (Body::Top(entry), Slot::Top) => Some(entry),
            (Body::List(items), Slot::Item(item)) => items.get(*item),
            (Body::Map { entries, .. }, Slot::Key(key)) => entries.get(key),
            (
                Body::Top(_)
                | Body::Record { .. }
                | Body::List(_)
                | Body::Text { .. }
                | Body::Counter(_)
                | Body::Opaque,
                Slot::Key(key),
            ) => Some(&self.extra[self.extra_index(key).ok()?].1),
            (_, Slot::Top | Slot::Field(_) | Slot::Item(_)) => None,
        }
    }

    /// Puts `new` in `slot`, and returns the entry that was there.
    pub(in crate::tree) fn swap(&mut self, slot: &Slot, new: Entry) -> Entry {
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
            (
                Body::Top(_)
                | Body::Record { .. }
                | Body::List(_)
                | Body::Text { .. }
                | Body::Counter(_)
                | Body::Opaque,
                Slot::Key(key),
            ) => self.swap_extra(key, new),
            (_, Slot::Top | Slot::Field(_) | Slot::Item(_)) => {
                unreachable!("a slot is only made for the node that it is used on")
            }
        }
    }

    fn swap_extra(&mut self, key: &Key, new: Entry) -> Entry {
        match self.extra_index(key) {
            Ok(index) if new.is_vacant() => self.extra.remove(index).1,
            Ok(index) => std::mem::replace(&mut self.extra[index].1, new),
            Err(_) if new.is_vacant() => new,
            Err(index) => {
                // Most nodes that have one extra key never get a second.
                self.extra.reserve_exact(usize::from(self.extra.is_empty()));
                self.extra.insert(index, (key.clone(), new));
                Entry::default()
            }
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

    #[inline]
    pub fn layout(&self) -> Option<Layout> {
        let Body::Record { record, variant, .. } = self.body else { return None };
        Some(Layout { record, variant })
    }

    /// Which variant of its enum it is. A struct is variant zero.
    pub fn variant(&self) -> Option<u16> {
        self.layout().map(|layout| layout.variant)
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
        let slot = Slot::Field(self.layout()?.record.id?);
        self.entry(&slot).value.as_ref()?.plain()
    }

    /// Pushes the nodes that it shows.
    pub fn push_children(&self, nodes: &mut impl Extend<NodeId>) {
        let shown = |entry: &Entry| entry.shown()?.node();
        // Most nodes are records, and this way they need no boxed iterator.
        if let Body::Record { fields, .. } = &self.body {
            nodes.extend(fields.iter().filter_map(shown));
        } else {
            nodes.extend(self.entries().filter_map(|(_, entry)| shown(entry)));
        }
    }

    /// Whether it can be read as a `shape`. A variant that wraps a struct is that struct too.
    pub fn is_a(&self, shape: &Shape) -> bool {
        self.shape.is(shape)
            || self.shape.is_viewed_like(shape)
            || self.layout().is_some_and(|layout| layout.record.is_or_has(shape))
    }

    /// Whether the model says nothing of what it holds, as with `Json`.
    pub fn has_no_model(&self) -> bool {
        matches!(self.shape.form, Form::Any)
    }

    /// The behaviours of its type, and for an enum those of its variant too.
    pub fn behaviours(&self) -> impl Iterator<Item = &'static Behaviour> + use<> {
        let of_variant: &[Behaviour] = match self.layout() {
            Some(layout) if matches!(self.shape.form, Form::Union(_)) => &layout.record.behaviours,
            _ => &[],
        };
        self.shape.behaviours().iter().chain(of_variant)
    }

    /// Whether the two may not have the same id.
    pub fn is_same_model(&self, other: &Self) -> bool {
        self.shape.is(other.shape) || self.has_same_fields(other)
    }

    /// Whether both are the same struct or the same variant.
    pub fn has_same_fields(&self, other: &Self) -> bool {
        match (self.layout(), other.layout()) {
            (Some(own), Some(other)) => std::ptr::eq(own.record, other.record),
            _ => false,
        }
    }

    /// Whether it is a list that the document holds as a map, by id.
    pub fn is_keyed(&self) -> bool {
        self.kind == Kind::Map && matches!(self.body, Body::List(_))
    }

    pub fn items(&self) -> &Seq<Entry> {
        let Body::List(items) = &self.body else {
            unreachable!("only a list's view or diff asks for items")
        };
        items
    }

    pub(in crate::tree) fn items_mut(&mut self) -> &mut Seq<Entry> {
        let Body::List(items) = &mut self.body else {
            unreachable!("only a list's view or diff asks for items")
        };
        items
    }

    pub fn text(&self) -> &Text {
        let Body::Text { text, .. } = &self.body else {
            unreachable!("only a text's view or diff asks for text")
        };
        text
    }

    pub fn total(&self) -> f64 {
        let Body::Counter(total) = self.body else {
            unreachable!("only a counter's view or diff asks for a total")
        };
        total
    }

    /// A `Counter` drops the fraction that a peer may have added.
    pub fn shown_total(&self, total: f64) -> Data {
        if matches!(self.shape.form, Form::Counter) {
            Data::Int(total as i64)
        } else {
            Data::number(total)
        }
    }

    /// How many items or entries it shows.
    pub fn len(&self) -> usize {
        match &self.body {
            Body::List(items) => items.len(Count::Shown),
            Body::Map { shown, .. } => *shown as usize,
            Body::Top(_)
            | Body::Record { .. }
            | Body::Text { .. }
            | Body::Counter(_)
            | Body::Opaque => 0,
        }
    }

    /// Its place, unless its parent hides it.
    #[inline]
    pub fn showing_parent(&self) -> Option<&Place> {
        if self.shown { self.parent.as_ref() } else { None }
    }

    #[inline]
    pub fn has_cached_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Whether some reader has depended on `facet` of it.
    #[inline]
    pub fn is_observed(&self, facet: Facet) -> bool {
        self.observed.get() & facet.bit() != 0
    }
}
