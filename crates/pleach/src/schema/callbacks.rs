//! The types of the user's functions that a shape carries.
//!
//! Each is given a view, so this file names [`AnyView`] from a later layer. That is the one import
//! that goes against the layers. The schema and the tree only store these functions.

use crate::{AnyView, Id, Json, Origin, Result};

/// A user's check, given the node that it is declared on.
pub type Check = fn(AnyView<'_>) -> Result<(), String>;
/// Runs the action of this name with these arguments.
pub type RunAction = fn(AnyView<'_>, &str, &[Json]) -> Result<Json>;
/// A `created` or `attached` hook.
pub type Hook<R> = fn(AnyView<'_>, Origin) -> Result<R>;
/// A `detached` hook.
pub type DetachedHook = fn(AnyView<'_>);
/// A `child_attached` hook, given the owner and then the child.
pub type ChildHook = fn(AnyView<'_>, AnyView<'_>, Origin) -> Result<()>;
/// Finds the target of a reference, starting from the node that holds it.
pub type ResolveRef = for<'a> fn(AnyView<'a>, &Id) -> Option<AnyView<'a>>;
