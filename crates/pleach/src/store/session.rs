//! Holding a store's lock, and joining its tree to the reactive graph.

use std::cell::{Cell, OnceCell, Ref, RefCell, RefMut};
use std::sync::Arc;

use parking_lot::{ReentrantMutex, ReentrantMutexGuard};
use pleach_reactive::__host::{Scope, Topic, catch};
use pleach_reactive::Runtime;
use rustc_hash::FxHashSet;
use slotmap::Key as _;

use super::hung::Hung;
use super::link::Link;
use super::replica::{UpdateListeners, UpdateTally};
use crate::model::view::{AnyView, Held};
use crate::schema::Check;
use crate::toolkit::action::Underway;
use crate::tree::{CheckSite, Checked, Facet, Locator, NodeId, Slot, Source, Track, Tree};
use crate::undo::Histories;
use crate::{Error, ErrorKind, Result};

/// What all the clones and handles of a store share.
pub(crate) struct Shared {
    pub runtime: Runtime,
    /// Only ever locked inside the runtime's lock, so nobody waits for it.
    state: ReentrantMutex<State>,
}

pub(crate) struct State {
    pub(super) tree: RefCell<Tree>,
    pub link: RefCell<Option<Arc<Link>>>,
    pub updates: RefCell<UpdateListeners>,
    pub tally: Cell<UpdateTally>,
    pub histories: RefCell<Histories>,
    /// The seeds that the store has had, by a hash of place and content.
    pub seeds: RefCell<FxHashSet<u64>>,
    pub hung: RefCell<Hung>,
    pub underway: RefCell<Underway>,
    /// For a draft, the node that it is a copy of.
    pub original: OnceCell<(Arc<Shared>, Locator)>,
    pub context_defaults: Vec<(usize, Arc<dyn std::any::Any + Send + Sync>)>,
    sessions: Cell<u32>,
    pub edits: Cell<u32>,
    /// Where we are, if nothing may be written from here.
    pub frozen: Cell<Option<&'static str>>,
}

/// A store, held by this thread. Sessions nest, and views borrow from one.
pub(crate) struct Session<'a> {
    hold: Hold<'a>,
    pub shared: &'a Arc<Shared>,
    pub scope: Scope<'a>,
}

/// Sweeps when the last session ends, since no view can exist then.
struct Hold<'a>(ReentrantMutexGuard<'a, State>);

impl Drop for Hold<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.sessions.set(self.0.sessions.get() - 1);
        if self.0.sessions.get() == 0
            && let Ok(mut tree) = self.0.tree.try_borrow_mut()
            && tree.has_litter()
        {
            tree.sweep();
        }
    }
}

impl Shared {
    pub fn new(runtime: Runtime, mut tree: Tree) -> Arc<Self> {
        tree.presence_changes = (tree[tree.top].shape.features().has_hooks
            && !crate::toolkit::hooks::are_muted())
        .then(Vec::new);
        let state = State {
            tree: RefCell::new(tree),
            link: RefCell::default(),
            updates: RefCell::default(),
            tally: Cell::default(),
            histories: RefCell::default(),
            seeds: RefCell::default(),
            hung: RefCell::default(),
            underway: RefCell::default(),
            original: OnceCell::new(),
            context_defaults: Session::context_defaults(),
            sessions: Cell::new(0),
            edits: Cell::new(0),
            frozen: Cell::new(None),
        };
        Arc::new(Self { runtime, state: ReentrantMutex::new(state) })
    }

