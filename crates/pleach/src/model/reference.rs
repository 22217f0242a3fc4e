//! References by id.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use super::{Identified, Model};
use crate::model::shape_of;
use crate::model::view::Mode;
use crate::schema::{Form, Leaf, Link, RefShape, conform};
use crate::session::{AnyView, Held};
use crate::value::data::Data;
use crate::{Editing, Id, Reading, Result};

/// A reference to a `T` elsewhere in the store, by its id. The target may be missing, because a peer
/// removed it or it has not arrived; that is no error, and the reference resolves when it is back.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model)]
/// struct Page {
///     #[model(id)]
///     id: Id,
///     next: Option<Ref<Page>>,
/// }
///
/// let pages = Store::new(vec![Page { id: "first".into(), next: Some(Ref::new("second")) }])?;
/// let linked = pages.computed(|pages| pages.first()?.next()?.get().map(|page| page.id()));
/// assert_eq!(linked.get(), None);
/// pages.edit(|pages| pages.push(Page { id: "second".into(), next: None }))?;
/// assert_eq!(linked.get().unwrap(), "second");
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Ref<T, R = ById> {
    id: Id,
    target: PhantomData<fn() -> (T, R)>,
}

/// How a [`Ref`] finds its target.
///
/// ```
/// use pleach::prelude::*;
/// use pleach::{AnyView, Resolve};
/// use std::collections::BTreeMap;
///
/// #[derive(Model)]
/// struct Colour {
///     hex: String,
/// }
///
/// #[derive(Model)]
/// struct Theme {
///     palette: BTreeMap<String, Colour>,
///     accent: Ref<Colour, InPalette>,
/// }
///
/// struct InPalette;
///
/// impl Resolve<Colour> for InPalette {
///     fn resolve<'a>(holder: AnyView<'a>, id: &Id) -> Option<ColourView<'a>> {
///         holder.cast::<Theme>()?.palette().get(id.as_str())
///     }
/// }
///
/// let palette = BTreeMap::from([("sea".into(), Colour { hex: "#06c".into() })]);
/// let theme = Store::new(Theme { palette, accent: Ref::new("sea") })?;
/// assert_eq!(theme.read(|theme| theme.accent().get().unwrap().hex()), "#06c");
/// # Ok::<(), pleach::Error>(())
/// ```
pub trait Resolve<T: Model>: 'static {
    /// Finds `id`, starting from the model or collection that holds the reference. What it reads is
    /// tracked.
    fn resolve<'a>(holder: AnyView<'a>, id: &Id) -> Option<T::View<'a>>;
}

/// Finds the target by its `#[model(id)]` field, anywhere in the store.
#[derive(Debug)]
pub enum ById {}

impl<T: Identified> Resolve<T> for ById {
    fn resolve<'a>(holder: AnyView<'a>, id: &Id) -> Option<T::View<'a>> {
        holder.find::<T>(id)
    }
}

impl<T, R> Ref<T, R> {
    /// A reference to whatever has `id`.
    pub fn new(id: impl Into<Id>) -> Self {
        Self { id: id.into(), target: PhantomData }
    }

    /// The target's id.
    pub fn id(&self) -> &Id {
        &self.id
    }
}

impl<T: Model, R: Resolve<T>> Model for Ref<T, R> {
    type View<'a> = RefView<'a, T, R>;
    type Edit<'a> = RefView<'a, T, R, Editing>;

    fn __form() -> Form {
        let resolve: for<'a> fn(AnyView<'a>, &Id) -> Option<AnyView<'a>> =
            |holder, id| T::__node(&R::resolve(holder, id)?);
        Form::Leaf(Leaf::Ref(RefShape { target: Link::to::<T>(), resolve }))
    }
    fn __encode(&self) -> Result<Data> {
        conform(&self.id.__encode()?, shape_of::<Self>())
    }
    fn __decode(data: &Data) -> Option<Self> {
        RefShape::id_in(data).map(|id| Self::new(Id(id)))
    }
    fn __view(held: Held<'_>) -> Self::View<'_> {
        RefView { holder: held.holder(), reference: held.decode(), mode: PhantomData }
    }
    fn __edit(held: Held<'_>) -> Self::Edit<'_> {
        RefView { holder: held.holder(), reference: held.decode(), mode: PhantomData }
    }
}

/// A [`Ref`] in a store.
pub struct RefView<'a, T, R = ById, M = Reading> {
    holder: AnyView<'a>,
    reference: Ref<T, R>,
    mode: PhantomData<M>,
}

impl<'a, T: Model, R: Resolve<T>, M: Mode> RefView<'a, T, R, M> {
    /// The target, if it is in the store. A reader runs again when that changes.
    pub fn get(&self) -> Option<M::Of<'a, T>> {
        let target = T::__node(&R::resolve(self.holder, &self.reference.id)?)?;
        Some(M::wrap::<T>(target.held()))
    }

    /// The target's id.
    pub fn id(&self) -> Id {
        self.reference.id.clone()
    }

    /// The plain reference.
    pub fn to_value(&self) -> Ref<T, R> {
        self.reference.clone()
    }
}

impl<T, R> Clone for Ref<T, R> {
    fn clone(&self) -> Self {
        Self::new(&self.id)
    }
}

impl<T, R> PartialEq for Ref<T, R> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl<T, R> Eq for Ref<T, R> {}

impl<T, R> Hash for Ref<T, R> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl<T, R> fmt::Debug for Ref<T, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ref").field(&self.id).finish()
    }
}

impl<T, R, M> fmt::Debug for RefView<'_, T, R, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reference.fmt(f)
    }
}
