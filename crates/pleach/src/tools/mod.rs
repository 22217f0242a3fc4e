//! Tools that are built on stores, edits and the graph.

mod computed_tree;
mod context;
mod draft;
mod duplicate;
pub(crate) mod hooks;
mod join;
pub(crate) mod local;
mod merge;
mod read_only;
mod recorder;
mod sandbox;

pub(crate) use computed_tree::computed_tree;
pub use context::Context;
pub use draft::Draft;
pub(crate) use duplicate::with_fresh_ids;
pub use join::Join;
pub use read_only::ReadOnly;
pub use recorder::PatchRecorder;
pub use sandbox::Trial;
