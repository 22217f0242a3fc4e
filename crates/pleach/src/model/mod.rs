//! The types that can be part of a tree.

pub(crate) mod codec;
mod collections;
pub(crate) mod derived;
mod ordered_map;
mod reference;
mod scalars;
mod serde_forms;
mod shapes;
mod snapshot;
pub(crate) mod view;
mod wrappers;

pub use codec::Codec;
pub(crate) use collections::Member;
pub use collections::{MapKey, MovableList};
pub use ordered_map::{OrderedMapEdit, OrderedMapView};
pub use reference::{ById, Ref, RefView, Resolve};
pub use scalars::{Bytes, Counter};
pub(crate) use shapes::{root_default, shape_of, template_of};
pub use wrappers::Frozen;

use crate::schema::Form;
use crate::session::{AnyView, Held};
use crate::tree::{Input, Source};
use crate::value::data::Data;
use crate::{Id, Result, Snapshot, Text};

/// A type that can be in a store. Derive it; do not implement it by hand.
///
/// It is implemented for `bool`, the numbers up to 64 bits, `String`, [`Id`], [`Bytes`], [`Text`],
/// [`Counter`], [`Frozen`], [`Ref`], [`Json`](crate::Json), `Option`, `Box`, tuples, `Vec`,
/// [`MovableList`], [`IndexMap`](crate::IndexMap), the standard maps and sets, and the types under
/// [`Codec`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a model",
    label = "not a model",
    note = "add `#[derive(Model)]` to it, or wrap it in `Frozen<…>` if it has serde's traits"
)]
pub trait Model: Sized + 'static {
    /// What reading gives: the value itself for a plain type, and otherwise a view of the live node.
    type View<'a>;
    /// What reading gives inside an edit, where views can write.
    type Edit<'a>;

    #[doc(hidden)]
    fn __form() -> Form;
    #[doc(hidden)]
    fn __encode(&self) -> Result<Data>;
    #[doc(hidden)]
    fn __decode(data: &Data) -> Option<Self>;
    #[doc(hidden)]
    fn __view(held: Held<'_>) -> Self::View<'_>;
    #[doc(hidden)]
    fn __edit(held: Held<'_>) -> Self::Edit<'_>;
    #[doc(hidden)]
    fn __node<'a>(_view: &Self::View<'a>) -> Option<AnyView<'a>> {
        None
    }
}

/// A model that has an id. The derive implements it for a struct with a `#[model(id)]` field, and
/// for an enum if all its variants have one.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no id",
    label = "needs an id",
    note = "mark one field `#[model(id)]`"
)]
pub trait Identified: Model {}

/// Decodes a value that has already been checked against `T`'s shape.
pub(crate) fn decode<T: Model>(data: &Data) -> T {
    T::__decode(data).expect("a tree and its snapshots hold only values that fit the model")
}

/// What can be put where a `T` goes: a `T`, its [`Snapshot`], a [`Taken`](crate::Taken) one, a
/// `&str` for a string, text or id, or a `Vec` for a [`MovableList`].
///
/// Since several types fit, `.into()` and `.collect()` cannot tell which to make, so name the type.
#[diagnostic::on_unimplemented(
    message = "expected `{T}`, found `{Self}`",
    label = "cannot be stored as `{T}`"
)]
pub trait Assign<T> {
    #[doc(hidden)]
    fn __input(self, destination: Option<AnyView<'_>>) -> Result<Input>;

    #[doc(hidden)]
    fn __source(&self) -> Source {
        Source::New
    }
}

impl<T: Model> Assign<T> for T {
    fn __input(self, _: Option<AnyView<'_>>) -> Result<Input> {
        self.__encode().map(Input::Data)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Model> Assign<T> for &Snapshot<T> {
    fn __input(self, _: Option<AnyView<'_>>) -> Result<Input> {
        Ok(Input::Data(self.data().clone()))
    }

    fn __source(&self) -> Source {
        Source::Existing
    }
}

#[diagnostic::do_not_recommend]
impl<T: Identified> Assign<MovableList<T>> for Vec<T> {
    fn __input(self, _: Option<AnyView<'_>>) -> Result<Input> {
        self.__encode().map(Input::Data)
    }
}

macro_rules! assign_from_text {
    ($($source:ty => $target:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Assign<$target> for $source {
            fn __input(self, _: Option<AnyView<'_>>) -> Result<Input> {
                Ok(Input::Data(Data::Str(self.into())))
            }
        }
    )*};
}
assign_from_text!(&str => String, &String => String, &str => Text, String => Text, &str => Id);

/// Implements the view methods of `Model`, for a type that is read as itself.
#[doc(hidden)]
#[macro_export]
macro_rules! __read_as_value {
    () => {
        type View<'__a> = Self;
        type Edit<'__a> = Self;

        #[inline]
        fn __view(held: $crate::__private::Held<'_>) -> Self {
            held.decode()
        }
        #[inline]
        fn __edit(held: $crate::__private::Held<'_>) -> Self {
            held.decode()
        }
    };
}

/// Implements the view methods of `Model`, for a type that is read through one of our views.
macro_rules! read_through {
    ($view:ident $(<$($parameter:ty),*>)?) => {
        type View<'a> = $crate::$view<'a, $($($parameter),*)?>;
        type Edit<'a> = $crate::$view<'a, $($($parameter,)*)? $crate::Editing>;

        fn __view(held: Held<'_>) -> Self::View<'_> {
            $crate::$view::new(held.node())
        }
        fn __edit(held: Held<'_>) -> Self::Edit<'_> {
            $crate::$view::new(held.node())
        }
        fn __node<'a>(view: &Self::View<'a>) -> Option<$crate::AnyView<'a>> {
            Some($crate::Node::as_any(*view))
        }
    };
}
use read_through;
