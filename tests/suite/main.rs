//! One test binary. Whatever involves a document runs on both engines, through the same code.

#[macro_use]
mod support;

mod asynchronous;
mod binding;
mod cases;
mod corpus;
mod edits;
mod evolution;
mod fixtures;
mod history;
mod javascript;
mod live;
mod merging;
mod models;
mod patches;
mod random;
mod reactivity;
mod references;
mod text;
mod threads;
mod toolkit;
mod undo;
mod untrusted;
