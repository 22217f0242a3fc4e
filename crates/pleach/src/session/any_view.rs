//! One node of a store that this thread holds. The typed views wrap it.

use std::any::TypeId;

use super::Session;
use crate::Result;
use crate::schema::Shape;
use crate::tree::{
    DependOn, Editor, Facet, Input, NodeId, NodeTree, Place, Slot, Source, Value, record,
};
use crate::value::data::Data;

/// A view of a node whose type is not known: a parent, say.
#[derive(Clone, Copy)]
pub struct AnyView<'a> {
    pub(crate) session: &'a Session<'a>,
    pub(crate) node: NodeId,
}

/// A value that has been read out of a node, on its way to becoming a typed view.
pub struct Held<'a> {
    holder: AnyView<'a>,
    value: Value,
}

impl<'a> AnyView<'a> {
    /// The index in this node of a field of the struct `declared_by`, which may be flattened into it.
    #[inline(always)]
    pub(crate) fn field_index(self, declared_by: TypeId, index: usize) -> usize {
        let tree = self.session.tree();
        if !tree.has_parts() {
            return index;
        }
        let layout = tree[self.node].layout();
        index + layout.map_or(0, |layout| layout.record.first_field_of(declared_by))
    }

    /// A view of another node of the same store.
    pub(crate) fn to(self, node: NodeId) -> Self {
        Self { node, ..self }
    }

    #[inline]
    pub(crate) fn held(self) -> Held<'a> {
        self.hold(Value::Node(self.node))
    }

    pub(crate) fn hold(self, value: Value) -> Held<'a> {
        Held { holder: self, value }
    }

    #[inline]
    pub(crate) fn read_tracked<R>(self, read: impl FnOnce(&NodeTree, &mut DependOn<'_>) -> R) -> R {
        self.session.read_tracked(read)
    }

    /// Reads this node, depending on one facet of it.
    #[inline]
    pub(crate) fn read<R>(self, facet: Facet, read: impl FnOnce(&crate::tree::Node) -> R) -> R {
        let tree = self.session.tree();
        self.session.depend_on(&tree, self.node, facet);
        read(&tree[self.node])
    }

    pub(crate) fn depend_on(self, facet: Facet) {
        self.session.depend_on(&self.session.tree(), self.node, facet);
    }

    #[inline(always)]
    pub(crate) fn child(self, slot: Slot, facet: Facet) -> Option<Held<'a>> {
        let value = self.read(facet, |node| node.entry(&slot).shown().cloned())?;
        Some(self.hold(value))
    }

    /// What one path segment names in this node.
    pub(crate) fn child_at(self, segment: &str) -> Option<(Place, Held<'a>)> {
        let place = self.session.tree().child(self.node, segment);
        let Some(place) = place else {
            // A list may yet grow to have that index.
            self.depend_on(Facet::Members);
            return None;
        };
        let facet = match &place.slot {
            Slot::Field(index) => Facet::Field(*index),
            Slot::Key(key) => Facet::key(key),
            Slot::Item(_) | Slot::Top => Facet::Members,
        };
        let held = self.child(place.slot.clone(), facet)?;
        Some((place, held))
    }

    /// The node's snapshot. The reader depends on all of it.
    pub(crate) fn data(self) -> Data {
        self.depend_on(Facet::Deep);
        self.session.tree_mut().snapshot_of(self.node)
    }

    /// The snapshot as a value of `shape`, which may be a struct that the node's variant wraps.
    pub(crate) fn data_as(self, shape: &Shape) -> Data {
        let data = self.data();
        record::out_of_variant(&self.session.tree()[self.node], data, shape)
    }

    pub(crate) fn write<R>(self, write: impl FnOnce(&mut Editor<'_>) -> Result<R>) -> Result<R> {
        self.session.ensure_editing()?;
        self.session.write(write)
    }

    /// Like [`write`](Self::write), for a change whose nodes may not be new.
    pub(crate) fn write_from<R>(
        self,
        source: Source,
        write: impl FnOnce(&mut Editor<'_>) -> Result<R>,
    ) -> Result<R> {
        self.session.with_source(source, || self.write(write))
    }

    pub(crate) fn assign_input(self, place: &Place, input: Input, source: Source) -> Result<()> {
        self.write_from(source, |editor| editor.assign(place, input))
    }
}

impl<'a> Held<'a> {
    /// The node that it is.
    #[inline]
    pub fn node(self) -> AnyView<'a> {
        self.as_node().expect("a tree holds only values that fit the model")
    }

    #[inline]
    pub(crate) fn as_node(&self) -> Option<AnyView<'a>> {
        self.value.node().map(|node| self.holder.to(node))
    }

    /// The node that it was read out of.
    pub(crate) fn holder(&self) -> AnyView<'a> {
        self.holder
    }

    #[inline]
    pub(crate) fn value(&self) -> &Value {
        &self.value
    }

    #[inline]
    pub(crate) fn into_data(self) -> Data {
        match self.value {
            Value::Plain(data) => data,
            Value::Node(node) => self.holder.to(node).data(),
        }
    }

    pub(crate) fn non_null(self) -> Option<Self> {
        let is_null = matches!(self.value, Value::Plain(Data::Null));
        if is_null { None } else { Some(self) }
    }
}
