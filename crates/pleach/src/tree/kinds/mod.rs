//! The kinds of node. Each has all that is special to it here: how it is laid out in a document, built,
//! edited, received, reversed and turned into patches.
//!
//! The rest of the tree reaches these through exhaustive matches on `Form`, `Body`, `Content`, `Diff`
//! and `Change`. To add a kind, add its variants, and the compiler lists the places that need it.

pub(crate) mod counter;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod record;
pub(crate) mod text;
