//! The store, and the handles that lead into it.

mod author_clash;
pub(crate) mod bind;
mod cursor;
mod edit;
pub(crate) mod first_contact;
mod handle;
mod history;
mod hung;
mod link;
mod observe;
pub(crate) mod replace;
mod replica;
mod seed;
mod session;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use cursor::{Cursor, SharedCursor};
pub use handle::Handle;
pub use history::{Checkpoint, History};
use pleach_reactive::Runtime;
pub use replica::{Replica, Version};
pub(crate) use session::{OnDrop, Session, Shared};

use crate::model::shape_of;
use crate::schema::data_from_json;
use crate::tree::{Input, Slot, Source, Tree, Value, lay_out};
use crate::value::data::Data;
use crate::{
    Assign, Error, Id, Identified, Json, Model, Patch, Problem, Result, Snapshot, Subscription,
};

/// A live tree whose root is a `T`. It works alone, or bound to a Yjs or Loro document.
///
/// Clones share the tree. It is `Send + Sync` and needs no runtime: one thread uses it at a time,
/// and that thread can call back into it from an edit or an effect.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model, Debug, PartialEq)]
/// struct Lamp {
///     on: bool,
/// }
///
/// let store = Store::new(Lamp { on: false })?;
/// store.edit(|lamp| lamp.set_on(!lamp.on()))?;
/// assert!(store.read(|lamp| lamp.on()));
/// assert_eq!(store.get(), Lamp { on: true });
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// # Waiting
///
/// A call waits for another thread to leave the store, for a minute at most
/// ([`Runtime::set_timeout`]). Past that it fails with [`Busy`](crate::ErrorKind::Busy), and a
/// method that returns no `Result` panics.
pub struct Store<T> {
    pub(crate) shared: Arc<Shared>,
    /// Not in `shared`, since what a hook keeps may well hold a handle.
    hooks: Option<Arc<Subscription>>,
    model: PhantomData<fn(T) -> T>,
}

impl<T: Model> Store<T> {
    /// An unbound store that holds `value`.
    ///
    /// # Errors
    ///
    /// If a check fails, an id occurs twice, or the value cannot be stored.
    pub fn new(value: T) -> Result<Self> {
        Self::new_in(&Runtime::new(), value)
    }

    /// Like [`new`](Self::new), on a given runtime. One computed value or effect can read all the
    /// stores and signals of a runtime; they also share its lock.
    pub fn new_in(runtime: &Runtime, value: T) -> Result<Self> {
        Self::holding(runtime, value.__encode()?)
    }

    /// An unbound store from JSON. Missing fields get their defaults, and missing ids are generated.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new), and if a value has the wrong type or a key is unknown.
    pub fn from_json(json: &Json) -> Result<Self> {
        Self::holding(&Runtime::new(), Snapshot::<T>::from_json(json)?.data().clone())
    }

    /// An unbound store in the state of `snapshot`. A snapshot may be of merged data, so failed
    /// checks and repeated ids are listed as [`problems`](Self::problems) and not refused.
    ///
    /// # Errors
    ///
    /// If the model is declared wrongly, or the snapshot is nested too deep.
    pub fn from_snapshot(snapshot: &Snapshot<T>) -> Result<Self> {
        Self::restored(&Runtime::new(), snapshot)
    }

    /// The same, for the library's own use, so with no hooks.
    pub(crate) fn copy_of(runtime: &Runtime, snapshot: &Snapshot<T>) -> Result<Self> {
        crate::toolkit::hooks::without_hooks(|| Self::restored(runtime, snapshot))
    }

    fn restored(runtime: &Runtime, snapshot: &Snapshot<T>) -> Result<Self> {
        if snapshot.data().is_deeper_than(crate::MAX_DEPTH) {
            return Err(crate::value::data::too_deep());
        }
        let shape = shape_of::<T>();
        let shared = Shared::new(runtime.clone(), Tree::new(shape, shape.survey()?));
        let session = Session::open(&shared)?;
        session.change(|tree| tree.load(&lay_out(snapshot.data(), shape, tree.profile())));
        session.note_failed_checks();
        drop(session);
        Ok(Self::wrap(shared))
    }

    fn holding(runtime: &Runtime, data: Data) -> Result<Self> {
        let shape = shape_of::<T>();
        let shared = Shared::new(runtime.clone(), Tree::new(shape, shape.survey()?));
        // Nothing can be watching yet, so this is allowed even inside a computed value.
        let session = Session::open(&shared)?;
        session.write(|tree| tree.assign(&tree.root(), Input::Data(data)))?;
        let checked = session.check_edit()?;
        session.change(|tree| {
            tree.record_checks(checked);
            tree.close_edit();
        });
        drop(session);
        Ok(Self::wrap(shared))
    }

    fn wrap(shared: Arc<Shared>) -> Self {
        let has_hooks = Session::open_or_raise(&shared).tree().presence_changes.is_some();
        Self {
            hooks: has_hooks.then(|| Arc::new(crate::toolkit::hooks::start(&shared))),
            shared,
            model: PhantomData,
        }
    }

    /// Reads the tree. No other thread changes it meanwhile. In a computed value or an effect, what
    /// `read` looks at is tracked.
    #[track_caller]
    pub fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> R {
        let session = Session::open_or_raise(&self.shared);
        read(T::__view(session.root()))
    }

