//! What Pleach's client, server and peers share: the sync protocols, and a document of either engine.
//!
//! **This crate is internal, and is not covered by semver.** The other Pleach crates require its
//! exact version. Applications use `pleach-sync`, `pleach-server` or `pleach-p2p`.
//!
//! Nothing here does I/O, needs an async runtime or reads a clock, so a client on any platform can
//! use it. The caller moves the frames and passes the time in.

#![allow(missing_docs, reason = "the crate is internal, and many of its names say enough")]

pub mod client;
pub mod document;
mod engine;
mod frame;
mod loro_guard;
pub mod presence;
pub mod wire;

pub use engine::{Capabilities, EngineKind};
pub use frame::{Frame, close};

/// The largest message that a client accepts.
pub const MAX_MESSAGE_BYTES: usize = 512 << 20;
