//! Reading an [`AnyView`] through a model, and putting a model's value into one.

use std::fmt;

use super::Mode;
use crate::model::{decode, shape_of};
use crate::session::{AnyView, Held};
use crate::tree::{Arena, Facet, Input, Slot, Value};
use crate::{Assign, Id, Identified, Json, Model, Node, Path, Reading, Result, Snapshot};

/// Gives an [`AnyView`] the reads of [`Node`]. `AnyView` does not implement `Node` itself, because it
/// would then give out handles that edit a typed node as JSON.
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
    /// The typed view, if the node is a `T`.
    pub fn cast<T: Model>(self) -> Option<T::View<'a>> {
        cast_in_mode::<T, Reading>(self)
    }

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
        self.read_tracked(|tree, depend| {
            depend(self.node, Facet::Members);
            for (slot, entry) in tree[self.node].entries() {
                match slot {
                    Slot::Field(index) => depend(self.node, Facet::Field(index)),
                    Slot::Key(key) => depend(self.node, Facet::key(&key)),
                    Slot::Item(_) | Slot::Top => {}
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
            let node = pending.pop()?;
            pending.extend(node.child_nodes().into_iter().rev());
            Some(node)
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

impl Held<'_> {
    /// The plain value.
    #[inline]
    pub fn decode<T: Model>(self) -> T {
        decode(&self.into_data())
    }
}

/// The view of `node` in the mode `M`, if it is a `T`.
pub(super) fn cast_in_mode<T: Model, M: Mode>(node: AnyView<'_>) -> Option<M::Of<'_, T>> {
    let fits = node.session.tree()[node.node].is_a(shape_of::<T>());
    fits.then(|| M::wrap::<T>(node.held()))
}

/// Sets one slot of `holder`, as a setter does.
pub(crate) fn assign<T>(holder: AnyView<'_>, slot: Slot, value: impl Assign<T>) -> Result<()> {
    let place = holder.node.at(slot);
    let source = value.__source();
    let input = input_for(holder, value, |arena| arena.path(&place))?;
    holder.assign_input(&place, input, source)
}

/// What to put into `holder` for `value`. `path` says where that is, for an error.
pub(crate) fn input_for<T>(
    holder: AnyView<'_>,
    value: impl Assign<T>,
    path: impl FnOnce(&Arena) -> Path,
) -> Result<Input> {
    value.__input(Some(holder)).map_err(|error| error.under(&path(&holder.session.tree())))
}
