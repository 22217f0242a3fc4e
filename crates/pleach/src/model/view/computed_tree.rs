//! Subtrees that are computed from a node. The node is their parent, but they are not in its data.

use std::any::TypeId;
use std::sync::Arc;

use crate::model::shape_of;
use crate::session::{AnyView, OnDrop, Session};
use crate::tree::{Value, add_computed_subtree, gone, remove_computed_subtree};
use crate::value::data::Data;
use crate::{Model, Result};

#[derive(Clone)]
struct ComputedSubtree {
    data: Data,
    value: Value,
    _remove_on_drop: Arc<OnDrop>,
}

impl PartialEq for ComputedSubtree {
    fn eq(&self, other: &Self) -> bool {
        self.data == other.data
    }
}

#[track_caller]
pub(super) fn computed_tree<'a, T: Model, U: Model>(
    owner: AnyView<'a>,
    key: &'static str,
    compute: for<'b> fn(T::View<'b>) -> U,
) -> U::View<'a> {
    let AnyView { session, node } = owner;
    let cache_key = (TypeId::of::<(ComputedSubtree, T, U)>(), session.shared.address(), node, key);
    let cached = session.scope.memo(cache_key, |_| {
        let shared = session.shared.clone();
        move || {
            let session = Session::open_or_raise(&shared);
            build::<T, U>(session.top().to(node), key, compute)
                .unwrap_or_else(|error| error.raise())
        }
    });
    let subtree = cached.unwrap_or_else(|error| pleach_reactive::__host::raise(error));
    // No node is freed while the session lasts, so the view outlives the cache's hold on it.
    U::__view(owner.hold(subtree.value))
}

fn build<T: Model, U: Model>(
    owner: AnyView<'_>,
    key: &'static str,
    compute: for<'b> fn(T::View<'b>) -> U,
) -> Result<ComputedSubtree> {
    let AnyView { session, node } = owner;
    if session.tree().get(node).is_none() {
        return Err(gone());
    }
    let data = compute(T::__view(owner.held())).__encode()?;
    let value =
        add_computed_subtree(&mut session.tree_mut(), node.key(key), &data, shape_of::<U>())?;
    let added = value.clone();
    let remove = OnDrop::new(session.shared, move |session| {
        remove_computed_subtree(&mut session.tree_mut(), node, &added);
    });
    Ok(ComputedSubtree { data, value, _remove_on_drop: Arc::new(remove) })
}
