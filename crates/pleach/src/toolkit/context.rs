//! Values that an ancestor provides.

use std::any::Any;
use std::cell::{OnceCell, RefCell};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use pleach_reactive::{Computed, Subscription};

use super::attachments;
use crate::Node;
use crate::session::{AnyView, Extension, Session, Shared};
use crate::tree::{Facet, Locator};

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
    /// A context is identified by its address, so it must be a `static`. The atomic keeps a `const`
    /// from being borrowed for `'static`.
    _identity: AtomicU8,
}

struct Provider<V> {
    context: usize,
    value: Computed<Option<V>>,
}

/// Values by the address of their context, with the latest last.
type Defaults = Vec<(usize, Arc<dyn Any + Send + Sync>)>;

/// Where one store's contexts come from when no node of it provides them.
#[derive(Default)]
struct Fallbacks {
    /// For a draft, the node that it is a copy of.
    original: OnceCell<(Arc<Shared>, Locator)>,
    defaults: OnceCell<Defaults>,
}

impl Extension for Fallbacks {}

/// Gives a new store the defaults that are in force on this thread.
pub(super) fn inherit_defaults(session: &Session<'_>) {
    let defaults = DEFAULTS.with_borrow(Clone::clone);
    if !defaults.is_empty() {
        session.extension::<Fallbacks>().defaults.get_or_init(|| defaults);
    }
}

/// Makes a draft's store get the contexts of the node that it is a copy of.
pub(super) fn inherit_from(session: &Session<'_>, original: (Arc<Shared>, Locator)) {
    session.extension::<Fallbacks>().original.get_or_init(|| original);
}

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
        DEFAULTS.with_borrow_mut(|defaults| defaults.push((self.address(), Arc::new(value))));
        scopeguard::defer! {
            // The value is dropped after the borrow ends, since that runs the user's code.
            let _value = DEFAULTS.with_borrow_mut(Vec::pop);
        }
        make()
    }

    fn address(&'static self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn facet(&'static self) -> Facet {
        Facet::External(self.address() as u64)
    }

    fn provided(&'static self, node: AnyView<'_>) -> Option<V> {
        node.session.track(self.facet());
        node.depend_on(Facet::Presence);
        for provider in attachments::covering::<Provider<V>>(node) {
            if provider.context == self.address()
                && let Some(value) = provider.value.get()
            {
                return Some(value);
            }
        }
        let fallbacks = node.session.find_extension::<Fallbacks>()?;
        self.provided_to_original(fallbacks).or_else(|| self.default_of_store(fallbacks))
    }

    fn provided_to_original(&'static self, fallbacks: &Fallbacks) -> Option<V> {
        let (shared, locator) = fallbacks.original.get()?;
        let session = Session::open_or_raise(shared);
        let node = session.read_tracked(|tree, depend| tree.follow(locator, depend))?;
        self.provided(session.top().to(node))
    }

    fn default_of_store(&'static self, fallbacks: &Fallbacks) -> Option<V> {
        let (_, value) =
            fallbacks.defaults.get()?.iter().rfind(|(context, _)| *context == self.address())?;
        value.downcast_ref().cloned()
    }

    pub(crate) fn provide(
        &'static self,
        node: AnyView<'_>,
        value: Computed<Option<V>>,
    ) -> Subscription {
        let provider = Provider { context: self.address(), value };
        attachments::attach(node, Arc::new(provider), Some(self.facet())).into_subscription()
    }
}

impl<V> fmt::Debug for Context<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}
