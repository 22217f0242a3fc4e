//! Subtrees that are computed, and hang under a node without being part of its data.

use std::any::TypeId;
use std::sync::Arc;

use crate::model::shape_of;
use crate::store::{OnDrop, Session};
use crate::tree::{Value, gone};
use crate::value::data::Data;
use crate::{AnyView, Model, Result};

#[derive(Clone)]
struct Grown {
    data: Data,
    value: Value,
    _frees_it: Arc<OnDrop>,
}

impl PartialEq for Grown {
    fn eq(&self, other: &Self) -> bool {
        self.data == other.data
    }
}

#[track_caller]
pub(crate) fn computed_tree<'a, T: Model, U: Model>(
    owner: AnyView<'a>,
    key: &'static str,
    compute: for<'b> fn(T::View<'b>) -> U,
) -> U::View<'a> {
    let AnyView { session, node } = owner;
    let grown = session.scope.memo(
        (TypeId::of::<(Grown, T, U)>(), session.shared.address(), node, key),
        |_| {
            let shared = session.shared.clone();
            move || {
                let session = Session::open_or_raise(&shared);
                let grow = || -> Result<Grown> {
                    session.tree().get(node).ok_or_else(gone)?;
                    let data = compute(T::__view(session.top().to(node).held())).__encode()?;
                    let value =
                        session.tree_mut().graft_on(node.key(key), &data, shape_of::<U>())?;
                    let grafted = value.node();
                    let frees_it = OnDrop::new(&shared, move |session| {
                        session.tree_mut().prune(node, grafted)
                    });
                    Ok(Grown { data, value, _frees_it: Arc::new(frees_it) })
                };
                grow().unwrap_or_else(|error| error.raise())
            }
        },
    );
    // No node is freed while the session lasts, so the view outlives the cache's hold on it.
    U::__view(owner.hold(grown.unwrap_or_else(|error| pleach_reactive::__host::raise(error)).value))
}
