//! What every view of a node can do.

use super::Mode;
use super::any::cast_in_mode;
use super::computed_tree::computed_tree;
use super::duplicate::with_fresh_ids;
use crate::model::{decode, shape_of};
use crate::schema::RefShape;
use crate::session::AnyView;
use crate::tree::{Facet, Place, Slot, Value, reference_shape, references_to};
use crate::value::seq::Count;
use crate::{Handle, Id, Identified, Json, Model, Path, Ref, Result, Snapshot};

type Of<'a, V, T> = <<V as Node<'a>>::Mode as Mode>::Of<'a, T>;

/// A view of a model, list, map, set, text or counter. The derive implements it; do not
/// implement it by hand.
///
/// All these reads are tracked. Inside an edit, those that lead to another node give its edit view.
/// If a field has the name of one of these methods, its getter wins: call
/// `pleach::Node::path(view)`.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model)]
/// struct Folder {
///     #[model(id)]
///     name: String,
///     children: Vec<Folder>,
/// }
///
/// let store = Store::<Folder>::from_json(&json!({ "name": "top", "children": [{ "name": "docs" }] }))?;
/// store.read(|top| {
///     let docs = top.find::<Folder>("docs").unwrap();
///     assert_eq!(docs.path(), "/children/0");
///     assert_eq!(docs.ancestor::<Folder>().unwrap().name(), "top");
///     assert_eq!(top.at::<String>("/children/0/name").unwrap(), "docs");
/// });
/// # Ok::<(), pleach::Error>(())
/// ```
pub trait Node<'a>: Copy {
    /// The plain type of the node.
    type Model: Model;
    /// Whether this view can write.
    type Mode: Mode;

    /// The same node, without its type.
    fn as_any(self) -> AnyView<'a>;

    /// The same node, for reading only.
    fn as_view(self) -> <Self::Model as Model>::View<'a> {
        Self::Model::__view(self.as_any().held())
    }

    /// A `'static` handle, to reach the node again later.
    fn handle(self) -> Handle<Self::Model> {
        Handle::new(self.as_any())
    }

    /// The node of a handle.
    ///
    /// # Errors
    ///
    /// If it is gone, or belongs to another store.
    fn resolve<T: Model>(self, handle: &Handle<T>) -> Result<Of<'a, Self, T>> {
        Ok(Self::Mode::wrap::<T>(handle.locate(self.as_any().session)?.held()))
    }

    /// Whether the node is in the tree. A view of one that has been removed still shows its last
    /// state, but cannot write.
    fn is_alive(self) -> bool {
        self.as_any().read(Facet::Presence, |node| node.live)
    }

    /// Where the node is, in O(log n) for each list on the way.
    fn path(self) -> Path {
        let any = self.as_any();
        any.read_tracked(|tree, depend| tree.tracked_path_of(any.node, depend))
    }

    /// The node's index in the list that holds it, in O(log n), or `None` if no list does.
    fn index(self) -> Option<usize> {
        let any = self.as_any();
        let parent = any.read(Facet::Presence, |node| node.parent.clone())?;
        let Place { node: list, slot: Slot::Item(item) } = parent else { return None };
        Some(any.to(list).read(Facet::Members, |list| list.items().index_of(item, Count::Shown)))
    }

    /// The model or collection that holds the node, or `None` for the root.
    fn parent(self) -> Option<AnyView<'a>> {
        let any = self.as_any();
        let parent =
            any.read(Facet::Presence, |node| node.parent.as_ref().map(|place| place.node))?;
        (parent != any.session.tree().top()).then(|| any.to(parent))
    }

    /// The topmost node above this one, or this one if it has no parent.
    fn root(self) -> AnyView<'a> {
        std::iter::successors(self.parent(), |node| node.parent()).last().unwrap_or(self.as_any())
    }

    /// The nearest `T` above the node.
    fn ancestor<T: Model>(self) -> Option<Of<'a, Self, T>> {
        std::iter::successors(self.parent(), |node| node.parent())
            .find_map(cast_in_mode::<T, Self::Mode>)
    }

    /// The `T` with this id, anywhere in the store, in constant time.
    fn find<T: Identified>(self, id: impl Into<Id>) -> Option<Of<'a, Self, T>> {
        let any = self.as_any();
        let id = id.into();
        let node =
            any.read_tracked(|tree, depend| tree.find(id.as_str(), shape_of::<T>(), depend))?;
        Some(Self::Mode::wrap::<T>(any.to(node).held()))
    }

    /// What is at a JSON Pointer that starts from this node, if it is a `T`.
    fn at<T: Model>(self, path: impl AsRef<str>) -> Option<Of<'a, Self, T>> {
        let mut held = self.as_any().held();
        let mut declared = None;
        for segment in path.as_ref().parse::<Path>().ok()?.segments() {
            let (place, child) = held.as_node()?.child_at(&segment)?;
            declared = Some(child.holder().session.tree().shape_at(&place));
            held = child;
        }
        let wanted = shape_of::<T>();
        match (declared, held.as_node()) {
            (Some(declared), _) if declared.is(wanted) => Some(Self::Mode::wrap::<T>(held)),
            (_, Some(node)) => cast_in_mode::<T, Self::Mode>(node),
            (Some(declared), None) if declared.inner().is(wanted) => {
                held.non_null().map(Self::Mode::wrap::<T>)
            }
            (_, None) => None,
        }
    }

    /// A reference to this node.
    fn to_ref(self) -> Ref<Self::Model>
    where
        Self::Model: Identified,
    {
        let any = self.as_any();
        Ref::new(Id(any.session.tree()[any.node].id().unwrap_or_default()))
    }

    /// The back-references: each nearest `T` around a [`Ref`] that resolves to this node, once, in
    /// the order of their paths. It costs only as much as there are references to the node's id.
    fn referrers<T: Model>(self) -> Vec<Of<'a, Self, T>>
    where
        Self::Model: Identified,
    {
        let any = self.as_any();
        let is_owner = |node: &AnyView<'_>| any.session.tree()[node.node].is_a(shape_of::<T>());
        let mut owners = Vec::new();
        for place in any.read_tracked(|tree, depend| references_to(tree, any.node, depend)) {
            if resolves_to(any, &place) {
                let mut holders =
                    std::iter::successors(Some(any.to(place.node)), |node| node.parent());
                owners.extend(holders.find(is_owner));
            }
        }
        owners.sort_by_cached_key(|owner| owner.path());
        owners.dedup_by_key(|owner| owner.node);
        owners.into_iter().map(|owner| Self::Mode::wrap::<T>(owner.held())).collect()
    }

    /// The subtree as it is now. A reader runs again on any change in it.
    fn snapshot(self) -> Snapshot<Self::Model> {
        Snapshot::new(self.as_any().data_as(shape_of::<Self::Model>()))
    }

    /// A copy of the subtree as a plain value.
    fn to_value(self) -> Self::Model {
        decode(&self.as_any().data())
    }

    /// A copy of the subtree as JSON.
    fn to_json(self) -> Json {
        self.snapshot().to_json()
    }

    /// The structs, enums, collections, texts and counters directly inside it, in order.
    fn child_nodes(self) -> Vec<AnyView<'a>> {
        self.as_any().child_nodes()
    }

    /// This node and every node inside it, each before its children.
    fn walk(self) -> impl Iterator<Item = AnyView<'a>> {
        self.as_any().walk()
    }

    /// Every `T` inside it, at any depth, in the order of [`walk`](Self::walk).
    fn descendants<T: Model>(self) -> impl Iterator<Item = Of<'a, Self, T>> {
        self.as_any().walk().skip(1).filter_map(cast_in_mode::<T, Self::Mode>)
    }

    /// Whether both have the same data, ids included. Parts that their snapshots share are skipped.
    fn deep_eq<'b>(self, other: impl Node<'b, Model = Self::Model>) -> bool {
        self.snapshot() == other.snapshot()
    }

    /// A copy in which every model has a new id. References to what is inside it follow, and so do
    /// the keys of a map that are their values' ids.
    ///
    /// # Errors
    ///
    /// If an id in it is an integer.
    fn duplicate(self) -> Result<Self::Model> {
        with_fresh_ids(self.snapshot().data(), shape_of::<Self::Model>()).map(|data| decode(&data))
    }

    /// A subtree that is computed from this node, and cached like a [`computed`](crate::computed)
    /// method under `key`, which must differ from the node's other keys.
    ///
    /// Its nodes have paths, parents and contexts, and their references find the store's nodes. They
    /// are in no snapshot or document, cannot be edited, found by id or given handles, and run no hooks.
    ///
    /// ```
    /// use pleach::prelude::*;
    ///
    /// #[derive(Model)]
    /// struct Range {
    ///     low: u8,
    ///     high: u8,
    /// }
    ///
    /// let store = Store::new(vec![vec![4_u8, 9, 2]])?;
    /// store.read(|rows| {
    ///     let range = rows.first().unwrap().computed_tree("range", |row| Range {
    ///         low: row.iter().min().unwrap_or(0),
    ///         high: row.iter().max().unwrap_or(0),
    ///     });
    ///     assert_eq!((range.low(), range.path().as_str()), (2, "/0/range"));
    /// });
    /// # Ok::<(), pleach::Error>(())
    /// ```
    #[track_caller]
    fn computed_tree<U: Model>(
        self,
        key: &'static str,
        compute: for<'b> fn(<Self::Model as Model>::View<'b>) -> U,
    ) -> U::View<'a> {
        computed_tree::<Self::Model, U>(self.as_any(), key, compute)
    }
}

fn resolves_to(target: AnyView<'_>, place: &Place) -> bool {
    let tree = target.session.tree();
    let id = tree.entry(place).shown().and_then(Value::plain).and_then(RefShape::id_in);
    let Some(id) = id else { return false };
    let Some(reference) = reference_shape(&tree, place) else { return false };
    drop(tree);
    let found = (reference.resolve)(target.to(place.node), &Id(id));
    found.is_some_and(|found| found.node == target.node)
}
