//! The three-way merge that commits a draft.
//!
//! The three values are `base`, `ours` (the draft) and `theirs` (the original as it is now). Each
//! is flattened into an [`Outline`](outline::Outline). A [`Pairing`](pairing::Pairing) says which
//! part of a side is which part of the base, wherever it has been moved. So the merge decides where
//! a part goes separately from what the part holds.

mod outline;
mod pairing;
mod restrict;
mod text;
mod three_way;

pub(super) use restrict::{differs_at, restrict};
pub(super) use three_way::merge;
