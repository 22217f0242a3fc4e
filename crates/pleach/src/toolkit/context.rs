//! Values that an ancestor provides.

use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use crate::store::Session;
use crate::tree::Facet;
use crate::{AnyView, Computed, Handle, Model, Node, Result, Store, Subscription};

/// A value that any node can ask for, and that the nearest of its ancestors to provide one gives. It
/// is local, and in no snapshot or document. Declare it as a `static`.
///
/// ```
/// use pleach::Context;
/// use pleach::prelude::*;
///
/// static TAX: Context<u32> = Context::new(|| 0);
///
/// #[derive(Model)]
/// struct Line {
///     price: u32,
/// }
///
/// impl LineView<'_> {
///     fn total(self) -> u32 {
///         self.price() * (100 + TAX.get(self)) / 100
///     }
/// }
///
/// let order = Store::new(vec![Line { price: 50 }])?;
/// let total = order.computed(|lines| lines.iter().map(LineView::total).sum::<u32>());
/// assert_eq!(total.get(), 50);
/// let _tax = order.provide(&TAX, 20);
/// assert_eq!(total.get(), 60);
///
/// // A line can be tested alone.
/// let line = TAX.with_default(10, || Store::new(Line { price: 50 }))?;
/// assert_eq!(line.read(|line| line.total()), 55);
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Context<V> {
    default: fn() -> V,
    /// Its address is what it is known by, and with this a `const` cannot be borrowed for `'static`.
    _identity: AtomicU8,
}

struct Provider<V> {
    context: usize,
    value: Computed<Option<V>>,
}

/// By the context's address, the latest last.
pub(crate) type Defaults = Vec<(usize, Arc<dyn Any + Send + Sync>)>;

thread_local! {
    static DEFAULTS: RefCell<Defaults> = const { RefCell::new(Vec::new()) };
}

impl<V: Clone + PartialEq + Send + Sync + 'static> Context<V> {
    /// A context that is `default()` where nothing provides it.
    pub const fn new(default: fn() -> V) -> Self {
        Self { default, _identity: AtomicU8::new(0) }
    }

    /// The value for `node`, which may provide it itself. The read is tracked, through moves too. A
    /// [draft](crate::Draft) gets what its original does.
    pub fn get<'a>(&'static self, node: impl Node<'a>) -> V {
        self.provided(node.as_any()).unwrap_or_else(self.default)
    }

    /// Gives the stores that `make` makes on this thread another default, for as long as they last.
    /// Their first hooks see it too.
    pub fn with_default<R>(&'static self, value: V, make: impl FnOnce() -> R) -> R {
        struct Restore;
        impl Drop for Restore {
            fn drop(&mut self) {
                let _value = DEFAULTS.with_borrow_mut(Vec::pop);
            }
        }

        DEFAULTS.with_borrow_mut(|defaults| defaults.push((self.address(), Arc::new(value))));
        let _restore = Restore;
        make()
    }

    fn address(&'static self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn facet(&'static self) -> Facet {
        Facet::Context(self.address())
    }

    fn provided(&'static self, node: AnyView<'_>) -> Option<V> {
        let session = node.session;
        session.track(self.facet());
        node.read(Facet::Presence, |_| {});
        let providers = session.hung_over::<Provider<V>>(node.node);
        let own = providers
            .iter()
            .filter(|provider| provider.context == self.address())
            .find_map(|provider| provider.value.get());
        let of_original = || {
            let (shared, locator) = session.state().original.get()?;
            let original = Session::open_or_raise(shared);
            let node = original.look(|tree, track| tree.follow(locator, track))?;
            self.provided(original.top().to(node))
        };
        let default = || {
            session
                .state()
                .context_defaults
                .iter()
                .rfind(|(context, _)| *context == self.address())?
                .1
                .downcast_ref()
                .cloned()
        };
        own.or_else(of_original).or_else(default)
    }

    fn provide(&'static self, node: AnyView<'_>, value: Computed<Option<V>>) -> Subscription {
        let provider = Provider { context: self.address(), value };
        node.session.hang(node.node, Arc::new(provider), Some(self.facet())).into()
    }
}

impl Session<'_> {
    pub(crate) fn context_defaults() -> Defaults {
        DEFAULTS.with_borrow(Clone::clone)
    }
}

impl<T: Model> Store<T> {
    /// Provides `value` to every node, until the subscription is dropped. Of two for one context, the
    /// later counts.
    #[track_caller]
    pub fn provide<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        value: V,
    ) -> Subscription {
        self.provide_computed(context, move |_| value.clone())
    }

    /// Like [`provide`](Self::provide), with a value that follows what `compute` reads.
    #[track_caller]
    pub fn provide_computed<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        mut compute: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
    ) -> Subscription {
        context.provide(
            Session::open_or_raise(&self.shared).top(),
            self.computed(move |root| Some(compute(root))),
        )
    }
}

impl<T: Model> Handle<T> {
    /// [`Store::provide`], for this node and those inside it.
    pub fn provide<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        value: V,
    ) -> Result<Subscription> {
        self.provide_computed(context, move |_| value.clone())
    }

    /// [`Store::provide_computed`], for this node and those inside it.
    pub fn provide_computed<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        compute: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| context.provide(node, self.computed(compute)))
    }
}

impl<V> fmt::Debug for Context<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}
