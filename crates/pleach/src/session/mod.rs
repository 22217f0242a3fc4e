//! Holding a store's lock, and joining its tree to the reactive graph and to its document.
//!
//! A session has no type parameter, and knows nothing of models, undo, actions or hooks. Those
//! subscribe to it as an [`Extension`].

mod access;
mod any_view;
mod checks;
mod edit;
mod extension;
mod follow;
mod link;
mod on_drop;
mod updates;

use std::cell::{Ref, RefCell, RefMut};
use std::ops::Deref;
use std::sync::Arc;

use access::Access;
pub use any_view::{AnyView, Held};
use edit::OpenTransaction;
pub(crate) use extension::Extension;
use extension::Extensions;
pub(crate) use link::Link;
pub(crate) use on_drop::OnDrop;
use parking_lot::{ReentrantMutex, ReentrantMutexGuard};
use pleach_reactive::__host::{Scope, Topic};
use pleach_reactive::Runtime;
use slotmap::Key as _;
pub use updates::UpdateTally;
pub(crate) use updates::{UpdateQueue, Updates};

use crate::schema::Shape;
use crate::tree::{Arena, DependOn, Facet, NodeId, NodeTree, Slot, free_unused};
use crate::{Error, ErrorKind, Result};

/// What all the clones and handles of a store share.
pub(crate) struct Shared {
    pub runtime: Runtime,
    /// It is only ever locked inside the runtime's lock, so nobody waits for it.
    state: ReentrantMutex<State>,
}

struct State {
    tree: RefCell<NodeTree>,
    transaction: OpenTransaction,
    link: RefCell<Option<Arc<Link>>>,
    updates: Updates,
    access: Access,
    extensions: Extensions,
}

/// A store, held by this thread. Sessions nest, and views borrow from one.
pub(crate) struct Session<'a> {
    state: StateGuard<'a>,
    pub shared: &'a Arc<Shared>,
    pub scope: Scope<'a>,
}

/// Frees unused nodes when the last session ends, since no view can exist then.
struct StateGuard<'a>(ReentrantMutexGuard<'a, State>);

impl Drop for StateGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        let was_last = self.access.leave_session();
        if was_last
            && let Ok(mut tree) = self.tree.try_borrow_mut()
            && tree.has_pending_free()
        {
            free_unused(&mut tree, |node| self.extensions.node_freed(node));
        }
    }
}

impl Deref for StateGuard<'_> {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        &self.0
    }
}

impl Shared {
    /// A store with nothing in it yet.
    pub fn new(runtime: Runtime, shape: &'static Shape) -> Result<Arc<Self>> {
        let state = State {
            tree: RefCell::new(NodeTree::new(shape, shape.check_types()?)),
            transaction: OpenTransaction::default(),
            link: RefCell::default(),
            updates: Updates::default(),
            access: Access::default(),
            extensions: Extensions::default(),
        };
        Ok(Arc::new(Self { runtime, state: ReentrantMutex::new(state) }))
    }

    #[inline]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl<'a> Session<'a> {
    #[inline(always)]
    pub fn open(shared: &'a Arc<Shared>) -> Result<Self> {
        let scope = shared.runtime.enter()?;
        let state = shared.state.lock();
        if state.tree.try_borrow_mut().is_err() {
            return Err(misuse(format_args!(
                "a default, converter or serde impl tried to use its own store"
            )));
        }
        let is_outermost = state.access.enter_session();
        let session = Self { state: StateGuard(state), shared, scope };
        // A computed value or effect must not see the tree change under it.
        if is_outermost && !session.scope.is_tracking() && !session.scope.is_computing() {
            session.catch_up();
        }
        Ok(session)
    }

    #[inline(always)]
    #[track_caller]
    pub fn open_or_raise(shared: &'a Arc<Shared>) -> Self {
        match Self::open(shared) {
            Ok(session) => session,
            Err(error) => error.raise(),
        }
    }

    /// Runs `change` in a session of its own, and then the effects that it woke.
    pub fn run<R, E: From<Error>>(
        shared: &Arc<Shared>,
        change: impl FnOnce(&Session<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        let session = Session::open(shared)?;
        let result = pleach_reactive::untracked(|| change(&session));
        // The caller may be holding the document, or be inside one of its callbacks.
        let is_under_lock = session.state.access.frozen_by().is_some()
            || session.state.link.borrow().as_ref().is_some_and(|link| link.take_blocked());
        let Session { state, scope, .. } = session;
        drop(state);
        if !is_under_lock {
            scope.flush();
        }
        result
    }

    #[inline]
    pub fn tree(&self) -> Ref<'_, NodeTree> {
        self.state.tree.borrow()
    }

