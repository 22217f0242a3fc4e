//! A place in a node, and the entry that is there.

use crate::Error;
use crate::value::data::{Data, Key};
use crate::value::seq::{ItemId, Weigh};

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
    /// What the model reads. It always fits the model.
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
    #[inline]
    pub fn field(&self) -> Option<usize> {
        if let Self::Field(index) = self { Some(*index) } else { None }
    }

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

    /// Whether the entry holds no node and hides nothing.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.hidden.is_none() && !matches!(self.value, Some(Value::Node(_)))
    }

    pub fn is_vacant(&self) -> bool {
        !self.stored && self.value.is_none()
    }

    pub fn shown(&self) -> Option<&Value> {
        if self.masked { None } else { self.value.as_ref() }
    }

    /// What the document has.
    pub fn stored(&self) -> Option<&Value> {
        match &self.hidden {
            Some(hidden) => Some(&hidden.value),
            None if self.stored => self.value.as_ref(),
            None => None,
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
