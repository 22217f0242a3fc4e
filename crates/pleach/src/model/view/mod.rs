//! Typed views of live nodes. A view is `Copy`, and lasts as long as the closure that was given it.

mod any;
mod computed_tree;
mod counter;
mod cursor;
mod duplicate;
mod handle;
mod json;
mod list;
mod map;
mod node;
mod node_mut;
mod set;
mod taken;
mod text;

pub(crate) use any::{assign, input_for};
pub use counter::{CounterEdit, CounterView};
pub use cursor::{Cursor, SharedCursor};
pub use handle::Handle;
pub(crate) use handle::on_patches;
pub use json::{JsonEdit, JsonView};
pub use list::{ListEdit, ListIter, ListView};
pub use map::{AsKey, MapEdit, MapView};
pub use node::Node;
pub use node_mut::NodeMut;
pub use set::{SetEdit, SetView};
pub use taken::Taken;
pub use text::{TextEdit, TextView};

use crate::Model;
use crate::session::Held;

/// Whether a view can write: [`Reading`] or [`Editing`]. What it leads to has the same mode.
pub trait Mode: sealed::Mode + 'static {
    /// How a `T` is seen in this mode.
    type Of<'a, T: Model>;

    #[doc(hidden)]
    fn wrap<T: Model>(held: Held<'_>) -> Self::Of<'_, T>;
}

/// The mode of a view that only reads.
#[derive(Debug)]
pub enum Reading {}

/// The mode of a view inside an edit.
#[derive(Debug)]
pub enum Editing {}

impl Mode for Reading {
    type Of<'a, T: Model> = T::View<'a>;

    fn wrap<T: Model>(held: Held<'_>) -> T::View<'_> {
        T::__view(held)
    }
}

impl Mode for Editing {
    type Of<'a, T: Model> = T::Edit<'a>;

    fn wrap<T: Model>(held: Held<'_>) -> T::Edit<'_> {
        T::__edit(held)
    }
}

mod sealed {
    pub trait Mode {}
    impl Mode for super::Reading {}
    impl Mode for super::Editing {}
}

/// Declares the view of a built-in container, with the traits that every view has.
macro_rules! node_view {
    ($(#[$doc:meta])* $view:ident<$($parameter:ident: $bound:path),*> of $model:ty) => {
        $(#[$doc])*
        pub struct $view<'a, $($parameter,)* M = $crate::Reading> {
            any: $crate::AnyView<'a>,
            types: std::marker::PhantomData<fn() -> ($($parameter,)* M,)>,
        }

        impl<'a, $($parameter,)* M> $view<'a, $($parameter,)* M> {
            pub(crate) fn new(any: $crate::AnyView<'a>) -> Self {
                Self { any, types: std::marker::PhantomData }
            }
        }

        impl<'a, $($parameter: $bound,)* M: $crate::Mode> $crate::Node<'a> for $view<'a, $($parameter,)* M> {
            type Model = $model;
            type Mode = M;

            fn as_any(self) -> $crate::AnyView<'a> {
                self.any
            }
        }

        impl<$($parameter,)* M> Clone for $view<'_, $($parameter,)* M> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($parameter,)* M> Copy for $view<'_, $($parameter,)* M> {}

        impl<$($parameter,)* M> std::fmt::Debug for $view<'_, $($parameter,)* M> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(&self.any, f)
            }
        }
    };
}
pub(crate) use node_view;
