//! Tools that are built on stores, edits and the graph. Each keeps its state in a store as an
//! [`Extension`](crate::session::Extension), or attaches it to a node.

pub(crate) mod action;
mod attachments;
mod context;
mod draft;
pub(crate) mod hooks;
mod join;
pub(crate) mod local;
mod merge;
mod new_store;
mod read_only;
mod recorder;
mod sandbox;

pub use context::Context;
pub use draft::Draft;
pub use join::Join;
pub(crate) use new_store::{new_store, restore_store, scratch_store};
pub use read_only::ReadOnly;
pub use recorder::PatchRecorder;
pub use sandbox::Trial;
pub(crate) use sandbox::sandbox;
