//! Handles, which refer to one node outside any read or edit.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use pleach_reactive::{Computed, Outcome, Subscription, untracked};

use crate::model::shape_of;
use crate::session::{AnyView, OnDrop, Session, Shared};
use crate::tree::{FeedKind, Locator, NodeId, gone};
use crate::{Error, ErrorKind, Model, PatchSet, Path, Result, Runtime, Snapshot};

/// One node of a store, as a `'static`, `Send + Sync` value that is cheap to clone. It keeps the
/// store alive.
///
/// It follows the node through moves, this peer's and others'. While the node is out of the tree
/// its methods fail with [`ErrorKind::Gone`]. If the node has an id, or is a field of one that has,
/// the handle works again when that id is back.
///
/// ```
/// use pleach::prelude::*;
///
/// let store = Store::new(vec![Text::from("a"), Text::from("b")])?;
/// let b = store.at::<Text>("/1").unwrap();
/// store.edit(|texts| texts.remove(0))?;
/// b.edit(|text| text.push_str("!"))?;
/// assert_eq!((b.path()?, b.get()?), ("/0".parse()?, "b!".into()));
///
/// store.edit(|texts| texts.clear())?;
/// assert!(!b.is_alive());
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Handle<T> {
    pub(crate) shared: Arc<Shared>,
    locator: Locator,
    model: PhantomData<fn(T) -> T>,
}

impl<T: Model> Handle<T> {
    pub(crate) fn new(view: AnyView<'_>) -> Self {
        Self {
            shared: view.session.shared.clone(),
            locator: view.session.tree().locator(view.node),
            model: PhantomData,
        }
    }

    pub(crate) fn locate<'a>(&self, session: &'a Session<'a>) -> Result<AnyView<'a>> {
        if !Arc::ptr_eq(session.shared, &self.shared) {
            return Err(Error::new(ErrorKind::Misuse, "the handle belongs to another store"));
        }
        let node = session
            .read_tracked(|tree, depend| tree.follow(&self.locator, depend))
            .ok_or_else(gone)?;
        Ok(AnyView { session, node })
    }

    fn with<R>(&self, read: impl FnOnce(AnyView<'_>) -> R) -> Result<R> {
        let session = Session::open(&self.shared)?;
        self.locate(&session).map(read)
    }

    pub(crate) fn with_untracked<R>(&self, read: impl FnOnce(AnyView<'_>) -> R) -> Result<R> {
        untracked(|| self.with(read))
    }

    /// Whether the node is in the tree. The read is tracked.
    #[track_caller]
    pub fn is_alive(&self) -> bool {
        self.locate(&Session::open_or_raise(&self.shared)).is_ok()
    }

    /// Reads the node, as [`Store::read`](crate::Store::read) does the root.
    pub fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> Result<R> {
        self.with(|view| read(T::__view(view.held())))
    }

    /// Edits the node, as [`Store::edit`](crate::Store::edit) does the root.
    pub fn edit<R>(&self, edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R>) -> Result<R> {
        self.try_edit(edit)
    }

    /// Like [`edit`](Self::edit), with an error type of your own.
    pub fn try_edit<R, E: From<Error>>(
        &self,
        edit: impl for<'a> FnOnce(T::Edit<'a>) -> Result<R, E>,
    ) -> Result<R, E> {
        Session::run(&self.shared, |session| {
            session.edit(|| edit(T::__edit(self.locate(session)?.held())))
        })
    }

    /// The reactive graph that its store is part of.
    pub fn runtime(&self) -> &Runtime {
        &self.shared.runtime
    }

    /// Where the node is now.
    pub fn path(&self) -> Result<Path> {
        self.with(|view| view.path())
    }

    /// The node's index in the list that holds it, or `None` if no list does.
    pub fn index(&self) -> Result<Option<usize>> {
        self.with(|view| view.index())
    }

    /// The subtree as it is now.
    pub fn snapshot(&self) -> Result<Snapshot<T>> {
        self.with(|view| Snapshot::new(view.data_as(shape_of::<T>())))
    }

    /// A copy of the subtree as a plain value.
    pub fn get(&self) -> Result<T> {
        self.snapshot().map(|snapshot| snapshot.to_value())
    }

    /// A value derived from the node, which is `None` while the node is gone.
    pub fn computed<R: Clone + PartialEq + Send + 'static>(
        &self,
        mut compute: impl for<'a> FnMut(T::View<'a>) -> R + Send + 'static,
    ) -> Computed<Option<R>> {
        let handle = self.clone();
        self.shared.runtime.computed(move || handle.read(&mut compute).ok())
    }

    /// Calls `effect` with the result of `data` now, and whenever that changes. The result is `None`
    /// while the node is gone.
    pub fn watch<V: Clone + PartialEq + Send + 'static, R: Outcome>(
        &self,
        mut data: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
        effect: impl FnMut(Option<V>) -> R + Send + 'static,
    ) -> Subscription {
        let handle = self.clone();
        self.shared.runtime.effect().watch(move || handle.read(&mut data).ok(), effect)
    }

    /// Calls `listener` with the patches of each change inside the node. Their paths start at it.
    pub fn on_patches<R: Outcome>(
        &self,
        listener: impl FnMut(PatchSet) -> R + Send + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|view| on_patches(&self.shared, view.node, listener))
    }

    /// Calls `listener` with a new snapshot after each change inside the node.
    pub fn on_snapshot<R: Outcome>(
        &self,
        mut listener: impl FnMut(Snapshot<T>) -> R + Send + 'static,
    ) -> Result<Subscription> {
        // This fails if the node is gone.
        self.with_untracked(|_| {})?;
        let handle = self.clone();
        let runtime = self.shared.runtime.clone();
        let on_change = move |new: Option<Snapshot<T>>, _| {
            if let Some(new) = new {
                runtime.run_reporting(|| listener(new));
            }
        };
        Ok(self.shared.runtime.effect().reaction(move || handle.snapshot().ok(), on_change))
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone(), locator: self.locator.clone(), model: PhantomData }
    }
}

/// Handles are equal if they lead to the same node, whatever it holds.
impl<T> PartialEq for Handle<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
            && self.locator.identity() == other.locator.identity()
    }
}

impl<T> Eq for Handle<T> {}

impl<T> Hash for Handle<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.locator.identity().hash(state);
    }
}

impl<T: Model> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle")
            .field(&untracked(|| self.path()).map_err(|error| error.kind()))
            .finish()
    }
}

/// Calls `listener` with each set of patches inside `node`.
#[track_caller]
pub(crate) fn on_patches<R: Outcome>(
    shared: &Arc<Shared>,
    node: NodeId,
    mut listener: impl FnMut(PatchSet) -> R + Send + 'static,
) -> Subscription {
    let feed = Session::open_or_raise(shared).tree_mut().open_feed(node, FeedKind::Patches);
    let guard = OnDrop::new(shared, move |session| session.tree_mut().close_feed(feed));
    shared.runtime.effect().autorun(move || {
        let session = Session::open_or_raise(guard.shared());
        session.track(feed.facet());
        // Sets that the listener's own edits add wait for the next run, so a runaway is noticed.
        let waiting = session.tree().waiting_patches(feed);
        for _ in 0..waiting {
            let Some(set) = session.tree_mut().next_patches(feed) else { break };
            // If the listener fails on one set, it still gets the rest.
            guard.shared().runtime.run_reporting(|| listener(set));
        }
    })
}
