//! Makes the code in the README and in `docs/` run as doctests.

#![cfg(doctest)]

#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("../docs/guide.md")]
mod guide {}

#[doc = include_str!("../docs/collaboration.md")]
mod collaboration {}

#[doc = include_str!("../docs/merging.md")]
mod merging {}

#[doc = include_str!("../docs/sync.md")]
mod sync {}

#[doc = include_str!("../docs/server.md")]
mod server {}

#[doc = include_str!("../docs/peers.md")]
mod peers {}

#[doc = include_str!("../docs/toolkit.md")]
mod toolkit {}

#[doc = include_str!("../docs/async.md")]
mod asynchronous {}
