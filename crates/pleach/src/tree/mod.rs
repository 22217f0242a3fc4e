//! The live tree: a complete mirror of the document, read through the model.
//!
//! A [`NodeTree`] is made of pieces with private state: `arena`, `mapping`, `checks` and `observe`.
//! Only an [`Editor`], for this peer's edits, and a [`Receiver`], for the document's diffs, change
//! it. Both make each change as one [`Change`], through `apply`. What is special to a kind of field
//! is in `kinds`. Nothing here takes a lock or runs an effect.

mod apply;
mod arena;
mod build;
mod change;
mod checks;
mod computed_subtree;
mod edit;
mod kinds;
mod mapping;
mod node_tree;
mod observe;
mod read;
mod receive;
mod transaction;
mod union;
mod verify;

pub(crate) use apply::free_unused;
pub(crate) use arena::{
    Arena, Body, DependOn, Facet, Locator, Node, Pin, Place, Slot, gone, reference_shape,
    references_to,
};
pub use arena::{NodeId, Value};
pub(crate) use change::{Cause, Change, RecordedChange};
pub(crate) use checks::CheckResult;
pub(crate) use computed_subtree::{add_computed_subtree, remove_computed_subtree};
pub use edit::Input;
pub(crate) use edit::{
    Editor, apply_patches, rebase, undo, with_seed, write_operations, write_whole,
};
pub(crate) use kinds::{counter, list, map, record, text};
pub(crate) use node_tree::NodeTree;
pub use observe::Source;
pub(crate) use observe::{
    EntryChange, EntryLogId, FeedId, FeedKind, PresenceChange, backlog_limit,
};
pub(crate) use read::defaults::stable_path;
pub(crate) use read::export::{ensure_copyable, transcribe};
pub(crate) use read::layout::{kind_for, lay_out, lay_out_into};
pub(crate) use receive::Receiver;
pub(crate) use transaction::{Operations, RollbackPoint, Transaction};
pub(crate) use union::{Conflict, find_conflicts, unite};
pub(crate) use verify::verify;
