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
