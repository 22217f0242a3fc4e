//! The typed store: reading, editing and observing it, and using its document.

mod author_clash;
pub(crate) mod bind;
mod document_methods;
pub(crate) mod first_contact;
mod history;
mod observe;
pub(crate) mod replace;
mod replica;
mod seed;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use history::{Checkpoint, History};
use pleach_reactive::{Runtime, Subscription, untracked};
pub use replica::{Replica, Version};

use crate::model::shape_of;
use crate::model::view::assign;
use crate::schema::data_from_json;
use crate::session::{Session, Shared};
use crate::tree::{Slot, Source, apply_patches, record, verify};
use crate::{Assign, Error, Handle, Id, Identified, Json, Model, Patch, Problem, Result, Snapshot};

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
    /// The subscription is not in `shared`, because what it keeps alive may hold a handle, which
    /// would make a reference cycle.
    subscription: Option<Arc<Subscription>>,
    model: PhantomData<fn(T) -> T>,
}

impl<T: Model> Store<T> {
    /// `subscription` lasts as long as the store and its clones.
    pub(crate) fn from_parts(shared: Arc<Shared>, subscription: Option<Subscription>) -> Self {
        Self { shared, subscription: subscription.map(Arc::new), model: PhantomData }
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

    /// An edit whose nodes count as existing ones, since it applies a state that was made elsewhere.
    fn write(&self, write: impl FnOnce(&Session<'_>) -> Result<()>) -> Result<()> {
        Session::run(&self.shared, |session| {
            session.edit(|| session.with_source(Source::Existing, || write(session)))
        })
    }

    /// The tree as it is now. After an edit it costs only the edited path.
    #[track_caller]
    pub fn snapshot(&self) -> Snapshot<T> {
        let session = Session::open_or_raise(&self.shared);
        Snapshot::new(session.root().into_data())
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
        self.write(|session| assign(session.top(), Slot::Top, value))
    }

    /// Like [`apply`](Self::apply), from JSON. The root's own id may be left out.
    pub fn apply_json(&self, json: &Json) -> Result<()> {
        let data = data_from_json(json, shape_of::<T>())?;
        self.write(|session| {
            session.write(|editor| {
                let root = editor.root();
                let data = record::complete(editor, &root, data, shape_of::<T>())?;
                editor.reconcile(&root, &data)
            })
        })
    }

    /// Applies patches in one edit: all of them, or none.
    pub fn apply_patches(&self, patches: &[Patch]) -> Result<()> {
        self.write(|session| session.write(|editor| apply_patches(editor, &editor.root(), patches)))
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
        Session::open_or_raise(&self.shared).read_tracked(|tree, depend| tree.problems(depend))
    }

    /// The reactive graph that this store is part of, for effects with options and for settings.
    pub fn runtime(&self) -> &Runtime {
        &self.shared.runtime
    }

    /// Checks the tree's internal invariants, for tests. Returns how many nodes it holds.
    #[doc(hidden)]
    pub fn __verify(&self) -> Result<usize, String> {
        let session = Session::open_or_raise(&self.shared);
        if session.transaction().is_ok_and(|transaction| !transaction.journal().is_empty()) {
            return Err("an edit was left open".into());
        }
        let mut tree = session.tree_mut();
        verify(&mut tree)?;
        Ok(tree.node_count())
    }
}

impl<T> Clone for Store<T> {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            subscription: self.subscription.clone(),
            model: PhantomData,
        }
    }
}

impl<T: Model> fmt::Debug for Store<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&untracked(|| self.snapshot())).finish()
    }
}

/// Like [`Store::apply_patches`], for a cache, whose values may each hold a copy of one model.
pub fn apply_patches_repeating_ids<T: Model>(store: &Store<T>, patches: &[Patch]) -> Result<()> {
    store.edit(|_| {
        store.apply_patches(patches)?;
        Session::open(&store.shared)?.transaction()?.allow_repeated_ids();
        Ok(())
    })
}
