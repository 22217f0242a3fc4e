//! Tools that are built on stores, edits and the graph.

pub(crate) mod action;
mod context;
mod draft;
pub(crate) mod hooks;
mod join;
pub(crate) mod local;
mod merge;
mod read_only;
mod recorder;
mod sandbox;

pub use context::Context;
pub use draft::Draft;
pub use join::Join;
pub use read_only::ReadOnly;
pub use recorder::PatchRecorder;
pub use sandbox::Trial;