    /// Like [`read`](Self::read).
    ///
    /// # Errors
    ///
    /// If the wait for another thread runs out.
    pub fn try_read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        let session = Session::open(&self.shared)?;
        Ok(read(T::__view(session.root())))
    }

    /// Changes the tree, all or nothing. It is one transaction of the document, and the effects run
    /// once, after it. An edit inside another is part of it, but can fail by itself.
    ///
    /// # Errors
    ///
    /// What `edit` returns; a failed check or a repeated id; or a document that is locked or no
    /// longer has the target. The tree and any signals set are then as before, nothing has reached
    /// the document, and no effect runs. A panic rolls back in the same way, and goes on.
    pub fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.try_edit(edit)
    }

    /// Like [`edit`](Self::edit), with an error type of your own.
    pub fn try_edit<R, E: From<Error>>(
        &self,
        edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R, E>,
    ) -> Result<R, E> {
        Session::run(&self.shared, |session| session.edit(|| edit(T::__edit(session.root()))))
    }

    /// An edit that applies state, which hooks must leave as it is.
    fn write(&self, write: impl FnOnce(&Session<'_>) -> Result<()>) -> Result<()> {
        Session::run(&self.shared, |session| {
            session.edit(|| session.with_source(Source::Existing, || write(session)))
        })
    }

    /// The tree as it is now. After an edit it costs only the edited path.
    #[track_caller]
    pub fn snapshot(&self) -> Snapshot<T> {
        let session = Session::open_or_raise(&self.shared);
        let root = session.root();
        Snapshot::new(match root.value() {
            Value::Plain(data) => data.clone(),
            Value::Node(_) => root.node().data(),
        })
    }

    /// A copy of the whole tree as a plain value.
    #[track_caller]
    pub fn get(&self) -> T {
        self.snapshot().to_value()
    }

    /// A copy of the whole tree as JSON.
    #[track_caller]
    pub fn to_json(&self) -> Json {
        self.snapshot().to_json()
    }

    /// Makes the tree equal to a value or a [`Snapshot`] in one edit, changing only what differs.
    /// Items are matched by id, so their handles survive. The hooks of the nodes that it adds cannot
    /// write shared fields.
    ///
    /// ```
    /// let store = pleach::Store::new(vec![1, 2])?;
    /// let before = store.snapshot();
    /// store.apply(vec![2, 3])?;
    /// store.apply(&before)?;
    /// assert_eq!(store.get(), [1, 2]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`edit`](Self::edit), and if the root would get another id.
    pub fn apply(&self, value: impl Assign<T>) -> Result<()> {
        self.write(|session| session.top().assign(Slot::Top, value))
    }

    /// Like [`apply`](Self::apply), from JSON. The root's own id may be left out.
    pub fn apply_json(&self, json: &Json) -> Result<()> {
        let data = data_from_json(json, shape_of::<T>())?;
        self.write(|session| {
            session.write(|tree| {
                let root = tree.root();
                tree.reconcile(&root, &tree.complete(&root, data, shape_of::<T>())?)
            })
        })
    }

    /// Applies patches in one edit: all of them, or none.
    pub fn apply_patches(&self, patches: &[Patch]) -> Result<()> {
        self.write(|session| session.write(|tree| tree.apply_patches(&tree.root(), patches)))
    }

    /// A handle to the `U` with this id, found in constant time.
    #[track_caller]
    pub fn find<U: Identified>(&self, id: impl Into<Id>) -> Option<Handle<U>> {
        let session = Session::open_or_raise(&self.shared);
        U::__node(&session.top().find::<U>(id)?).map(Handle::new)
    }

    /// A handle to the node at a JSON Pointer, if it is a `U`. Plain values have no handles; read
    /// them with [`Node::at`](crate::Node::at).
    #[track_caller]
    pub fn at<U: Model>(&self, path: impl AsRef<str>) -> Option<Handle<U>> {
        let session = Session::open_or_raise(&self.shared);
        U::__node(&session.root().as_node()?.at::<U>(path)?).map(Handle::new)
    }

    /// What is wrong with the merged data, in the order of the paths. The read is tracked, so
    /// `store.watch` on it follows problems as they come and clear.
    #[track_caller]
    pub fn problems(&self) -> Vec<Problem> {
        Session::open_or_raise(&self.shared).look(|tree, track| tree.problems(track))
    }

    /// The reactive graph that this store is part of, for effects with options and for settings.
    pub fn runtime(&self) -> &Runtime {
        &self.shared.runtime
    }

    /// Whether the store mirrors a document.
    #[track_caller]
    pub fn is_bound(&self) -> bool {
        Session::open_or_raise(&self.shared).link().is_some()
    }

    /// Cuts the tie to the document, if there is one. The tree keeps its state, handles and
    /// listeners, and goes on unbound.
    ///
    /// # Errors
    ///
    /// Inside an edit.
    pub fn unbind(&self) -> Result<()> {
        Session::run(&self.shared, |session| {
            session.ensure_idle("unbinding")?;
            session.synchronize()?;
            session.tree_mut().unbind();
            drop(session.state().link.take());
            Ok(())
        })
    }

    /// Checks the tree's internal invariants, for tests. Returns how many nodes it holds.
    #[doc(hidden)]
    pub fn __verify(&self) -> Result<usize, String> {
        let session = Session::open_or_raise(&self.shared);
        let mut tree = session.tree_mut();
        tree.verify().map(|()| tree.node_count())
    }
}

impl<T> Clone for Store<T> {
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone(), hooks: self.hooks.clone(), model: PhantomData }
    }
}

impl<T: Model> fmt::Debug for Store<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&pleach_reactive::untracked(|| self.snapshot())).finish()
    }
}

/// For a cache, whose values may each hold a copy of one model.
pub fn apply_patches_repeating_ids<T: Model>(store: &Store<T>, patches: &[Patch]) -> Result<()> {
    store.edit(|_| {
        store.apply_patches(patches)?;
        Session::open(&store.shared).map(|session| session.tree_mut().excuse_repeated_ids())
    })
}
