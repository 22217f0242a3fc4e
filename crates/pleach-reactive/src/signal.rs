//! A value that can be set.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::graph::Role;
use crate::runtime::NodeHandle;
use crate::value::{Put, Value, put};
use crate::{Error, ErrorKind, Outcome, Runtime, Subscription, thread, untracked};

/// Observable local state. Clones share it.
///
/// ```
/// let filter = pleach_reactive::Runtime::new().signal(String::from("all"));
/// filter.update(|filter| filter.push_str(" open"));
/// assert_eq!(filter.get(), "all open");
/// ```
pub struct Signal<T> {
    handle: Arc<NodeHandle>,
    value: PhantomData<fn(T) -> T>,
}

impl Runtime {
    /// A new [`Signal`].
    pub fn signal<T: Clone + PartialEq + Send + 'static>(&self, value: T) -> Signal<T> {
        let scope = self.enter_or_raise();
        let mut graph = scope.graph();
        let id = graph.add(Role::Signal);
        graph[id].value = Some(Value::new(value));
        Signal { handle: Arc::new(NodeHandle { runtime: self.clone(), id }), value: PhantomData }
    }
}

impl<T: Clone + PartialEq + Send + 'static> Signal<T> {
    /// A clone of the value. A computed value or effect that calls this depends on the signal.
    #[inline]
    #[track_caller]
    pub fn get(&self) -> T {
        match self.handle.runtime.enter_or_raise().read(self.handle.id) {
            Ok(value) => value,
            Err(error) => thread::raise(error),
        }
    }

    /// Sets the value and runs the effects. An equal value does nothing. Inside an edit or a batch,
    /// the effects wait for its end, and the write is undone if it fails.
    ///
    /// A computed value that calls this fails with [`ErrorKind::Misuse`].
    #[track_caller]
    pub fn set(&self, value: T) {
        let scope = self.handle.runtime.enter_or_raise();
        if scope.is_computing() {
            thread::raise(Error::new(ErrorKind::Misuse, "a computed value tried to set a signal"));
        }
        let mut graph = scope.graph();
        let id = self.handle.id;
        let keep_old = graph.savepoints > 0;
        // Each arm releases the graph before it drops the user's value, which may call back into
        // it.
        match put(&mut graph[id].value, value, keep_old) {
            Put::Equal(_unused) => {
                drop(graph);
                return;
            }
            Put::Overwritten(_old) => {
                graph.write(id, None);
                drop(graph);
            }
            Put::Replaced(old) => {
                let _old = graph.write(id, old);
                drop(graph);
            }
        }
        scope.flush();
    }

    /// Changes a clone of the value and sets it, with no other thread in between.
    #[track_caller]
    pub fn update(&self, change: impl FnOnce(&mut T)) {
        let _scope = self.handle.runtime.enter_or_raise();
        let mut value = untracked(|| self.get());
        change(&mut value);
        self.set(value);
    }

    /// Calls `effect` with the value now, and again whenever it changes.
    pub fn watch<R: Outcome>(&self, effect: impl FnMut(T) -> R + Send + 'static) -> Subscription {
        let signal = self.clone();
        self.handle.runtime.effect().watch(move || signal.get(), effect)
    }
}

impl<T> Clone for Signal<T> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone(), value: PhantomData }
    }
}

impl<T> fmt::Debug for Signal<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signal").finish_non_exhaustive()
    }
}
