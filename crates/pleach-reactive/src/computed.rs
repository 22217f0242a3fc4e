//! A value derived from others.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::graph::Role;
use crate::runtime::NodeHandle;
use crate::{Error, Outcome, Runtime, Subscription, evaluate, thread};

/// A derived value. It is computed when first read, cached until something it read changes, and
/// wakes its own readers only if the new result differs. Clones share it, and it is freed with the
/// last of them.
///
/// ```
/// let runtime = pleach_reactive::Runtime::new();
/// let count = runtime.signal(3);
/// let even = runtime.computed({
///     let count = count.clone();
///     move || count.get() % 2 == 0
/// });
/// assert!(!even.get());
/// count.set(4);
/// assert!(even.get());
/// ```
pub struct Computed<T> {
    handle: Arc<NodeHandle>,
    value: PhantomData<fn() -> T>,
}

impl Runtime {
    /// A new [`Computed`]. `compute` may read signals, other computed values and stores of this
    /// runtime, and may write nothing.
    pub fn computed<T: Clone + PartialEq + Send + 'static>(
        &self,
        compute: impl FnMut() -> T + Send + 'static,
    ) -> Computed<T> {
        self.computed_as(Role::Computed, compute)
    }

    pub(crate) fn computed_as<T: Clone + PartialEq + Send + 'static>(
        &self,
        role: Role,
        compute: impl FnMut() -> T + Send + 'static,
    ) -> Computed<T> {
        let scope = self.enter_or_raise();
        let mut graph = scope.graph();
        let id = graph.add(role);
        graph[id].compute = Some(evaluate::erase_type(compute));
        Computed { handle: Arc::new(NodeHandle { runtime: self.clone(), id }), value: PhantomData }
    }
}

impl<T: Clone + PartialEq + Send + 'static> Computed<T> {
    /// A clone of the current value.
    ///
    /// # Panics
    ///
    /// Where [`try_get`](Self::try_get) gives an error. Inside a computed value, effect or edit,
    /// that one fails with the error instead.
    #[inline]
    #[track_caller]
    pub fn get(&self) -> T {
        match self.try_get() {
            Ok(value) => value,
            Err(error) => thread::raise(error),
        }
    }

    /// A clone of the current value.
    ///
    /// # Errors
    ///
    /// If it depends on itself, or its closure panicked. The error is cached like a value, and
    /// clears when its cause does.
    #[inline]
    pub fn try_get(&self) -> Result<T, Error> {
        self.handle.runtime.enter()?.read(self.handle.id)
    }

    /// The graph that it is part of.
    pub fn runtime(&self) -> &Runtime {
        &self.handle.runtime
    }

    /// Calls `effect` with the value now, and again whenever it changes.
    pub fn watch<R: Outcome>(&self, effect: impl FnMut(T) -> R + Send + 'static) -> Subscription {
        let computed = self.clone();
        self.handle.runtime.effect().watch_distinct(move || computed.get(), effect)
    }
}

impl<T> Clone for Computed<T> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone(), value: PhantomData }
    }
}

impl<T> fmt::Debug for Computed<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Computed").finish_non_exhaustive()
    }
}
