//! Caching the results of `#[computed]` methods.

use std::any::TypeId;
use std::hash::Hash;

use crate::Node;
use crate::session::{AnyView, Session};
use crate::tree::gone;

/// Makes a view again for a later session.
#[diagnostic::on_unimplemented(
    message = "`#[computed]` goes on a method of a model's view, and `{Self}` is not one"
)]
pub trait Rebuild {
    type At<'a>;
    fn rebuild(node: AnyView<'_>) -> Self::At<'_>;
}

/// Calls a `#[computed]` method, or takes its result from the cache.
#[track_caller]
pub fn computed<'a, V, A, R, F>(view: &V, arguments: A, method: F) -> R
where
    V: Node<'a> + Rebuild,
    A: Clone + Eq + Hash + Send + 'static,
    R: Clone + PartialEq + Send + 'static,
    F: for<'b> Fn(V::At<'b>, A) -> R + Send + 'static,
{
    let AnyView { session, node } = view.as_any();
    // Each closure has a type of its own, which tells the methods apart.
    let key = (TypeId::of::<F>(), session.shared.address(), node, arguments);
    let result = session.scope.memo(key, |(.., arguments)| {
        let shared = session.shared.clone();
        let arguments = arguments.clone();
        move || {
            let session = Session::open_or_raise(&shared);
            if session.tree().get(node).is_none() {
                gone().raise();
            }
            method(V::rebuild(AnyView { session: &session, node }), arguments.clone())
        }
    });
    match result {
        Ok(value) => value,
        Err(error) => pleach_reactive::__host::raise(error),
    }
}
