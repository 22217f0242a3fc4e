//! Which part of a document a store shows. `C` is the engine's id of a container.

use super::Kind;
use crate::value::data::Key;

/// What the user asked to bind to. Each binding has a public enum of its own for this, which
/// [`__declare_target`](crate::__declare_target) declares.
pub enum Target<C> {
    /// The root of this name, which must be of the model's type.
    Root(String),
    /// The root of this name, whose type is only a problem if it is not the model's.
    RootOfAnyType(String),
    /// A container at any depth.
    Container(C),
    /// All of the document's roots.
    Document,
}

/// The containers that a store covers, with the kinds that its model wants.
pub enum Scope<C> {
    /// One root. It has no kind if the model takes whatever is there.
    Root(Key, Option<Kind>),
    /// A container that is no root.
    Nested(C),
    /// The roots that the model has fields for.
    Declared(Vec<(Key, Kind)>),
    /// Every root that has content.
    AllRoots,
}

impl<C> Scope<C> {
    /// The kind that the model wants for a root.
    pub fn declared(&self, name: &str) -> Option<Kind> {
        match self {
            Self::Root(_, kind) => *kind,
            Self::Declared(roots) => {
                roots.iter().find(|(key, _)| key == name).map(|(_, kind)| *kind)
            }
            Self::Nested(_) | Self::AllRoots => None,
        }
    }
}

/// Declares a binding's public `Target`, with its conversions. It is a macro so that each binding
/// owns its enum, and can convert the engine's own types to it.
#[doc(hidden)]
#[macro_export]
macro_rules! __declare_target {
    ($(#[$doc:meta])* $container:ty) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Target {
            /// The root of this name.
            Root(String),
            /// A map, list or text at any depth. Once it is deleted, edits fail with
            /// [`Gone`](pleach::ErrorKind::Gone).
            Container($container),
            /// The whole document. Each field of the model is the root of that name. With
            /// [`pleach::Json`] as the model, every root that has content is a member.
            Document,
            /// Like [`Target::Root`], but binding succeeds even if a peer has written the root as
            /// another type. It then reads as the default, is listed among the store's problems, and
            /// refuses edits.
            RootOfAnyType(String),
        }

        impl From<&str> for Target {
            fn from(name: &str) -> Self {
                Self::Root(name.into())
            }
        }

        impl From<String> for Target {
            fn from(name: String) -> Self {
                Self::Root(name)
            }
        }

        impl Target {
            fn into_core(self) -> $crate::__binding::Target<$container> {
                match self {
                    Self::Root(name) => $crate::__binding::Target::Root(name),
                    Self::Container(id) => $crate::__binding::Target::Container(id),
                    Self::Document => $crate::__binding::Target::Document,
                    Self::RootOfAnyType(name) => $crate::__binding::Target::RootOfAnyType(name),
                }
            }
        }
    };
}
