//! Computed values, effects and listeners on a store.

use pleach_reactive::{Computed, Outcome, Signal, Subscription};

use crate::model::view::on_patches;
use crate::session::Session;
use crate::{Error, Model, PatchSet, Snapshot, Store};

/// These are the effects with no options. For a scheduler or an error handler of one effect's own,
/// start from `store.runtime().effect()`.
///
/// An effect runs after the edit or import that woke it, once, on that thread. It may edit the
/// store, and may return a `Result`. It lasts until its [`Subscription`] is dropped.
///
/// An effect holds the store's lock. Stores whose effects use each other must share a
/// [`Runtime`](crate::Runtime), or two threads can each wait for the other's store.
impl<T: Model> Store<T> {
    /// A value derived from the tree. It is computed when it is read, and again only after a field
    /// that it read has changed.
    ///
    /// ```
    /// let store = pleach::Store::new(vec![1, 2])?;
    /// let sum = store.computed(|numbers| numbers.iter().sum::<i32>());
    /// store.edit(|numbers| numbers.push(4))?;
    /// assert_eq!(sum.get(), 7);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn computed<R: Clone + PartialEq + Send + 'static>(
        &self,
        compute: impl for<'a> FnMut(T::View<'a>) -> R + Send + 'static,
    ) -> Computed<R> {
        self.runtime().computed(self.reader(compute))
    }

    /// Local state that computed values and effects can depend on. It is in no snapshot or document.
    pub fn signal<V: Clone + PartialEq + Send + 'static>(&self, value: V) -> Signal<V> {
        self.runtime().signal(value)
    }

    /// Runs `effect` now, and again whenever something it read has changed.
    pub fn autorun<R: Outcome + 'static>(
        &self,
        effect: impl for<'a> FnMut(T::View<'a>) -> R + Send + 'static,
    ) -> Subscription {
        self.runtime().effect().autorun(self.reader(effect))
    }

    /// Calls `effect` with the result of `data` now, and whenever that changes.
    pub fn watch<V: Clone + PartialEq + Send + 'static, R: Outcome>(
        &self,
        data: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
        effect: impl FnMut(V) -> R + Send + 'static,
    ) -> Subscription {
        self.runtime().effect().watch(self.reader(data), effect)
    }

    /// Calls `effect` with the new and the previous result of `data` whenever that changes, but not
    /// at the start.
    pub fn reaction<V: Clone + PartialEq + Send + 'static, R: Outcome>(
        &self,
        data: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
        effect: impl FnMut(V, V) -> R + Send + 'static,
    ) -> Subscription {
        self.runtime().effect().reaction(self.reader(data), effect)
    }

    /// Calls `effect` once, as soon as `condition` holds.
    pub fn when<R: Outcome>(
        &self,
        condition: impl for<'a> FnMut(T::View<'a>) -> bool + Send + 'static,
        effect: impl FnOnce() -> R + Send + 'static,
    ) -> Subscription {
        self.runtime().effect().when(self.reader(condition), effect)
    }

    /// Sets what receives the errors and panics of effects. By default they are printed to stderr.
    /// Stores that share a runtime share this. A handler that holds a clone of the store keeps it
    /// alive for good.
    pub fn on_error(&self, handler: impl Fn(Error) + Send + Sync + 'static) {
        self.runtime().on_error(move |error| handler(error.into()));
    }

    /// Calls `listener` with the patches of each edit and each remote transaction, in order.
    ///
    /// ```
    /// use pleach::{Patch, Store, json};
    ///
    /// let store = Store::new(vec![1])?;
    /// let (sender, sets) = std::sync::mpsc::channel();
    /// let _listener = store.on_patches(move |set| sender.send(set));
    /// store.edit(|numbers| numbers.push(2))?;
    ///
    /// let set = sets.recv().unwrap();
    /// assert_eq!(Patch::to_json_patch(set.patches()), json!([{ "op": "add", "path": "/1", "value": 2 }]));
    /// store.apply_patches(set.inverse())?;
    /// assert_eq!(store.get(), [1]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    #[track_caller]
    pub fn on_patches<R: Outcome>(
        &self,
        listener: impl FnMut(PatchSet) -> R + Send + 'static,
    ) -> Subscription {
        let top = Session::open_or_raise(&self.shared).tree().top();
        on_patches(&self.shared, top, listener)
    }

    /// Calls `listener` with a new snapshot after each change.
    pub fn on_snapshot<R: Outcome>(
        &self,
        mut listener: impl FnMut(Snapshot<T>) -> R + Send + 'static,
    ) -> Subscription {
        let store = self.clone();
        self.runtime()
            .effect()
            .reaction(move || store.snapshot(), move |snapshot, _| listener(snapshot))
    }

    fn reader<R, F: for<'a> FnMut(T::View<'a>) -> R + Send + 'static>(
        &self,
        mut read: F,
    ) -> impl FnMut() -> R + Send + use<T, R, F> {
        let store = self.clone();
        move || store.read(&mut read)
    }
}
