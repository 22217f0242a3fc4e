//! Fields that are observable, and in no snapshot, patch or document.

use std::any::{Any, TypeId};
use std::cell::RefCell;

use pleach_reactive::Signal;
use rustc_hash::FxHashMap;

use crate::session::{AnyView, Extension};
use crate::tree::NodeId;

/// A local field, by the type and the name that declare it.
type FieldKey = (TypeId, &'static str);

/// The signals of one node's local fields.
type Signals = FxHashMap<FieldKey, Box<dyn Any + Send>>;

#[derive(Default)]
struct LocalFields(RefCell<FxHashMap<NodeId, Signals>>);

impl Extension for LocalFields {
    fn node_freed(&self, node: NodeId) {
        // The signals are dropped after the borrow ends, since that runs the user's code.
        let _signals = self.0.borrow_mut().remove(&node);
    }
}

/// The signal of a local field. It is made when it is first used, and dropped with its node.
pub fn local<M: 'static, V: Clone + PartialEq + Send + 'static>(
    model: AnyView<'_>,
    name: &'static str,
    initial: fn() -> V,
) -> Signal<V> {
    let AnyView { session, node } = model;
    let LocalFields(fields) = session.extension();
    let key = (TypeId::of::<M>(), name);
    let known =
        fields.borrow().get(&node).and_then(|signals| signals.get(&key)?.downcast_ref().cloned());
    known.unwrap_or_else(|| {
        let signal = session.shared.runtime.signal(pleach_reactive::untracked(initial));
        fields.borrow_mut().entry(node).or_default().insert(key, Box::new(signal.clone()));
        signal
    })
}
