//! The view that all the typed ones wrap.

use std::fmt;

use super::Mode;
use crate::model::decode;
use crate::model::shape_of;
use crate::store::Session;
use crate::tree::{Facet, Input, NodeId, Place, Slot, Source, Track, Tree, Value};
use crate::value::data::Data;
use crate::{Assign, Id, Identified, Json, Model, Node, Path, Reading, Result, Snapshot};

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
    /// The typed view, if the node is a `T`.
    pub fn cast<T: Model>(self) -> Option<T::View<'a>> {
        self.cast_as::<T, Reading>()
    }

    pub(crate) fn cast_as<T: Model, M: Mode>(self) -> Option<M::Of<'a, T>> {
        let fits = self.session.tree()[self.node].is_a(shape_of::<T>());
        fits.then(|| M::wrap::<T>(self.held()))
    }

    #[inline(always)]
    pub(crate) fn field_index(self, declared_by: std::any::TypeId, index: usize) -> usize {
        let tree = self.session.tree();
        if !tree.has_parts {
            return index;
        }
        index
            + tree[self.node].layout().map_or(0, |layout| layout.record.first_field_of(declared_by))
    }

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
    pub(crate) fn look<R>(self, read: impl FnOnce(&Tree, &mut Track<'_>) -> R) -> R {
        self.session.look(read)
    }

    /// Reads this node, depending on one facet of it.
    #[inline]
    pub(crate) fn read<R>(self, facet: Facet, read: impl FnOnce(&crate::tree::Node) -> R) -> R {
        let tree = self.session.tree();
        self.session.depend_on(&tree, self.node, facet);
        read(&tree[self.node])
    }

    #[inline(always)]
    pub(crate) fn child(self, slot: Slot, facet: Facet) -> Option<Held<'a>> {
        self.read(facet, |node| node.entry(&slot).shown().cloned()).map(|value| self.hold(value))
    }

    pub(crate) fn child_at(self, segment: &str) -> Option<(Place, Held<'a>)> {
        let place = self.session.tree().child(self.node, segment);
        let facet = match place.as_ref().map(|place| &place.slot) {
            Some(Slot::Field(index)) => Facet::Field(*index),
            Some(Slot::Key(key)) => Facet::Key(Facet::hash_of(key)),
            _ => Facet::Members,
        };
        let held = self.child(place.as_ref().map_or(Slot::Top, |place| place.slot.clone()), facet);
        place.zip(held)
    }

    pub(crate) fn data(self) -> Data {
        self.read(Facet::Deep, |_| {});
        self.session.tree_mut().snapshot_of(self.node)
    }

    /// A struct that a variant wraps is a `T` without the variant's tag.
    pub(crate) fn data_as<T: Model>(self) -> Data {
        let data = self.data();
        self.session.tree().out_of_variant(self.node, data, shape_of::<T>())
    }

    pub(crate) fn write<R>(self, write: impl FnOnce(&mut Tree) -> Result<R>) -> Result<R> {
        self.session.ensure_editing()?;
        self.session.write(write)
    }

    /// Like [`write`](Self::write), for a change whose nodes may not be new.
    pub(crate) fn write_from<R>(
        self,
        source: Source,
        write: impl FnOnce(&mut Tree) -> Result<R>,
    ) -> Result<R> {
        self.session.with_source(source, || self.write(write))
    }

    pub(crate) fn assign<T>(self, slot: Slot, value: impl Assign<T>) -> Result<()> {
        let place = self.node.at(slot);
        let source = value.__source();
        let input = self.input(value, |tree| tree.path(&place))?;
        self.assign_input(&place, input, source)
    }

    fn assign_input(self, place: &Place, input: Input, source: Source) -> Result<()> {
        self.write_from(source, |tree| tree.assign(place, input))
    }

    pub(crate) fn input<T>(
        self,
        value: impl Assign<T>,
        path: impl FnOnce(&Tree) -> Path,
    ) -> Result<Input> {
        value.__input(Some(self)).map_err(|error| error.under(&path(&self.session.tree())))
    }
}

/// Lends [`Node`]'s reads to an [`AnyView`]. That cannot be a `Node` itself, or it would give out
/// handles that edit a typed node as JSON.
#[derive(Clone, Copy)]
struct Untyped<'a>(AnyView<'a>);

impl<'a> Node<'a> for Untyped<'a> {
    type Model = Json;
    type Mode = Reading;

    fn as_any(self) -> AnyView<'a> {
        self.0
    }
}

impl<'a> AnyView<'a> {
    /// See [`Node::is_alive`].
    pub fn is_alive(self) -> bool {
        Untyped(self).is_alive()
    }

    /// See [`Node::path`].
    pub fn path(self) -> Path {
        Untyped(self).path()
    }

    /// See [`Node::index`].
    pub fn index(self) -> Option<usize> {
        Untyped(self).index()
    }

    /// See [`Node::parent`].
    pub fn parent(self) -> Option<Self> {
        Untyped(self).parent()
    }

    /// See [`Node::root`].
    pub fn root(self) -> Self {
        Untyped(self).root()
    }

    /// See [`Node::ancestor`].
    pub fn ancestor<T: Model>(self) -> Option<T::View<'a>> {
        Untyped(self).ancestor::<T>()
    }

    /// See [`Node::find`].
    pub fn find<T: Identified>(self, id: impl Into<Id>) -> Option<T::View<'a>> {
        Untyped(self).find::<T>(id)
    }

    /// See [`Node::at`].
    pub fn at<T: Model>(self, path: impl AsRef<str>) -> Option<T::View<'a>> {
        Untyped(self).at::<T>(path)
    }

    /// See [`Node::child_nodes`].
    pub fn child_nodes(self) -> Vec<Self> {
        let mut children = Vec::new();
        self.look(|tree, track| {
            track(self.node, Facet::Members);
            for (slot, entry) in tree[self.node].entries() {
                match slot {
                    Slot::Field(index) => track(self.node, Facet::Field(index)),
                    Slot::Key(key) => track(self.node, Facet::Key(Facet::hash_of(&key))),
                    _ => {}
                }
                children.extend(entry.shown().and_then(Value::node).map(|child| self.to(child)));
            }
        });
        children
    }

    /// See [`Node::walk`].
    pub fn walk(self) -> impl Iterator<Item = Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            pending.pop().inspect(|node| pending.extend(node.child_nodes().into_iter().rev()))
        })
    }

    /// See [`Node::snapshot`].
    pub fn snapshot(self) -> Snapshot {
        Untyped(self).snapshot()
    }

    /// See [`Node::to_json`].
    pub fn to_json(self) -> Json {
        Untyped(self).to_json()
    }
}

impl fmt::Debug for AnyView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.to_json(), f)
    }
}

#[allow(missing_docs)]
impl<'a> Held<'a> {
    #[inline]
    pub fn node(self) -> AnyView<'a> {
        self.as_node().expect("a tree holds only values that fit the model")
    }

    #[inline]
    pub fn decode<T: Model>(self) -> T {
        match self.value {
            Value::Plain(data) => decode(&data),
            Value::Node(node) => decode(&self.holder.to(node).data()),
        }
    }

    #[inline]
    pub(crate) fn as_node(&self) -> Option<AnyView<'a>> {
        self.value.node().map(|node| self.holder.to(node))
    }

    pub(crate) fn holder(&self) -> AnyView<'a> {
        self.holder
    }

    pub(crate) fn value(&self) -> &Value {
        &self.value
    }

    pub(crate) fn non_null(self) -> Option<Self> {
        (!matches!(self.value, Value::Plain(Data::Null))).then_some(self)
    }
}