    /// For what no reader can notice. Anything else goes through [`Session::change`].
    #[inline]
    pub fn tree_mut(&self) -> RefMut<'_, NodeTree> {
        self.state.tree.borrow_mut()
    }

    pub fn updates(&self) -> &Updates {
        &self.state.updates
    }

    /// The store's extension of this type. It is made, and subscribed, on first use.
    pub fn extension<E: Extension + Default>(&self) -> &E {
        self.state.extensions.get_or_insert()
    }

    /// The store's extension of this type, if it has been used.
    #[inline]
    pub fn find_extension<E: Extension>(&self) -> Option<&E> {
        self.state.extensions.get()
    }

    /// Tells the extensions that the store's earlier edits are no longer in its document.
    pub fn forget_edits(&self) {
        for extension in self.state.extensions.iter() {
            extension.forget_edits(self);
        }
    }

    /// The node above the root.
    #[inline]
    pub fn top(&'a self) -> AnyView<'a> {
        AnyView { session: self, node: self.tree().top() }
    }

    pub fn root(&'a self) -> Held<'a> {
        self.top().child(Slot::Top, Facet::Field(0)).expect("a store always has a root")
    }

    /// What the reactive graph knows a facet by.
    #[inline]
    pub fn topic(&self, node: NodeId, facet: Facet) -> Topic {
        // Two facets that collide only wake each other's readers.
        let (kind, which) = facet.parts();
        let place = (self.shared.address() as u64).rotate_left(5) ^ u64::from(kind);
        Topic(node.data().as_ffi(), place.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ which)
    }

    /// Reads the tree, and records the facets that `read` says it depends on.
    #[inline]
    pub fn read_tracked<R>(&self, read: impl FnOnce(&NodeTree, &mut DependOn<'_>) -> R) -> R {
        let tree = self.tree();
        read(&tree, &mut |node, facet| self.depend_on(&tree, node, facet))
    }

    #[inline(always)]
    pub fn depend_on(&self, arena: &Arena, node: NodeId, facet: Facet) {
        if self.scope.is_tracking() {
            arena[node].observed.update(|observed| observed | facet.bit());
            self.scope.track(self.topic(node, facet));
        }
    }

    /// Depends on a facet of the store as a whole.
    #[inline]
    pub fn track(&self, facet: Facet) {
        let tree = self.tree();
        self.depend_on(&tree, tree.top(), facet);
    }

    /// Wakes the readers of a facet of the store as a whole.
    pub fn invalidate(&self, facet: Facet) {
        self.change(|tree| tree.invalidate(tree.top(), facet));
    }

    /// Changes the tree, and tells the graph what that has invalidated.
    #[inline]
    pub fn change<R>(&self, change: impl FnOnce(&mut NodeTree) -> R) -> R {
        let mut tree = self.tree_mut();
        let result = change(&mut tree);
        if tree.has_invalidations() {
            self.report_invalidations(&mut tree);
        }
        result
    }

    fn report_invalidations(&self, tree: &mut NodeTree) {
        tree.drain_invalidations(|node, facet| self.scope.changed(self.topic(node, facet)));
    }

    /// Runs `run`, during which edits and imports are refused as being `within` something.
    pub fn freeze<R>(&self, within: &'static str, run: impl FnOnce() -> R) -> R {
        let _frozen = self.state.access.freeze(within);
        run()
    }

    #[inline]
    pub fn ensure_can_write(&self) -> Result<()> {
        let within = match self.state.access.frozen_by() {
            Some(within) => within,
            None if self.scope.is_computing() => "a computed value",
            None => return Ok(()),
        };
        Err(misuse(format_args!("the store cannot be changed from inside {within}")))
    }

    /// An edit view is made only inside an edit, but its module could wrap a plain view in one.
    #[inline]
    pub fn ensure_editing(&self) -> Result<()> {
        self.ensure_can_write()?;
        if self.state.access.is_editing() {
            return Ok(());
        }
        Err(outside_edit())
    }

    /// Fails inside an edit, for `what` is a transaction of its own.
    pub fn ensure_idle(&self, what: &str) -> Result<()> {
        self.ensure_can_write()?;
        if self.state.access.is_editing() {
            return Err(misuse(format_args!("{what} cannot be done inside an edit")));
        }
        Ok(())
    }

    /// Whether an edit or an import could begin now.
    pub fn is_idle(&self) -> bool {
        self.ensure_can_write().is_ok() && !self.state.access.is_editing()
    }
}

#[cold]
fn outside_edit() -> Error {
    misuse(format_args!("a view can write only inside an edit"))
}

#[cold]
fn misuse(cause: std::fmt::Arguments<'_>) -> Error {
    Error::new(ErrorKind::Misuse, cause.to_string())
}
