//! Plain values and data structures, which know of no model, document or tree.

pub(crate) mod align;
pub(crate) mod data;
pub(crate) mod engine;
pub(crate) mod error;
pub(crate) mod id;
pub(crate) mod patch;
pub(crate) mod path;
pub(crate) mod problem;
pub(crate) mod seq;
pub(crate) mod snapshot;
pub(crate) mod text;