    #[inline]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

/// Does something to a store once it is dropped, without waiting for the lock.
pub(crate) struct OnDrop {
    shared: Arc<Shared>,
    job: Option<CleanUp>,
    /// It is dropped at once, where the job may have to wait.
    pub(super) life: Option<Arc<()>>,
}

type CleanUp = Box<dyn FnOnce(&Session<'_>) + Send + Sync>;

impl OnDrop {
    pub fn new(
        shared: &Arc<Shared>,
        job: impl FnOnce(&Session<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { shared: shared.clone(), job: Some(Box::new(job)), life: None }
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        let shared = Arc::downgrade(&self.shared);
        let job = self.job.take();
        self.shared.runtime.clean_up(move || {
            if let Some((shared, job)) = shared.upgrade().zip(job)
                && let Ok(session) = Session::open(&shared)
            {
                job(&session);
            }
        });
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
        let outermost = state.sessions.replace(state.sessions.get() + 1) == 0;
        let session = Self { hold: Hold(state), shared, scope };
        // A computed value or effect must not see the tree change under it.
        if outermost && !session.scope.is_tracking() && !session.scope.is_computing() {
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
        let under_lock = session.state().frozen.get().is_some()
            || session.state().link.borrow().as_ref().is_some_and(|link| link.take_blocked());
        let Session { hold, scope, .. } = session;
        drop(hold);
        if !under_lock {
            scope.flush();
        }
        result
    }

    #[inline]
    pub fn state(&self) -> &State {
        &self.hold.0
    }

    #[inline]
    pub fn tree(&self) -> Ref<'_, Tree> {
        self.state().tree.borrow()
    }

    #[inline]
    pub fn tree_mut(&self) -> RefMut<'_, Tree> {
        self.state().tree.borrow_mut()
    }

    #[inline]
    pub fn top(&'a self) -> AnyView<'a> {
        AnyView { session: self, node: self.tree().top }
    }

    pub fn root(&'a self) -> Held<'a> {
        self.top().child(Slot::Top, Facet::Field(0)).expect("a store always has a root")
    }

    #[inline]
    pub fn topic(&self, node: NodeId, facet: Facet) -> Topic {
        // Two facets that collide only wake each other's readers.
        let (kind, which) = facet.parts();
        let place = (self.shared.address() as u64).rotate_left(5) ^ u64::from(kind);
        Topic(node.data().as_ffi(), place.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ which)
    }

    /// Reads the tree, and records the facets that `read` says it depends on.
    #[inline]
    pub fn look<R>(&self, read: impl FnOnce(&Tree, &mut Track<'_>) -> R) -> R {
        let tree = self.tree();
        read(&tree, &mut |node, facet| self.depend_on(&tree, node, facet))
    }

    #[inline(always)]
    pub fn depend_on(&self, tree: &Tree, node: NodeId, facet: Facet) {
        if self.scope.is_tracking() {
            tree[node].observed.update(|observed| observed | facet.bit());
            self.scope.track(self.topic(node, facet));
        }
    }

    /// Depends on a facet of the store as a whole.
    #[inline]
    pub fn track(&self, facet: Facet) {
        let tree = self.tree();
        self.depend_on(&tree, tree.top, facet);
    }

    pub fn touch(&self, facet: Facet) {
        self.change(|tree| tree.touch(tree.top, facet));
    }

    /// Changes the tree, and tells the graph what that touched.
    #[inline]
    pub fn change<R>(&self, change: impl FnOnce(&mut Tree) -> R) -> R {
        let mut tree = self.tree_mut();
        let result = change(&mut tree);
        if !tree.touched.is_empty() {
            self.report_touched(&mut tree);
        }
        result
    }

    fn report_touched(&self, tree: &mut Tree) {
        tree.touched.iter().for_each(|&(node, facet)| self.scope.changed(self.topic(node, facet)));
        tree.touched.clear();
    }

    /// One step of an edit: it is made whole or not at all.
    #[inline]
    pub fn write<R>(&self, write: impl FnOnce(&mut Tree) -> Result<R>) -> Result<R> {
        let mark = self.tree().mark();
        let written =
            self.change(write).and_then(|value| self.ensure_unguarded(mark).map(|()| value));
        written.inspect_err(|_| drop(self.change(|tree| tree.roll_back(mark))))
    }

    #[inline]
    pub fn atomically<R>(&self, steps: impl FnOnce() -> Result<R>) -> Result<R> {
        let mark = self.tree().mark();
        steps().inspect_err(|_| drop(self.change(|tree| tree.roll_back(mark))))
    }

    /// Runs `write`, and has the hooks know where the nodes that it adds are from.
    #[inline]
    pub fn with_source<R>(&self, source: Source, write: impl FnOnce() -> R) -> R {
        if source == Source::New {
            return write();
        }
        let count = self.tree().presence_change_count();
        let result = write();
        self.tree_mut().set_source_since(count, source);
        result
    }

    /// Runs `run`, during which edits and imports are refused as being `within` something.
    pub fn freeze<R>(&self, within: &'static str, run: impl FnOnce() -> R) -> R {
        struct Thaw<'a>(&'a State, Option<&'static str>);
        impl Drop for Thaw<'_> {
            fn drop(&mut self) {
                self.0.frozen.set(self.1);
            }
        }
        let _thaw = Thaw(self.state(), self.state().frozen.replace(Some(within)));
        run()
    }

    #[inline]
    pub fn ensure_can_write(&self) -> Result<()> {
        match self.state().frozen.get().or(self.scope.is_computing().then_some("a computed value"))
        {
            Some(within) => {
                Err(misuse(format_args!("the store cannot be changed from inside {within}")))
            }
            None => Ok(()),
        }
    }

    /// An edit view is made only inside an edit, but its module could wrap a plain view in one.
    #[inline]
    pub fn ensure_editing(&self) -> Result<()> {
        self.ensure_can_write()?;
        match self.state().edits.get() {
            0 => Err(misuse(format_args!("a view can write only inside an edit"))),
            _ => Ok(()),
        }
    }

    /// For what is a transaction of its own.
    pub fn ensure_idle(&self, what: &str) -> Result<()> {
        self.ensure_can_write()?;
        match self.state().edits.get() {
            0 => Ok(()),
            _ => Err(misuse(format_args!("{what} cannot be done inside an edit"))),
        }
    }

    pub fn run_checks(&self) -> Vec<Checked> {
        let due = self.tree_mut().take_checks();
        let run = |(site, assigned, check): (CheckSite, bool, Check)| {
            let result = self
                .freeze("a check", || catch(|| check(AnyView { session: self, node: site.node })));
            Checked {
                site,
                assigned,
                result: result.unwrap_or_else(|_| Err("the check panicked".into())),
            }
        };
        due.into_iter().map(run).collect()
    }

    /// Runs the checks that are due, and lists those that fail as problems.
    #[inline]
    pub fn note_failed_checks(&self) {
        if self.tree().has_checks_due() {
            let checked = self.run_checks();
            self.change(|tree| tree.record_checks(checked));
        }
    }
}

#[cold]
fn misuse(cause: std::fmt::Arguments<'_>) -> Error {
    Error::new(ErrorKind::Misuse, cause.to_string())
}
