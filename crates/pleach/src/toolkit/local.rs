//! Fields that are observable, and in no snapshot, patch or document.

#![allow(missing_docs)]

use std::any::TypeId;

use crate::{AnyView, Signal};

/// Each is a signal, made when it is first used and dropped with its node.
pub fn local<M: 'static, V: Clone + PartialEq + Send + 'static>(
    model: AnyView<'_>,
    name: &'static str,
    initial: fn() -> V,
) -> Signal<V> {
    let AnyView { session, node } = model;
    let key = (TypeId::of::<M>(), name);
    let known = session
        .tree()
        .locals
        .get(&node)
        .and_then(|locals| locals.get(&key)?.downcast_ref().cloned());
    known.unwrap_or_else(|| {
        let signal = session.shared.runtime.signal(pleach_reactive::untracked(initial));
        session.tree_mut().locals.entry(node).or_default().insert(key, Box::new(signal.clone()));
        signal
    })
}
